"""What counts as an outlier. Errors here are lengths of whitened two-dimensional residuals."""

import numpy as np

from bathyscope.geometry.arrays import Array

CAUCHY_SIGMAS = 2.5
OUTLIER_SIGMAS = 4.0
RAYLEIGH_MEDIAN = 1.177


def median(values: Array) -> float:
    """The upper median, and 0 of nothing. On a few hundred values it is ten times as quick as numpy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def noise_scale(errors: Array, most: float = 5.0) -> float:
    """By how much the errors exceed what their weights promise, as they do with any real calibration."""
    return min(max(median(errors) / RAYLEIGH_MEDIAN, 0.6), most)
