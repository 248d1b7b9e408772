"""Looking up, extending and measuring the odometry's trajectory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Estimate, Trajectory

NO_TRAJECTORY = Trajectory(np.zeros(0, int), np.zeros(0, np.int64), np.zeros((0, 4, 4)), np.zeros(0), np.zeros(0, int))


def rows_of(trajectory: Trajectory, index: Array) -> tuple[Array, Array]:
    """The trajectory's rows for some frames, and which of the frames it really has."""
    if not len(trajectory.index):
        return np.zeros(len(index), int), np.zeros(len(index), bool)
    rows = np.minimum(np.searchsorted(trajectory.index, index), len(trajectory.index) - 1)
    return rows, trajectory.index[rows] == index


def extended(trajectory: Trajectory, located: Sequence[Estimate]) -> Trajectory:
    """A trajectory, and after it the frames that were located since, at their live poses."""
    later = [frame for frame in located if not len(trajectory.index) or frame.index > trajectory.index[-1]]
    if not later:
        return trajectory
    submaps = np.concatenate([trajectory.segment, [frame.segment for frame in later]])
    live_poses = np.array([frame.world_from_camera for frame in later])
    reported = {frame.segment: frame.metric for frame in later}
    metric = tuple(reported.get(segment, trajectory.is_metric(segment)) for segment in range(submaps.max() + 1))
    return replace(
        trajectory,
        index=np.concatenate([trajectory.index, [frame.index for frame in later]]),
        t_ns=np.concatenate([trajectory.t_ns, [frame.t_ns for frame in later]]),
        world_from_camera=np.concatenate([trajectory.world_from_camera, live_poses]),
        scale=np.concatenate([trajectory.scale, np.ones(len(later))]),
        segment=submaps,
        segments=len(np.unique(submaps)),
        metric=metric[0],
        metric_segments=metric,
    )


def only_segment(trajectory: Trajectory, segment: int) -> Trajectory:
    """The frames of one sub-map, which keeps its number."""
    own = trajectory.segment == segment
    columns = ("index", "t_ns", "world_from_camera", "scale", "segment")
    return replace(trajectory, **{name: getattr(trajectory, name)[own] for name in columns})


def in_main_unit(trajectory: Trajectory, segment: int) -> bool:
    """Whether a sub-map's lengths may be given with the main map's: a guessed scale is never called metres."""
    return trajectory.is_metric(segment) or not trajectory.metric


def metric_by_frame(trajectory: Trajectory) -> dict[int, bool]:
    return dict(zip(trajectory.index.tolist(), map(trajectory.is_metric, trajectory.segment.tolist()), strict=True))


def path_length(trajectory: Trajectory) -> float:
    """Summed within each sub-map that is in the main map's unit. The step from one to another was never measured."""
    counted = [segment for segment in np.unique(trajectory.segment).tolist() if in_main_unit(trajectory, segment)]
    steps = np.linalg.norm(np.diff(trajectory.world_from_camera[:, :3, 3], axis=0), axis=1)
    return float(steps[(np.diff(trajectory.segment) == 0) & np.isin(trajectory.segment[1:], counted)].sum())
