"""A camera from the numbers that every format has, under the many names of the two lens models."""

import logging
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from bathyscope.calibration.section import Section, plain
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera

log = logging.getLogger(__name__)

DISTORTION_COUNTS = (4, 5, 8, 12, 14, 0, 1, 2, 6)  # not 3: k1 k2 k3 cannot be told from k1 k2 p1

_FISHEYE = ("equidist", "fisheye", "kannala", "kb4")
_PINHOLE = ("radtan", "radial", "plumb", "rational", "pinhole", "perspective", "none", "rectified", "brown", "opencv")


def lens_model(section: Section, word: str) -> Literal["pinhole", "fisheye"]:
    """Ours, from the file's word for it. No word means a pinhole."""
    name = plain(word)
    if name.endswith("equi") or any(known in name for known in _FISHEYE):
        return "fisheye"
    if name in ("", "frame", "standard") or (name.startswith(_PINHOLE) and not name.endswith("fov")):
        return "pinhole"
    raise section.fault(
        f"the lens model {word[:40]!r} is not supported; "
        "calibrate as a pinhole with radial-tangential or equidistant (fisheye) distortion"
    )


def make_camera(
    section: Section, model: str, fx_fy_cx_cy: Iterable[float], distortion: Iterable[float], size: Iterable[float] = ()
) -> Camera:
    """A size that is empty or zero is unknown."""
    kind = lens_model(section, model)
    fx, fy, cx, cy = map(float, fx_fy_cx_cy)
    if min(fx, fy) < 10:
        cause = "the camera is not calibrated" if min(fx, fy) <= 1 else "it is probably in millimetres"
        raise section.fault(f"the focal length is {min(fx, fy):g}, so {cause}; give a calibration in pixels")
    terms = tuple(map(float, distortion))
    most = 4 if kind == "fisheye" else 8
    if any(terms[most:]):
        raise section.fault(
            f"a {kind} lens may have {most} distortion terms, and this one has {len(terms)}; "
            "calibrate without the others (for a pinhole, those of a thin prism or a tilted sensor)"
        )
    width, height = tuple(size) or (0, 0)
    if width == height == 0:
        return Camera(kind, None, None, fx, fy, cx, cy, terms[:most])
    if min(width, height) < 1 or width % 1 or height % 1:
        raise section.fault(f"the image size is {width:g} x {height:g}; give both, in whole pixels")
    return Camera(kind, int(width), int(height), fx, fy, cx, cy, terms[:most])


def size_of(section: Section, width: Sequence[str], height: Sequence[str]) -> tuple[float, float]:
    return section.number(*width, default=0), section.number(*height, default=0)


def from_matrix(section: Section, *names: str) -> Array:
    """fx, fy, cx, cy of a 3x3 camera matrix or a 3x4 projection."""
    matrix = section.numbers(*names, count=(9, 12)).reshape(3, -1)[:, :3]
    if matrix[2, :2].any() and not matrix[:2, 2].any():  # MATLAB writes it transposed
        matrix = matrix.T
    if matrix.any() and not np.allclose(matrix[[1, 2, 2, 2], [0, 0, 1, 2]], (0, 0, 0, 1), atol=1e-6):
        raise section.fault(f"{section.key(*names)} is not a camera matrix, whose rows are fx 0 cx, 0 fy cy and 0 0 1")
    if matrix[1, 1]:
        warn_left_out(section, "skew", abs(matrix[0, 1] * matrix[1, 2] / matrix[1, 1]))
    return np.asarray(matrix[[0, 1, 0, 1], [0, 1, 2, 2]])


def warn_left_out(section: Section, term: str, error_px: float) -> None:
    if error_px > 0.5:
        log.warning(
            section.fault(
                f"the lens models here cannot hold its {term}, which moves the picture's edge by up to "
                f"{error_px:.1f} px; for the best accuracy, calibrate without it"
            )
        )
