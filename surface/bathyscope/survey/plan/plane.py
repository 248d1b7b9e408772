"""The site's dominant plane, be it a seabed, a slope or a wall, and the map's axes on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, pose, transform


class SitePlaneOptions(NamedTuple):
    inlier_spans: float = 0.15  # relief within this of the plane is still the ground
    ransac_trials: int = 100  # enough while two fifths of the points lie near the plane
    refinements: int = 5  # of reweighted least squares
    level_below_deg: float = 15.0  # seen from straight above, such a slope loses under 4% of its area
    wall_above_deg: float = 60.0  # on a steeper slope, north means nothing on the page
    looking_at_cos: float = 0.6  # between a camera's axis and the normal; below it, it looks along the ground


OPTIONS = SitePlaneOptions()


@dataclass(frozen=True, eq=False)
class SitePlane:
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
    ahead = axis if abs(axis @ normal) < OPTIONS.looking_at_cos else top
    return _along(ahead, normal)


def fit_site_plane(ground: Array, world_from_cameras: Array, span: float, ned_from_world: Array | None) -> SitePlane:
    """`ground` is (n, 3) points spread evenly over the pictures."""
    centre, normal = _dominant_plane(ground, tolerance=OPTIONS.inlier_spans * span)
    eyes = world_from_cameras[:, :3, 3]
    if np.median((eyes - centre) @ normal) < 0:  # it must point into the water
        normal = -normal
    up_the_page, slope_deg, levelled = facing(world_from_cameras[0], normal), None, False
    if ned_from_world is not None:
        north, up = ned_from_world[0], -ned_from_world[2]
        slope_deg = float(np.degrees(np.arccos(np.clip(normal @ up, -1, 1))))
        levelled = slope_deg < OPTIONS.level_below_deg
        normal = up if levelled else normal
        is_ceiling = slope_deg > 180 - OPTIONS.level_below_deg
        up_the_page = _along(north if levelled or is_ceiling else up, normal)
    axes = np.stack([np.cross(up_the_page, normal), up_the_page, normal])
    origin = eyes[0] - normal * ((eyes[0] - centre) @ normal)
    north_xy = None
    if ned_from_world is not None and slope_deg is not None and slope_deg < OPTIONS.wall_above_deg:
        north_xy = axes[:2] @ _along(np.cross(normal, ned_from_world[1]), normal)  # the way that gains no easting
    return SitePlane(pose(axes, -axes @ origin), levelled, north_xy, slope_deg)


def _along(direction: Array, normal: Array) -> Array:
    flat = direction - normal * (direction @ normal)
    return np.asarray(flat / np.linalg.norm(flat))


def _dominant_plane(points: Array, tolerance: float) -> tuple[Array, Array]:
    """A point and the normal of the plane that most points lie near: seeded RANSAC, then Tukey-weighted PCA."""
    a, b, c = points[np.random.default_rng(0).integers(len(points), size=(3, OPTIONS.ransac_trials))]
    normals = np.cross(b - a, c - a)
    lengths = np.linalg.norm(normals, axis=1)
    normals /= lengths[:, None] + 1e-30
    cost = np.minimum(np.abs(points @ normals.T - (a * normals).sum(1)), tolerance).sum(0)
    best = np.where(lengths > 0, cost, np.inf).argmin()
    centre, normal = a[best], normals[best]
    for _ in range(OPTIONS.refinements):
        weight = np.maximum(1 - ((points - centre) @ normal / (2 * tolerance)) ** 2, 0) ** 2
        centre = weight @ points / weight.sum()
        normal = np.linalg.eigh(((points - centre).T * weight) @ (points - centre))[1][:, 0]
    return centre, normal
