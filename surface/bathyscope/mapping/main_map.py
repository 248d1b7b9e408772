"""Which sub-map is the main map: the one with most recorded ground. Those with none are forgotten.

Ground is measured by the cells of a coarse 3D grid that hold a landmark of a recorded keyframe. So a second pass adds
nothing, and a wall counts as a floor does. A sub-map's first picture is left out: a rig that lies on deck sees much,
and surveys nothing.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import has_depth
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import transform_homogeneous
from bathyscope.geometry.poses import invert
from bathyscope.geometry.robust import median
from bathyscope.map.map import Map
from bathyscope.map.records import Submap


class MainMapOptions(NamedTuple):
    # Of a sub-map's usual range: a dozen landmarks to a cell, so that their density does not count.
    cell_ranges: float = 0.25
    max_ranges: float = 2.0  # ground that is farther than this from its keyframe is a horizon, and is not surveyed
    # A change redraws every map, so during the dive it takes this many times the main map's ground.
    margin: float = 1.15
    growth: float = 0.05  # measuring takes time, so it waits until a sub-map has grown by this share


OPTIONS = MainMapOptions()


class MainMapPolicy:
    def __init__(self, map_: Map) -> None:
        self._map = map_
        self._measured: dict[int, int] = {}  # by sub-map: its count of recorded keyframes at the last measuring

    def update(self, current: Submap | None) -> None:
        """`current` is the sub-map that is being tracked, which is never forgotten; None at the end of the dive."""
        map_ = self._map
        if len(map_.segments) < 2:
            return
        counts = {each.id: int(map_.keyframes["is_recorded"][map_.members(each)].sum()) for each in map_.segments}
        forgotten = [each for each in map_.segments if not counts[each.id] and not (current and each.id == current.id)]
        has_grown = any(count > (1 + OPTIONS.growth) * self._measured.get(id_, 0) for id_, count in counts.items())
        if not (forgotten or has_grown or current is None):
            return
        self._measured = counts
        areas = {each: self._recorded_area(each) for each in map_.segments if each not in forgotten}
        if current and map_.main in areas:
            areas[map_.main] *= OPTIONS.margin
        largest = max(areas, key=areas.__getitem__)
        if largest != map_.main:
            map_.make_main(largest)
        for submap in forgotten:
            map_.remove_submap(submap)

    def _recorded_area(self, submap: Submap) -> float:
        keyframes = self._map.keyframes
        recorded = np.flatnonzero(keyframes["is_recorded"] & (keyframes["submap_id"] == submap.id))
        if not len(recorded):
            return 0.0
        side = OPTIONS.cell_ranges * median(keyframes["range"][recorded])
        return side**2 * (self._count_cells(recorded, side) - self._count_cells(recorded[:1], side))

    def _count_cells(self, keyframes: Array, side: float) -> int:
        map_, landmarks, idx = self._map, self._map.landmarks, self._map.observed_by(keyframes)
        ranges = map_.keyframes["range"][landmarks["anchor"][idx]]
        idx = idx[has_depth(landmarks, idx) & (landmarks["inverse_depth"][idx] * OPTIONS.max_ranges * ranges > 1)]
        # In the first keyframe's axes, so that the count does not change when the world's origin does.
        points = transform_homogeneous(invert(map_.world_from_anchor[keyframes[0]]), map_.points(idx))
        cells = np.floor(points[:, :3] / points[:, 3:] / side).astype(np.int64)
        return len(np.unique(cells @ (1, 2**20, 2**40)))
