"""The site's dominant plane, be it a seabed, a slope or a wall, and the map's axes on it."""

from dataclasses import dataclass

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, pose, transform

_LEVEL_BELOW_DEG = 15.0  # seen from straight above, such a slope loses under 4% of its area
_TRIALS = 100


@dataclass(frozen=True, eq=False)
class Plane:
    """The map's frame: x right and y up on the page, z out of the ground. It starts under the first view."""

    map_from_world: Array
    levelled: bool = False  # z is straight up, and y is north
    north_xy: Array | None = None  # a unit vector on the map; None without a compass, and on a wall
    slope_deg: float | None = None  # of the ground; None without an attitude

    def xy(self, points_in_world: Array) -> Array:
        return transform(self.map_from_world, points_in_world)[..., :2]

    def in_world(self, xy: Array) -> Array:
        return transform(invert(self.map_from_world), np.concatenate([xy, np.zeros_like(xy[..., :1])], -1))


def facing(world_from_camera: Array, normal: Array) -> Array:
    """Where a rig faces along a plane: the top of its picture, or its axis if that looks more along than at it."""
    top, axis = -world_from_camera[:3, 1], world_from_camera[:3, 2]
    ahead = axis if abs(axis @ normal) < 0.6 else top
    return _along(ahead, normal)


def fit_plane(ground: Array, world_from_cameras: Array, span: float, ned_from_world: Array | None) -> Plane:
    """`ground` is (n, 3) points spread evenly over the pictures."""
    centre, normal = _dominant_plane(ground, tolerance=0.15 * span)
    eyes = world_from_cameras[:, :3, 3]
    normal = normal * (1.0 if np.median((eyes - centre) @ normal) >= 0 else -1.0)
    up_the_page, slope_deg, levelled = facing(world_from_cameras[0], normal), None, False
    if ned_from_world is not None:
        north, up = ned_from_world[0], -ned_from_world[2]
        slope_deg = float(np.degrees(np.arccos(np.clip(normal @ up, -1, 1))))
        levelled = slope_deg < _LEVEL_BELOW_DEG
        normal = up if levelled else normal
        up_the_page = _along(north if levelled or slope_deg > 180 - _LEVEL_BELOW_DEG else up, normal)
    axes = np.stack([np.cross(up_the_page, normal), up_the_page, normal])
    origin = eyes[0] - normal * ((eyes[0] - centre) @ normal)
    north_xy = None
    if ned_from_world is not None and slope_deg is not None and slope_deg < 60:
        north_xy = axes[:2] @ _along(np.cross(normal, ned_from_world[1]), normal)  # the way that gains no easting
    return Plane(pose(axes, -axes @ origin), levelled, north_xy, slope_deg)


def mean_rotation(rotations: Array) -> Array:
    left, _, right = np.linalg.svd(rotations.sum(0))
    return np.asarray(left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right)


def _along(direction: Array, normal: Array) -> Array:
    flat = direction - normal * (direction @ normal)
    return np.asarray(flat / np.linalg.norm(flat))


def _dominant_plane(points: Array, tolerance: float) -> tuple[Array, Array]:
    """A point and the normal of the plane that most points lie near: seeded RANSAC, then least squares."""
    a, b, c = points[np.random.default_rng(0).integers(len(points), size=(3, _TRIALS))]
    normals = np.cross(b - a, c - a)
    lengths = np.linalg.norm(normals, axis=1)
    normals /= lengths[:, None] + 1e-30
    cost = np.minimum(np.abs(points @ normals.T - (a * normals).sum(1)), tolerance).sum(0)
    best = np.where(lengths > 0, cost, np.inf).argmin()
    centre, normal = a[best], normals[best]
    for _ in range(5):
        weight = np.maximum(1 - ((points - centre) @ normal / (2 * tolerance)) ** 2, 0) ** 2
        centre = weight @ points / weight.sum()
        normal = np.linalg.eigh(((points - centre).T * weight) @ (points - centre))[1][:, 0]
    return centre, normal
