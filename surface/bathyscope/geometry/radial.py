"""A small radial correction of normalised image points: each is lengthened by a share a + b r^2 + c r^4."""

import numpy as np

from bathyscope.geometry.arrays import Array


def corrected(xy: Array, radial: Array) -> Array:
    return np.asarray(xy * _lengthening(xy, radial))


def uncorrected(xy: Array, radial: Array) -> Array:
    """The inverse, by fixed-point iteration. The terms are so small that three rounds leave nothing."""
    original = xy
    if radial.any():
        for _ in range(3):
            original = xy / _lengthening(original, radial)
    return original


def _lengthening(xy: Array, radial: Array) -> Array:
    squared = (xy * xy).sum(1, keepdims=True)
    return np.asarray(1 + radial[0] + squared * (radial[1] + squared * radial[2]))
