"""The rig's path on the map."""

from dataclasses import dataclass

import numpy as np

from bathyscope.geometry.arrays import Array


@dataclass(frozen=True, eq=False)
class Track:
    index: Array
    t_ns: Array
    xy: Array
    submap: Array
    revision: int = 0  # changes when points that were given out before have moved by much

    def until(self, t_ns: int) -> "Track":
        return self.taken(self.t_ns <= t_ns)

    def taken(self, kept: Array) -> "Track":
        return Track(self.index[kept], self.t_ns[kept], self.xy[kept], self.submap[kept], self.revision)

    def runs(self) -> list[tuple[Array, bool]]:
        """Stretches that were located without a break, and whether each is on the main map."""
        starts = np.flatnonzero((np.diff(self.index) > 1) | (np.diff(self.submap) != 0)) + 1
        runs = zip(np.split(self.xy, starts), np.split(self.submap, starts), strict=True)
        return [(xy, bool(submap[0] == 0)) for xy, submap in runs if len(xy)]
