"""Sharpness and lightness of a picture, on one scale for the Pis and the surface.

Sharpness is the mean gradient magnitude (Tenengrad, with no threshold). Lightness is the mean of CIE 1976 L*.
"""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

# Sub-sampling changes the size of a gradient, so every picture is rated at about this width.
RATED_WIDTH_PX = 410


@dataclass(frozen=True)
class Quality:
    sharpness: float  # mean 3x3 Sobel magnitude, in 8-bit grey levels
    lightness: float  # mean CIE-LAB L, 0 to 100


def _lightness_of_grey() -> NDArray[np.float64]:
    """L* of each 8-bit grey: sRGB's transfer function undone (IEC 61966-2-1), then CIE's cube root."""
    level = np.arange(256) / 255
    luminance = np.where(level > 0.04045, ((level + 0.055) / 1.055) ** 2.4, level / 12.92)
    return np.asarray(np.where(luminance > 216 / 24389, 116 * np.cbrt(luminance) - 16, luminance * 24389 / 27))


LIGHTNESS_OF_GREY = _lightness_of_grey()


def rate(image: NDArray[Any]) -> Quality:
    """Rate an 8-bit grey or BGR picture. Colour is rated by its grey, so that both give the same figures."""
    stride = max(1, round(image.shape[1] / RATED_WIDTH_PX))
    small = cv2.resize(
        image, (image.shape[1] // stride, max(1, image.shape[0] // stride)), interpolation=cv2.INTER_NEAREST
    )
    if small.ndim == 3:
        small = cv2.cvtColor(small, cv2.COLOR_BGR2GRAY)
    across, down = cv2.spatialGradient(small)
    magnitude = cv2.magnitude(across.astype(np.float32), down.astype(np.float32))
    histogram = cv2.calcHist([small], [0], None, [256], [0, 256]).ravel()
    return Quality(float(cv2.mean(magnitude)[0]), float(histogram @ LIGHTNESS_OF_GREY) / small.size)
