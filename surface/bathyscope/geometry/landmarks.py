"""The two records that the front end and the back end share: a landmark, and a sighting of one."""

from typing import Annotated

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import cross_matrix

PATCH_PX = 32  # the corner is the pixel at (16, 16)

# A landmark lives in the camera that first saw it, its anchor, and so follows every correction of that keyframe.
LANDMARK = np.dtype(
    [
        ("anchor", np.int64),
        ("ray", np.float64, 2),  # x/z and y/z
        ("nearness", np.float64),  # inverse depth, 1/z, which stays well behaved out to the horizon
        ("nearness_sigma", np.float64),
        ("tilt", np.float64, 2),  # of the surface: the relative change of nearness along x/z and y/z
        ("tilt_sigma", np.float64),
        ("ray_from_pixel", np.float64, (2, 2)),
        ("seen", np.int32),  # later frames that found it where a still point would be
        ("missed", np.int32),  # frames in a row that should have, and did not
        ("patch", np.uint8, (PATCH_PX, PATCH_PX)),  # conditioned
        ("grey", np.uint8),
    ],
    align=True,
)

SIGHTING = np.dtype(
    [
        ("landmark", np.int32),
        ("camera", np.int32),
        ("ray", np.float32, 2),
        ("weight", np.float32, 3),  # (a, b, c) of the matrix [[a, b], [0, c]] that whitens the ray's error
        ("delay_s", np.float32),  # of this camera and row, after the frame set's time
    ]
)

Landmarks = Annotated[Array, LANDMARK, 1]
Sightings = Annotated[Array, SIGHTING, 1]

TRUSTED_AFTER = 2  # sightings; a fish or a flake of snow does not stay put for that long
KNOWN_DEPTH = 0.1  # a landmark whose nearness is less sure than this share is only a bearing


def has_depth(landmarks: Array, ids: Array) -> Array:
    return np.asarray(landmarks["nearness_sigma"][ids] < KNOWN_DEPTH * landmarks["nearness"][ids])


def homogeneous(rays: Array, nearness: Array | float) -> Array:
    """Points (x/z, y/z, 1, 1/z)."""
    points = np.ones((len(rays), 4))
    points[:, :2], points[:, 3] = rays, nearness
    return points


def move(a_from_b: Array, points: Array) -> Array:
    """Move homogeneous points by one transform, or each by its own."""
    return np.asarray(points @ a_from_b.T if a_from_b.ndim == 2 else np.einsum("nij,nj->ni", a_from_b, points))


def weight_from_covariance(xx: Array, xy: Array, yy: Array) -> Array:
    determinant = xx * yy - xy * xy
    a = np.sqrt(yy / determinant)
    return np.stack([a, -xy / determinant / a, 1 / np.sqrt(yy)], -1)


def widened(sightings: Array, spread: Array) -> Array:
    """A copy whose rays are also uncertain by `spread`: (n, 2, k), k independent errors of one sigma."""
    a, b, c = sightings["weight"].astype(float).T
    xy, yy = -b / (a * c * c), 1 / (c * c)
    xx = (1 + b * b * yy) / (a * a)
    x, y = spread[:, 0], spread[:, 1]
    result = sightings.copy()
    result["weight"] = weight_from_covariance(xx + (x * x).sum(1), xy + (x * y).sum(1), yy + (y * y).sum(1))
    return result


def sightings_of(ids: Array, camera: int, rays: Array, sigma: float, delay_s: Array | float = 0.0) -> Array:
    """Sightings that are equally sure in every direction."""
    result = np.zeros(len(ids), SIGHTING)
    result["landmark"], result["camera"], result["ray"], result["delay_s"] = ids, camera, rays, delay_s
    result["weight"] = 1 / sigma, 0, 1 / sigma
    return result


def without_delay(rays: Array, nearness: Array, delays_s: Array, velocity: Array) -> Array:
    """Rays as they were at the frame set's time, before a camera with this twist per second had moved on."""
    points = np.column_stack([rays, np.ones(len(rays))])
    points += delays_s[:, None] * (points @ cross_matrix(velocity[:3]).T + nearness[:, None] * velocity[3:])
    return np.asarray(points[:, :2] / points[:, 2:])


def ray_by_twist(rays: Array, nearness: Array) -> Array:
    """The derivative (n, 2, 6) of rays by a twist that is applied to their points."""
    x, y = rays.T.astype(float)
    zero = np.zeros(len(x))
    across = [-x * y, 1 + x * x, -y, nearness, zero, -x * nearness]
    down = [-1 - y * y, x * y, x, zero, nearness, -y * nearness]
    return np.array([across, down]).transpose(2, 0, 1)


def ray_by_nearness(points: Array, anchors: Array) -> Array:
    """How a camera's rays to homogeneous points slide with their nearness. Both are in the camera's frame."""
    depth = np.maximum(points[:, 2:3], 0.1)
    return np.asarray((anchors[..., :2] - points[:, :2] / depth * anchors[..., 2:3]) / depth)
