"""A prior on the inverse depth at new image points, interpolated from the landmarks around them.

It is a robust plane, plus a distance-weighted mean of the nearest points' residuals (Shepard's method). Their
weighted scatter gives its sigma.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import has_depth, world_points
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import MIN_INVERSE_DEPTH, transform_homogeneous, unit_depth_points, xy_of
from bathyscope.geometry.planes import fit_inverse_depth_plane
from bathyscope.geometry.robust import median


class DepthPriorOptions(NamedTuple):
    min_points: int = 8  # fewer do not outvote a fish
    neighbourhood: float = 0.06  # in x/z; about the spacing of landmarks
    plane_weight: float = 0.1  # in neighbours; far from every point, the plane alone speaks ...
    plane_sigmas: float = 2.0  # ... with this many times the points' scatter about it,
    plane_sigma: float = 0.03  # and this share of the median inverse depth
    min_sigma: float = 0.02  # of the median inverse depth; there is relief between any two points
    min_inverse_depth: float = 0.1  # of the median; a plane that is extrapolated would pass the horizon
    max_tilt: float = 4.0  # a slope of 76 degrees; no patch is matched beyond it
    ground_rank: int = 8  # the farthest one in so many points are surely ground, however large the school
    ground_relief: float = 1.2  # ground may be this many times nearer than they are
    ground_falloff: int = 4  # the power by which the likelihood falls in front of that


OPTIONS = DepthPriorOptions()


@dataclass(frozen=True, eq=False)
class DepthPrior:
    inverse_depth: Array
    sigma: Array
    tilt: Array  # (n, 2), as a landmark's
    is_measured: bool = False  # by triangulation, so that its sigma needs no floor

    def select(self, rows: Array) -> "DepthPrior":
        return DepthPrior(self.inverse_depth[rows], self.sigma[rows], self.tilt[rows], self.is_measured)


def interpolate_depth(known_xy: Array, inverse_depth: Array, xy: Array) -> DepthPrior:
    plane, typical = fit_inverse_depth_plane(known_xy, inverse_depth), max(median(inverse_depth), MIN_INVERSE_DEPTH)
    squared_distances = (xy**2).sum(1)[:, None] + (known_xy**2).sum(1) - 2 * xy @ known_xy.T
    weights = plane.weights / (1 + squared_distances / OPTIONS.neighbourhood**2) ** 2
    total = weights.sum(1) + OPTIONS.plane_weight
    relief = weights @ plane.residuals / total
    plane_sigma = OPTIONS.plane_sigmas * plane.sigma + OPTIONS.plane_sigma * typical
    variance = (weights @ plane.residuals**2 + OPTIONS.plane_weight * plane_sigma**2) / total - relief**2
    mean = np.maximum(unit_depth_points(xy) @ plane.coefficients + relief, OPTIONS.min_inverse_depth * typical)
    sigma = np.sqrt(np.maximum(variance, 0)) + OPTIONS.min_sigma * typical
    return DepthPrior(mean, sigma, np.clip(plane.coefficients[:2] / mean[:, None], -OPTIONS.max_tilt, OPTIONS.max_tilt))


def prior_from_landmarks(
    landmarks: Array, idx: Array, world_from_anchor: Array, camera_from_world: Array, xy: Array
) -> DepthPrior | None:
    """At a camera's image points `xy`. Landmarks that are only bearings count if there are too few others."""
    known = has_depth(landmarks, idx)
    if known.sum() >= OPTIONS.min_points:
        idx = idx[known]
    points = transform_homogeneous(camera_from_world, world_points(landmarks, idx, world_from_anchor))
    points = points[points[:, 2] > 0]
    if len(points) < OPTIONS.min_points:
        return None
    return interpolate_depth(xy_of(points), points[:, 3] / points[:, 2], xy)


def ground_likelihood(inverse_depth: Array, among: Array) -> Array:
    """From 0 to 1, how likely points are to be ground, by their depth `among` the rest: what swims is in front."""
    rank = len(among) // OPTIONS.ground_rank
    farthest = np.partition(among, rank)[rank] if len(among) else np.inf
    relative_depth = OPTIONS.ground_relief * farthest / np.maximum(inverse_depth, 1e-9)
    return np.asarray(np.minimum(relative_depth, 1) ** OPTIONS.ground_falloff)
