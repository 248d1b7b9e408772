"""Sim(3): a 4x4 transform whose rotation is multiplied by its scale. Its twist ends with the scale's logarithm."""

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import pose_from_twist


def scaled(a_from_b: Array, factor: Array | float) -> Array:
    """The transform that first enlarges frame b by `factor`."""
    result = a_from_b.copy()
    result[..., :3, :3] *= np.asarray(factor)[..., None, None]
    return result


def scale_of(similarity: Array) -> Array:
    return np.asarray(np.linalg.norm(similarity[..., :3, 0], axis=-1))


def similarity_from_twist(twist: Array) -> Array:
    return scaled(pose_from_twist(twist[..., :6]), np.exp(twist[..., 6]))
