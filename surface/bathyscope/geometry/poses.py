"""Rigid transforms as 4x4 matrices. Every function takes one or a stack of them.

A twist is (rotation vector in radians, translation), and covariances keep that order.
"""

import math

import numpy as np

from bathyscope.geometry.arrays import Array


def pose(rotation: Array, translation: Array) -> Array:
    result = np.zeros((*np.shape(rotation)[:-2], 4, 4))
    result[..., :3, :3] = rotation
    result[..., :3, 3] = translation
    result[..., 3, 3] = 1
    return result


def invert(a_from_b: Array) -> Array:
    result = a_from_b.astype(float, order="C")
    result[..., :3, :3] = rotation = a_from_b[..., :3, :3].swapaxes(-1, -2)
    result[..., :3, 3:] = -rotation @ a_from_b[..., :3, 3:]
    return result


def transform(a_from_b: Array, points: Array) -> Array:
    """Move (n, 3) points by one transform, or each by its own."""
    if a_from_b.ndim == 2:
        return np.asarray(points @ a_from_b[:3, :3].T + a_from_b[:3, 3])
    return np.asarray(np.einsum("...ij,...j->...i", a_from_b[..., :3, :3], points) + a_from_b[..., :3, 3])


def cross_matrix(vector: Array) -> Array:
    result = np.zeros((*vector.shape[:-1], 3, 3))
    result[..., 2, 1], result[..., 0, 2], result[..., 1, 0] = vector[..., 0], vector[..., 1], vector[..., 2]
    return np.asarray(result - result.swapaxes(-1, -2))


def rotation_from_vector(vector: Array) -> Array:
    vector = np.asarray(vector, float)
    angle = np.sqrt((vector * vector).sum(-1))[..., None, None] + 1e-30
    cross = cross_matrix(vector) / angle
    return np.asarray(np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * (cross @ cross))


def nearest_rotation(matrix: Array) -> Array:
    """The rotation R that maximises trace(R^T matrix). Of a cross-covariance, this is Kabsch's solution."""
    u, _, vt = np.linalg.svd(matrix)
    vt[..., 2, :] *= np.sign(np.linalg.det(u @ vt))[..., None]  # undo a reflection along the weakest axis
    return np.asarray(u @ vt)


def quat_xyzw_from_rotation(rotation: Array) -> Array:
    if rotation.ndim == 2 and (trace := rotation.trace()) > 0:  # every frame asks this, so it is made quick
        quat = np.append((rotation - rotation.T)[(2, 0, 1), (1, 2, 0)], 1 + trace)
        return np.asarray(quat / math.hypot(*quat))
    # Each row of this symmetric matrix is the quaternion times one of its own terms; the largest is the safest.
    products = np.empty((*rotation.shape[:-2], 4, 4))
    trace = np.trace(rotation, axis1=-2, axis2=-1)
    products[..., :3, :3] = rotation + rotation.swapaxes(-1, -2) + (1 - trace)[..., None, None] * np.eye(3)
    products[..., :3, 3] = rotation[..., [2, 0, 1], [1, 2, 0]] - rotation[..., [1, 2, 0], [2, 0, 1]]
    products[..., 3, :3] = products[..., :3, 3]
    products[..., 3, 3] = 1 + trace
    largest = np.diagonal(products, axis1=-2, axis2=-1).argmax(-1)
    quat = np.take_along_axis(products, largest[..., None, None], -2)[..., 0, :]
    return np.asarray(quat / np.copysign(np.linalg.norm(quat, axis=-1, keepdims=True), quat[..., 3:]))


def rotation_from_quat_xyzw(quat_xyzw: Array) -> Array:
    quat = quat_xyzw / np.linalg.norm(quat_xyzw, axis=-1, keepdims=True)
    cross = cross_matrix(quat[..., :3])
    return np.asarray(np.eye(3) + 2 * quat[..., 3, None, None] * cross + 2 * cross @ cross)


def vector_from_rotation(rotation: Array) -> Array:
    quat = quat_xyzw_from_rotation(rotation)
    sine = np.linalg.norm(quat[..., :3], axis=-1, keepdims=True) + 1e-30
    return np.asarray(quat[..., :3] * (2 * np.arctan2(sine, quat[..., 3:]) / sine))


def pose_from_twist(twist: Array) -> Array:
    """Rotation and translation are taken apart, which agrees with the exponential map to first order."""
    return pose(rotation_from_vector(twist[..., :3]), twist[..., 3:])


def twist_from_pose(a_from_b: Array) -> Array:
    return np.concatenate([vector_from_rotation(a_from_b[..., :3, :3]), a_from_b[..., :3, 3]], -1)


def interpolate(world_from_a: Array, world_from_b: Array, share: Array) -> Array:
    """The poses a share of the way from a to b: along the straight line, and turning steadily about one axis."""
    return np.asarray(
        world_from_a @ pose_from_twist(share[..., None] * twist_from_pose(invert(world_from_a) @ world_from_b))
    )


def adjoint(a_from_b: Array) -> Array:
    """The 6x6 matrix that carries a twist from frame b into frame a."""
    result = np.zeros((*a_from_b.shape[:-2], 6, 6))
    result[..., :3, :3] = result[..., 3:, 3:] = a_from_b[..., :3, :3]
    result[..., 3:, :3] = cross_matrix(a_from_b[..., :3, 3]) @ a_from_b[..., :3, :3]
    return result


def orthonormalised(a_from_b: Array) -> Array:
    """One Newton step to the nearest rotation. Fed back from frame to frame, rounding would grow without end."""
    rotation = a_from_b[..., :3, :3]
    return pose(1.5 * rotation - 0.5 * rotation @ rotation.swapaxes(-1, -2) @ rotation, a_from_b[..., :3, 3])
