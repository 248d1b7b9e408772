"""Which keyframes show the same ground, judged by their poses alone.

Neighbours are ranked by the Bhattacharyya distance between Gaussians, after Nawaf et al. Neighbouring survey lines
face opposite ways and lie many sigmas apart. So the Gaussians are not the poses' own: each is centred where its
camera looks, and has the spread of its footprint plus half the relative uncertainty of the two poses.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import at_point
from bathyscope.map.map import Map
from bathyscope.map.uncertainty import relative_covariance


class NeighbourOptions(NamedTuple):
    max_distance: float = 1.5  # Bhattacharyya's, of two equal footprints that just touch
    max_footprints_apart: float = 2.0  # farther keyframes are not worth the arithmetic


OPTIONS = NeighbourOptions()


def bhattacharyya(offset: Array, first: Array, second: Array) -> Array:
    """Between Gaussians with these covariances, whose means are `offset` apart."""
    mean = (first + second) / 2
    apart = np.einsum("...i,...i", offset, np.linalg.solve(mean, offset[..., None])[..., 0]) / 8
    return np.asarray(apart + np.log(np.linalg.det(mean) / np.sqrt(np.linalg.det(first) * np.linalg.det(second))) / 2)


def overlapping_keyframes(map_: Map, keyframe_idx: int, among: Array, footprint: float, method: str) -> Array:
    """Those of `among` that may overlap a keyframe, nearest first. `footprint` is a picture's side at range 1."""
    rows = np.append(among, keyframe_idx)  # so the keyframe itself is the last of each array below
    axes, centres = map_.world_from_anchor[rows, :3, 2], map_.world_from_anchor[rows, :3, 3]
    ranges = map_.keyframes["range"][rows]
    sides = footprint * ranges
    if method == "euclidean":
        distances = np.linalg.norm(centres[:-1] - centres[-1], axis=1) / sides[-1] * OPTIONS.max_distance
    else:
        targets = centres + ranges[:, None] * axes
        offsets = targets[:-1] - targets[-1]
        close = np.flatnonzero(np.linalg.norm(offsets, axis=1) < OPTIONS.max_footprints_apart * sides[-1])
        spreads = sides[np.append(close, -1), None, None] ** 2 / 12 * np.eye(3)  # of a uniform distribution
        half = at_point(relative_covariance(map_.keyframes, keyframe_idx, among[close]), targets[-1]) / 2
        distances = np.full(len(among), np.inf)
        distances[close] = bhattacharyya(offsets[close], spreads[:-1] + half, spreads[-1] + half)
    order = np.argsort(distances, kind="stable")
    return np.asarray(among[order[distances[order] < OPTIONS.max_distance]])


def novelty(map_: Map, keyframes: Array, world_from_camera: Array, footprint: float) -> Array:
    """Roughly the share of a camera's picture that each keyframe did not show: its turn plus its shift."""
    turn, shift = np.linalg.norm(map_.world_from_anchor[keyframes, :3, 2:] - world_from_camera[:3, 2:], axis=1).T
    return np.asarray((turn + shift / map_.keyframes["range"][keyframes]) / footprint)
