"""How light each region of a picture is, and how much of it is clipped, from a sparse grid of its pixels.

A sensor clips at 255, but limited-range video and graded footage have moved that ceiling down. So it is found in each
colour of each picture: a bright level at which pixels pile up, with far fewer just below it and hardly any above.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_WHITE = 255


class ExposureOptions(NamedTuple):
    samples: int = 16  # pixels along each side of a region; a share is then good to 0.03
    scatter: int = 5  # levels; JPEG scatters clipped pixels about their ceiling by up to this
    min_ceiling: int = 200  # level; limited-range white is 235, and a flat patch under this is water or sand
    pile_levels: int = 5  # width of the pile at a ceiling: most of its pixels stay within two levels of it
    min_pile_regions: float = 0.4  # of one region's samples; a smaller pile could spoil no region
    min_pile_ratio: float = 4.0  # to as many levels just below; only a texture of sigma under 2.4 levels is as narrow
    max_above_share: float = 0.1  # of the pile, beyond the scatter: JPEG's ringing, and captions


OPTIONS = ExposureOptions()


def measure_exposure(image: Array, rows: int, columns: int) -> tuple[Array, Array]:
    """Of an 8-bit grey or BGR picture: each region's mean grey level, and the share that is clipped in any colour."""
    side = OPTIONS.samples
    sparse = cv2.resize(image, (columns * side, rows * side), interpolation=cv2.INTER_NEAREST)
    grey = cv2.cvtColor(sparse, cv2.COLOR_BGR2GRAY) if sparse.ndim == 3 else sparse
    is_clipped = np.logical_or.reduce([plane >= _ceiling(plane) - OPTIONS.scatter for plane in cv2.split(sparse)])
    planes = np.array([grey, is_clipped], np.float32)
    level, clipped = (cv2.resize(plane, (columns, rows), interpolation=cv2.INTER_AREA).ravel() for plane in planes)
    return level, clipped


def _ceiling(plane: Array) -> int:
    """The level at which one colour's samples are clipped; white if they pile up at none."""
    bright = plane[plane >= OPTIONS.min_ceiling - 2 * OPTIONS.pile_levels]
    min_pile = OPTIONS.min_pile_regions * OPTIONS.samples**2
    if bright.size < min_pile:
        return _WHITE
    counts = np.bincount(bright, minlength=_WHITE + OPTIONS.scatter + 1)
    up_to, levels = counts.cumsum(), np.arange(OPTIONS.min_ceiling, _WHITE + 1)
    top = levels + OPTIONS.pile_levels // 2
    pile = up_to[top] - up_to[top - OPTIONS.pile_levels]
    below = up_to[top - OPTIONS.pile_levels] - up_to[top - 2 * OPTIONS.pile_levels]
    above = bright.size - up_to[levels + OPTIONS.scatter]
    is_ceiling = (pile >= np.maximum(min_pile, OPTIONS.min_pile_ratio * below)) & (
        above <= OPTIONS.max_above_share * pile
    )
    return int(levels[is_ceiling][counts[levels[is_ceiling]].argmax()]) if is_ceiling.any() else _WHITE
