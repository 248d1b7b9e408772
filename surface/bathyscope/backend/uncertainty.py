"""How unsure one keyframe is of another: the steps between them along the map's tree, and no others."""

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import adjoint, cross_matrix, invert
from bathyscope.kernels import Indices, brief_kernel


def between(map_: Map, keyframe: int, others: Array, field: str) -> Array:
    """The part of a compounded `field`, covariance or distance travelled, that separates a keyframe from others."""
    shared = _last_shared_ancestors(np.ascontiguousarray(map_.keyframes["parent"]), keyframe)[others]
    compounded = map_.keyframes[field]
    return np.asarray(compounded[keyframe] + compounded[others] - 2 * compounded[shared])


def in_own_axes(covariance: Array, world_from_camera: Array) -> Array:
    carry = adjoint(invert(world_from_camera))
    return np.asarray(carry @ covariance @ carry.swapaxes(-1, -2))


def at_point(covariance: Array, point: Array) -> Array:
    """The 3x3 covariance of a world point that moves with a pose whose `covariance` is in the world's axes."""
    lever = np.hstack([-cross_matrix(point), np.eye(3)])
    return np.asarray(lever @ covariance @ lever.T)


def root(covariance: Array) -> Array:
    """A matrix whose product with its own transpose is the covariance. Negative eigenvalues are clipped."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


@brief_kernel
def _last_shared_ancestors(parent: Indices, keyframe: int) -> Indices:
    shared = np.full(len(parent), -1)
    while keyframe >= 0:
        shared[keyframe], keyframe = keyframe, parent[keyframe]
    for other in range(len(parent)):  # a parent always comes before its child
        if shared[other] < 0:
            shared[other] = shared[max(parent[other], 0)]
    return shared
