"""What counts as an outlier. Errors here are lengths of whitened two-dimensional residuals.

Every solver minimises the Cauchy loss, c^2 log(1 + e^2 / c^2), by iteratively reweighted least squares. Its width c
follows the scale of the noise, which is estimated from the median error.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.kernels import Vector, brief_kernel

RAYLEIGH_MEDIAN = 1.177  # the median length of a two-dimensional unit Gaussian


class RobustOptions(NamedTuple):
    cauchy_sigmas: float = 2.5  # the error whose weight is halved; about 95% efficient on Gaussian noise
    outlier_sigmas: float = 4.0  # a true match is farther off than this once in 3,000 times
    min_noise_scale: float = 0.6  # errors smaller than this share of the promised ones do not tighten the gate further
    max_noise_scale: float = 5.0  # and larger ones mean a wrong pose, not a poor calibration


ROBUST = RobustOptions()


def median(values: Array) -> float:
    """The upper median, and 0 of nothing. On a few hundred values it is ten times as quick as numpy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def cauchy_weights(errors: Array, width: float) -> Array:
    return np.asarray(1 / (1 + (errors / width) ** 2))


@brief_kernel
def noise_scale(errors: Vector, max_scale: float) -> float:
    """By how much the errors exceed what their weights promise, as they do with any real calibration."""
    low, high = ROBUST.min_noise_scale, max_scale
    for _ in range(12):  # the median by bisection, which vectorises where sorting does not
        middle, below = np.sqrt(low * high), 0
        for n in range(len(errors)):
            below += errors[n] < middle * RAYLEIGH_MEDIAN
        low, high = (middle, high) if 2 * below < len(errors) else (low, middle)
    return high
