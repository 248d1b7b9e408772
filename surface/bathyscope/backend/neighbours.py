"""Which keyframes show the same ground.

Neighbouring survey lines face opposite ways and lie many sigmas apart. So poses are compared by where they look, and
each is spread over its footprint.
"""

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.backend.uncertainty import at_point, between
from bathyscope.geometry.arrays import Array

OVERLAPPING = 1.5  # the distance of two equal footprints that just touch


def bhattacharyya(offset: Array, first: Array, second: Array) -> Array:
    """Between Gaussians with these covariances, whose means are `offset` apart."""
    mean = (first + second) / 2
    apart = np.einsum("...i,...i", offset, np.linalg.solve(mean, offset[..., None])[..., 0]) / 8
    return np.asarray(apart + np.log(np.linalg.det(mean) / np.sqrt(np.linalg.det(first) * np.linalg.det(second))) / 2)


def nearest_views(map_: Map, keyframe: int, among: Array, span: float, method: str) -> Array:
    """Those of `among` that may overlap a keyframe, nearest first. `span` is a picture's side at range 1."""
    rows = np.append(among, keyframe)
    poses, ranges = map_.world_from_anchor[rows, :3, 2:], map_.keyframes["range"][rows]
    sides = span * ranges
    if method == "euclidean":
        distances = np.linalg.norm(poses[:-1, :, 1] - poses[-1, :, 1], axis=1) / sides[-1] * OVERLAPPING
    else:
        looks = poses[:, :, 1] + ranges[:, None] * poses[:, :, 0]
        close = np.flatnonzero(np.linalg.norm(looks[:-1] - looks[-1], axis=1) < 2 * sides[-1])
        footprints = sides[np.append(close, -1), None, None] ** 2 / 12 * np.eye(3)
        doubt = at_point(between(map_, keyframe, among[close], "covariance"), looks[-1]) / 2
        distances = np.full(len(among), np.inf)
        distances[close] = bhattacharyya(looks[close] - looks[-1], footprints[:-1] + doubt, footprints[-1] + doubt)
    order = np.argsort(distances, kind="stable")
    return np.asarray(among[order[distances[order] < OVERLAPPING]])
