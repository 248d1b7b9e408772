"""The small, evenly lit copy of a picture that the mosaic is made of."""

from functools import cache

import cv2
import numpy as np

from bathyscope.frames import Picture
from bathyscope.geometry.arrays import Array

PHOTO_PIXELS = 200_000  # at most
_THUMBNAIL = (32, 24)
_GREY = 128.0
_MOST_COLOUR_GAIN = 3.0  # over the strongest channel's; deep water leaves only noise in the red
_LEAST_CONTRAST, _MOST_STRETCH = 26.0, 2.5  # grey levels, and the factor by which haze may be undone to reach them


def reduction_for(pixels: float) -> int:
    return next((reduction for reduction in (1, 2, 4) if pixels <= PHOTO_PIXELS * reduction**2), 8)


def small_photo(picture: Picture, pixels_hint: int) -> bytes | None:
    """A JPEG, or None if the picture is corrupt. It may have been streamed smaller than the hint says."""
    reduction = reduction_for(pixels_hint)
    image = picture.colour(reduction)
    if image is None:
        return None
    if (better := reduction_for(image.shape[0] * image.shape[1] * reduction**2)) != reduction:
        image = picture.colour(better)
    return None if image is None else cv2.imencode(".jpg", even_out(image), [cv2.IMWRITE_JPEG_QUALITY, 90])[1].tobytes()


def even_out(image: Array) -> Array:
    """Divide out the lamp's pattern, the vignette, the exposure and the water's colour.

    All of them are smooth across the picture, so polynomials take them and, unlike a blur, leave no halos.
    """
    thumbnail = cv2.resize(cv2.resize(image, (128, 96)), _THUMBNAIL, interpolation=cv2.INTER_AREA)
    levels = np.log(thumbnail.reshape(-1, 3) + 2.0)
    brightness = levels.mean(1, keepdims=True)
    light = np.exp(_smooth(brightness, degree=4) + _smooth(levels - brightness, degree=2))
    light = np.maximum(light, light.max(1, keepdims=True) / _MOST_COLOUR_GAIN)
    gain = cv2.resize((_GREY / light).astype(np.float32).reshape(thumbnail.shape), image.shape[1::-1])
    even = cv2.multiply(image, gain, dtype=cv2.CV_8U)
    stretch = min(_LEAST_CONTRAST / (float(even[::8, ::8, 1].std()) + 1e-3), _MOST_STRETCH)
    return cv2.addWeighted(even, stretch, even, 0, _GREY * (1 - stretch)) if stretch > 1 else even


def _smooth(levels: Array, degree: int) -> Array:
    """A polynomial through the thumbnail's levels (n, channels), reweighted to leave out things on the ground."""
    terms, weight = _terms(degree), np.ones(len(levels))
    for _ in range(4):
        weighted = terms.T * weight
        fit = terms @ np.linalg.solve(weighted @ terms, weighted @ levels)
        misfit = np.abs(levels - fit).sum(1)
        weight = 1 / (1 + (misfit / (misfit.mean() + 1e-9)) ** 2)
    return np.asarray(fit)


@cache
def _terms(degree: int) -> Array:
    x, y = (axis.ravel() for axis in np.meshgrid(*(np.linspace(-1, 1, side) for side in _THUMBNAIL)))
    return np.stack([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)], 1)
