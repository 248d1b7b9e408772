"""Where a frame lies on a chart, and what it sees there."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, transform
from bathyscope.odometry.results import State
from bathyscope.survey.depth_mesh import MeshCamera
from bathyscope.survey.plan.plane import SitePlane, facing
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.snapshot import SurveySnapshot


@dataclass(frozen=True, eq=False)
class Situation:
    record: FrameRecord
    xy: Array | None = None  # a prediction unless tracking
    heading_deg: float | None = None  # clockwise from the top of the map
    uncertainty: Array | None = None  # 2x2 covariance of xy
    footprint: Array | None = None  # (n, 2) outline of the ground in view
    aim: Array | None = None  # the middle of that ground
    aim_in_world: Array | None = None  # the same, at the ground's own height
    on_piece: "Situation | None" = None  # on its own piece's chart, if that is not the main map's


def situate(record: FrameRecord, depths: Array | None, camera: MeshCamera, plane: SitePlane) -> Situation:
    if record.world_from_camera is None or not np.isfinite(record.world_from_camera).all():
        return Situation(record)
    map_from_first = plane.map_from_world @ record.world_from_camera
    east, north, _ = facing(map_from_first, np.array([0.0, 0.0, 1.0]))
    uncertainty = footprint = aim = aim_in_world = None
    if record.covariance is not None:
        uncertainty = map_from_first[:2, :3] @ record.covariance[3:, 3:] @ map_from_first[:2, :3].T
    if depths is not None and (known := np.isfinite(depths)).any():
        points = camera.rays[known] * depths[known][:, None]
        ground = transform(map_from_first @ camera.first_from_camera, points)
        footprint = cv2.convexHull(ground[:, :2].astype(np.float32)).reshape(-1, 2).astype(float)
        middle = np.median(ground, 0)
        aim, aim_in_world = middle[:2], transform(invert(plane.map_from_world), middle)
    heading_deg = float(np.degrees(np.arctan2(east, north)))
    return Situation(record, map_from_first[:2, 3], heading_deg, uncertainty, footprint, aim, aim_in_world)


def situate_past(
    snapshot: SurveySnapshot,
    history: Sequence[FrameRecord],
    at_ns: int | None,
    cameras: Sequence[MeshCamera],
    plane: SitePlane,
) -> Situation | None:
    """At the last frame by a time, where it is now known to have been. Without a log only poses are recalled."""
    path, poses = snapshot.trajectory, snapshot.poses
    at_ns = np.iinfo(np.int64).max if at_ns is None else at_ns
    row = int(np.searchsorted(path.t_ns, at_ns, "right")) - 1  # of the last located frame
    if after := bisect_right(history, at_ns, key=lambda record: record.t_ns):
        record = history[after - 1]
    elif row >= 0:
        record = FrameRecord(int(path.index[row]), int(path.t_ns[row]), State.TRACKING)
    else:
        return None
    if row < 0 or (record.located and path.index[row] != record.index):  # or tracked in a piece that was forgotten
        return Situation(replace(record, world_from_camera=None))
    segment = int(path.segment[row])
    metric = path.is_metric(segment) if path.index[row] == record.index else record.metric
    record = replace(record, world_from_camera=path.world_from_camera[row], segment=segment, metric=metric)
    earlier = np.flatnonzero((poses.index <= record.index) & (poses.submap == segment) & ~poses.interpolated)
    if not len(earlier) or path.index[row] != record.index:
        return situate(record, None, cameras[0], plane)
    latest = int(earlier[poses.index[earlier].argmax()])
    view = snapshot.views[latest]  # it stands in for the frame's own ground, which was not kept
    return situate(record, view.depths * poses.scale[latest], cameras[view.camera], plane)
