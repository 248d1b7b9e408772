"""Where the rig is on a chart, what it sees and how it is doing."""

from dataclasses import dataclass

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import transform
from bathyscope.odometry.results import State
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


def situate(
    reading: Reading, world_from_camera: Array | None, depths: Array | None, lens: Lens, plane: Plane
) -> Situation:
    xy = heading_deg = uncertainty = footprint = aim = None
    if world_from_camera is not None:
        map_from_camera = plane.map_from_world @ world_from_camera
        xy = map_from_camera[:2, 3]
        heading_deg = float(np.degrees(np.arctan2(*facing(map_from_camera, np.array([0.0, 0.0, 1.0]))[:2])))
        if reading.covariance is not None:
            uncertainty = map_from_camera[:2, :3] @ reading.covariance[3:, 3:] @ map_from_camera[:2, :3].T
        if depths is not None and (known := np.isfinite(depths)).any():
            points = lens.rays[known] * depths[known][:, None]
            ground = transform(map_from_camera @ lens.camera.first_from_camera, points)[:, :2]
            footprint, aim = (
                ground[cv2.convexHull(ground.astype(np.float32), returnPoints=False).ravel()],
                np.median(ground, 0),
            )
    return Situation(
        *(reading.index, reading.t_ns, reading.state, reading.reason, reading.segment, reading.metric),
        *(reading.range_m, reading.speed_m_s, reading.forward_overlap, reading.gsd_m, reading.depth_m),
        *(xy, heading_deg, uncertainty, footprint, aim),
    )
