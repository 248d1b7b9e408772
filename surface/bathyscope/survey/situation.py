"""Where the rig is on a chart, what it sees and how it is doing."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import transform
from bathyscope.odometry.results import State
from bathyscope.survey.charting import Knowledge
from bathyscope.survey.ground import Lens
from bathyscope.survey.plane import Plane, facing
from bathyscope.survey.readings import Reading


@dataclass(frozen=True, eq=False)
class Situation:
    index: int
    t_ns: int
    state: State
    reason: str
    segment: int
    metric: bool
    range_m: float | None
    speed_m_s: float | None
    forward_overlap: float | None
    gsd_m: float | None
    depth_m: float | None
    xy: Array | None = None  # a prediction unless tracking
    heading_deg: float | None = None  # clockwise from the top of the map
    uncertainty: Array | None = None  # 2x2 covariance of xy
    footprint: Array | None = None  # (n, 2) outline of the ground in view
    aim: Array | None = None  # the middle of that ground


def situate(reading: Reading, depths: Array | None, lens: Lens, plane: Plane) -> Situation:
    xy = heading_deg = uncertainty = footprint = aim = None
    if reading.world_from_camera is not None and np.isfinite(reading.world_from_camera).all():
        map_from_camera = plane.map_from_world @ reading.world_from_camera
        xy = map_from_camera[:2, 3]
        heading_deg = float(np.degrees(np.arctan2(*facing(map_from_camera, np.array([0.0, 0.0, 1.0]))[:2])))
        if reading.covariance is not None:
            uncertainty = map_from_camera[:2, :3] @ reading.covariance[3:, 3:] @ map_from_camera[:2, :3].T
        if depths is not None and (known := np.isfinite(depths)).any():
            points = lens.rays[known] * depths[known][:, None]
            ground = transform(map_from_camera @ lens.camera.first_from_camera, points)[:, :2]
            footprint, aim = (
                cv2.convexHull(ground.astype(np.float32)).reshape(-1, 2).astype(float),
                np.median(ground, 0),
            )
    return Situation(
        *(reading.index, reading.t_ns, reading.state, reading.reason, reading.segment, reading.metric),
        *(reading.range_m, reading.speed_m_s, reading.forward_overlap, reading.gsd_m, reading.depth_m),
        *(xy, heading_deg, uncertainty, footprint, aim),
    )


def situate_past(
    known: Knowledge, history: Sequence[Reading], at_ns: int | None, lenses: Sequence[Lens], plane: Plane
) -> Situation | None:
    """At the last frame by a time, where it is now known to have been. Without a log only poses are recalled."""
    path = known.trajectory
    at_ns = np.iinfo(np.int64).max if at_ns is None else at_ns
    row = int(np.searchsorted(path.t_ns, at_ns, "right")) - 1
    if after := bisect_right(history, at_ns, key=lambda reading: reading.t_ns):
        reading = history[after - 1]
    elif row >= 0:
        reading = Reading(int(path.index[row]), int(path.t_ns[row]), State.TRACKING, metric=path.metric)
    else:
        return None
    if row < 0:
        return situate(replace(reading, world_from_camera=None), None, lenses[0], plane)
    reading = replace(reading, world_from_camera=path.world_from_camera[row], segment=int(path.segment[row]))
    earlier = np.flatnonzero(known.placed.index <= reading.index)
    if not len(earlier) or path.index[row] != reading.index:
        return situate(reading, None, lenses[0], plane)
    seen = int(earlier[known.placed.index[earlier].argmax()])
    view = known.views[seen]  # it stands in for the frame's own ground, which was not kept
    return situate(reading, view.depths * known.placed.scale[seen], lenses[view.camera], plane)
