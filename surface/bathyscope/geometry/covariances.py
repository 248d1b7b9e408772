"""Covariances of poses and image points: changes of axes, square roots and whitening."""

from typing import Any

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import adjoint, cross_matrix, invert


def in_own_axes(covariance: Array, world_from_camera: Array) -> Array:
    """A pose's covariance, carried from the world's axes into the camera's."""
    carry = adjoint(invert(world_from_camera))
    return np.asarray(carry @ covariance @ carry.swapaxes(-1, -2))


def at_point(covariance: Array, point: Array) -> Array:
    """The 3x3 covariance of a world point that moves with a pose whose `covariance` is in the world's axes."""
    lever = np.hstack([-cross_matrix(point), np.eye(3)])
    return np.asarray(lever @ covariance @ lever.T)


def matrix_root(covariance: Array) -> Array:
    """A matrix whose product with its own transpose is the covariance. Negative eigenvalues are clipped."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


def whitening(xx: Any, xy: Any, yy: Any) -> tuple[Any, Any, Any]:
    """(a, b, c) of [[a, b], [0, c]], the Cholesky factor of a 2x2 covariance's inverse.

    It takes arrays, and kernels compile it for single numbers.
    """
    # A covariance that is huge along one line loses its other axis to rounding, and must not become singular by it.
    determinant = np.maximum(xx * yy - xy * xy, 1e-14 * xx * yy)
    a = np.sqrt(yy / determinant)
    return a, -xy / determinant / a, 1 / np.sqrt(yy)
