"""The small, evenly lit copy of a picture that the mosaic is made of."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.frames import Picture
from bathyscope.geometry.arrays import Array

_GREY = 128.0  # the level that the light is evened out to


class PhotoOptions(NamedTuple):
    max_pixels: int = 200_000  # a dive keeps thousands of these in memory
    jpeg_quality: int = 90
    thumbnail: tuple[int, int] = (32, 24)  # pixels; the light is fitted to this
    prefilter: tuple[int, int] = (128, 96)  # pixels; averaging from this size is much cheaper than from the whole
    black_level: float = 2.0  # grey levels, added to keep the logarithm finite
    brightness_degree: int = 4  # of the polynomial; enough for two lamps' pools
    colour_degree: int = 2  # colour changes only with range, so more slowly
    iterations: int = 4  # of reweighting
    max_colour_gain: float = 3.0  # over the strongest channel's; deep water leaves only noise in the red
    min_contrast: float = 26.0  # grey levels of standard deviation, up to which haze is stretched
    max_stretch: float = 2.5  # beyond this factor it is the noise that grows


OPTIONS = PhotoOptions()


def reduction_for(pixels: float) -> int:
    """The least of the JPEG decoder's reductions that makes a picture small enough."""
    return next((reduction for reduction in (1, 2, 4) if pixels <= OPTIONS.max_pixels * reduction**2), 8)


def small_photo(picture: Picture, pixels_hint: int) -> bytes | None:
    """A JPEG, or None if the picture is corrupt. It may have been streamed smaller than the hint says."""
    reduction = reduction_for(pixels_hint)
    image = picture.colour(reduction)
    if image is None:
        return None
    if (better := reduction_for(image.shape[0] * image.shape[1] * reduction**2)) != reduction:
        image = picture.colour(better)
    if image is None:
        return None
    return cv2.imencode(".jpg", even_out(image), [cv2.IMWRITE_JPEG_QUALITY, OPTIONS.jpeg_quality])[1].tobytes()


def even_out(image: Array) -> Array:
    """Flat-field correction: divide out the lamp's pattern, the vignette, the exposure and the water's colour.

    All of them are smooth across the picture, so they are fitted by polynomials, which unlike a blur leave no halos.
    """
    thumbnail = cv2.resize(cv2.resize(image, OPTIONS.prefilter), OPTIONS.thumbnail, interpolation=cv2.INTER_AREA)
    levels = np.log(thumbnail.reshape(-1, 3) + OPTIONS.black_level)
    brightness = levels.mean(1, keepdims=True)
    light = np.exp(_smooth(brightness, OPTIONS.brightness_degree) + _smooth(levels - brightness, OPTIONS.colour_degree))
    light = np.maximum(light, light.max(1, keepdims=True) / OPTIONS.max_colour_gain)
    gain = cv2.resize((_GREY / light).astype(np.float32).reshape(thumbnail.shape), image.shape[1::-1])
    even = cv2.multiply(image, gain, dtype=cv2.CV_8U)
    stretch = min(OPTIONS.min_contrast / (float(even[::8, ::8, 1].std()) + 1e-3), OPTIONS.max_stretch)
    return cv2.addWeighted(even, stretch, even, 0, _GREY * (1 - stretch)) if stretch > 1 else even


def _smooth(levels: Array, degree: int) -> Array:
    """A polynomial through the thumbnail's log levels (n, channels). Cauchy weights leave out things on the ground."""
    terms, weight = _terms(degree), np.ones(len(levels))
    for _ in range(OPTIONS.iterations):
        weighted = terms.T * weight
        fit = terms @ np.linalg.solve(weighted @ terms, weighted @ levels)
        misfit = np.abs(levels - fit).sum(1)
        weight = 1 / (1 + (misfit / (misfit.mean() + 1e-9)) ** 2)
    return np.asarray(fit)


@cache
def _terms(degree: int) -> Array:
    x, y = (axis.ravel() for axis in np.meshgrid(*(np.linspace(-1, 1, side) for side in OPTIONS.thumbnail)))
    return np.stack([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)], 1)
