"""How two opinions of one frame's pose are compared, and what makes a step large or its scale unfounded."""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import has_depth
from bathyscope.geometry.inverse_depth import transform_homogeneous, xy_of
from bathyscope.geometry.rig_state import RigState
from bathyscope.geometry.robust import median
from bathyscope.map.map import Map
from bathyscope.tracking.tracked_frame import TrackedFrame


class DoubtOptions(NamedTuple):
    """Distances are those by which the ground shifts in the picture, as shares of its shorter side."""

    max_disagreement: float = 0.03  # about a degree and a half: more than a rough pose's error, less than a ripple
    large_step: float = 0.3  # flow is then near the end of its search, and a likeness may be nearer than the truth
    min_depths: int = 8  # matched landmarks that have a depth; bearings alone do not say how long a step was


OPTIONS = DoubtOptions()


def agree(map_: Map, tracked: TrackedFrame, other: RigState) -> bool:
    return _image_shift(map_, tracked, other) < OPTIONS.max_disagreement


def is_large_step(map_: Map, last: TrackedFrame, tracked: TrackedFrame) -> bool:
    before = map_.extrinsics.rig_state(tracked.frame.image.camera, last.rig_state.world_from_rig, np.zeros(6))
    return _image_shift(map_, tracked, before) > OPTIONS.large_step


def has_scale(map_: Map, tracked: TrackedFrame) -> bool:
    return bool(has_depth(map_.landmarks, tracked.evidence.landmark_idx).sum() >= OPTIONS.min_depths)


def _image_shift(map_: Map, tracked: TrackedFrame, other: RigState) -> float:
    """The median by which a frame's inliers would move, were its pose the other one."""
    points = map_.points(tracked.evidence.landmark_idx)
    own = transform_homogeneous(tracked.rig_state.camera_from_world, points)
    moved = transform_homogeneous(other.camera_from_world, points)
    shifts, ahead = np.full(len(points), np.inf), (own[:, 2] > 0) & (moved[:, 2] > 0)
    shifts[ahead] = np.linalg.norm(xy_of(own[ahead]) - xy_of(moved[ahead]), axis=1)
    return median(shifts) / tracked.frame.image.lens.footprint
