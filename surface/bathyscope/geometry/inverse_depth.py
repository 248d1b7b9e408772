"""Points as a normalised image point `xy`, which is (x/z, y/z), and an inverse depth, 1/z.

Together they are the homogeneous point (x/z, y/z, 1, 1/z), which stays well behaved out to the horizon.
"""

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import cross_matrix

MIN_INVERSE_DEPTH = 1e-6  # a point that noise puts beyond the horizon is kept just short of it
MIN_RELATIVE_DEPTH = 0.1  # keeps a derivative finite for a point beside or behind the camera


def unit_depth_points(xy: Array) -> Array:
    return np.column_stack([xy, np.ones(len(xy))])


def homogeneous(xy: Array, inverse_depth: Array | float) -> Array:
    points = np.ones((len(xy), 4))
    points[:, :2], points[:, 3] = xy, inverse_depth
    return points


def transform_homogeneous(a_from_b: Array, points: Array) -> Array:
    """Move homogeneous points by one transform, or each by its own."""
    return np.asarray(points @ a_from_b.T if a_from_b.ndim == 2 else np.einsum("nij,nj->ni", a_from_b, points))


def xy_of(points: Array) -> Array:
    """The image points of points (n, 3), or homogeneous points (n, 4), in a camera's frame."""
    return np.asarray(points[:, :2] / points[:, 2:3])


def without_delay(xy: Array, inverse_depth: Array, delays_s: Array, velocity: Array) -> Array:
    """Image points as they were at the frame set's time, before a camera with this twist per second had moved on."""
    points = unit_depth_points(xy)
    points += delays_s[:, None] * (points @ cross_matrix(velocity[:3]).T + inverse_depth[:, None] * velocity[3:])
    return xy_of(points)


def xy_by_twist(xy: Array, inverse_depth: Array) -> Array:
    """The Jacobian (n, 2, 6) of image points by a twist that is applied to their points."""
    x, y = xy.T.astype(float)
    zero = np.zeros(len(x))
    across = [-x * y, 1 + x * x, -y, inverse_depth, zero, -x * inverse_depth]
    down = [-1 - y * y, x * y, x, zero, inverse_depth, -y * inverse_depth]
    return np.array([across, down]).transpose(2, 0, 1)


def xy_by_inverse_depth(points: Array, anchor_centres: Array) -> Array:
    """The Jacobian (n, 2) of image points by the inverse depth that their points have in other cameras, the anchors.

    The homogeneous `points` and the anchors' centres are both given in the observing camera's frame.
    """
    depth = np.maximum(points[:, 2:3], MIN_RELATIVE_DEPTH)
    return np.asarray((anchor_centres[..., :2] - points[:, :2] / depth * anchor_centres[..., 2:3]) / depth)
