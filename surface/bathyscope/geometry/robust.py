"""What counts as an outlier. Errors here are lengths of whitened two-dimensional residuals."""

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.kernels import Vector, brief_kernel

CAUCHY_SIGMAS = 2.5
OUTLIER_SIGMAS = 4.0
RAYLEIGH_MEDIAN = 1.177
LEAST_SCALE, MOST_SCALE = 0.6, 5.0


def median(values: Array) -> float:
    """The upper median, and 0 of nothing. On a few hundred values it is ten times as quick as numpy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


@brief_kernel
def noise_scale(errors: Vector, most: float) -> float:
    """By how much the errors exceed what their weights promise, as they do with any real calibration."""
    low, high = LEAST_SCALE, most
    for _ in range(12):  # the median by bisection, which vectorises where sorting does not
        middle, below = np.sqrt(low * high), 0
        for n in range(len(errors)):
            below += errors[n] < middle * RAYLEIGH_MEDIAN
        low, high = (middle, high) if 2 * below < len(errors) else (low, middle)
    return high
