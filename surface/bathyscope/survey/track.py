"""The rig's path on the map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Trajectory

NO_TRAJECTORY = Trajectory(np.zeros(0, int), np.zeros(0, np.int64), np.zeros((0, 4, 4)), np.zeros(0), np.zeros(0, int))


@dataclass(frozen=True, eq=False)
class Track:
    index: Array
    t_ns: Array
    xy: Array
    segment: Array
    revision: int = 0  # changes when points that were given out before have moved by much

    def until(self, t_ns: int) -> "Track":
        kept = self.t_ns <= t_ns
        return Track(self.index[kept], self.t_ns[kept], self.xy[kept], self.segment[kept], self.revision)

    def runs(self) -> list[tuple[Array, bool]]:
        """Stretches that were located without a break, and whether each is on the main map."""
        starts = np.flatnonzero((np.diff(self.index) > 1) | (np.diff(self.segment) != 0)) + 1
        pieces = zip(np.split(self.xy, starts), np.split(self.segment, starts), strict=True)
        return [(xy, bool(segment[0] == 0)) for xy, segment in pieces if len(xy)]


class Located(Protocol):
    @property
    def index(self) -> int: ...
    @property
    def t_ns(self) -> int: ...
    @property
    def world_from_camera(self) -> Array | None: ...
    @property
    def segment(self) -> int: ...
    @property
    def metric(self) -> bool: ...


def extended(trajectory: Trajectory, located: Sequence[Located]) -> Trajectory:
    """A trajectory, and after it the frames that were located since, at their live poses."""
    later = [frame for frame in located if not len(trajectory.index) or frame.index > trajectory.index[-1]]
    if not later:
        return trajectory
    segment = np.concatenate([trajectory.segment, [frame.segment for frame in later]])
    return replace(
        trajectory,
        index=np.concatenate([trajectory.index, [frame.index for frame in later]]),
        t_ns=np.concatenate([trajectory.t_ns, [frame.t_ns for frame in later]]),
        world_from_camera=np.concatenate(
            [trajectory.world_from_camera, np.array([f.world_from_camera for f in later])]
        ),
        scale=np.concatenate([trajectory.scale, np.ones(len(later))]),
        segment=segment,
        segments=len(np.unique(segment)),
        metric=later[-1].metric,
    )


def path_length(trajectory: Trajectory) -> float:
    """Summed within each piece of the map: the step from one piece to another was never measured."""
    steps = np.linalg.norm(np.diff(trajectory.world_from_camera[:, :3, 3], axis=0), axis=1)
    return float(steps[np.diff(trajectory.segment) == 0].sum())
