"""What the odometry hands back. The world's frame is the first camera's at the first keyframe of the main map.

The main map is the sub-map with most recorded ground. When another takes its place, the origin moves to that one.

Lengths are metres when `metric` is true. Otherwise their unit is about the range to the ground at the start.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from bathyscope_common.quality import Quality

NO_THRESHOLDS = Quality(0.0, 0.0)


class State(StrEnum):
    TRACKING = "tracking"  # located against ground that an earlier picture showed
    STARTING = "starting"  # no map yet: waiting for a second picture, or with one camera for parallax
    PAUSED = "paused"  # the picture is missing, or too poor to use
    LOST = "lost"  # a usable picture that could not be located; it may begin a new sub-map


@dataclass(frozen=True, eq=False)
class Estimate:
    """One frame set's result, as it was known at the time."""

    index: int  # counts the calls of `step`, from 0
    t_ns: int
    state: State
    reason: str = ""  # why not tracking
    world_from_camera: Array | None = None  # of the first camera; a prediction, or None, unless tracking
    covariance: Array | None = None  # 6x6 of that pose, in the camera's axes: rotation (rad), then translation
    previous_from_camera: Array | None = None  # motion since the set before, if both were located; has no jumps
    segment: int = 0  # the sub-map: 0 is the main map; any other was placed by prediction, and is not yet joined to it
    metric: bool = True  # whether that sub-map's lengths are metres
    keyframe: bool = False
    inliers: int = 0
    points: Array = field(default_factory=lambda: np.zeros((0, 3)))  # the ground in view, in the camera's frame
    camera: int = 0  # whose picture was tracked and rated: the first that has a usable one
    quality: Quality | None = None
    thresholds: Quality = NO_THRESHOLDS  # learned so far; they decide only whether a picture is worth tracking
    notices: tuple[str, ...] = ()  # news for the operator, each said once: a knocked rig, a dead camera
    stage_ms: dict[str, float] = field(default_factory=dict)
    revision: int = 0  # as in Trajectory: when it changes, earlier estimates are in another frame, or number otherwise
    photo_quality: PhotoQuality | None = None  # whether the picture is worth keeping, by absolute measures
    # By camera, what has for a while spoilt its pictures though another's are good. Empty if no camera has a fault.
    camera_faults: tuple[Verdict | None, ...] = ()

    @property
    def blurred(self) -> bool:
        """Out of focus, or smeared by motion."""
        return self.photo_quality is not None and self.photo_quality.blurred

    @property
    def dark(self) -> bool:
        """Mostly black, or drowned in noise."""
        return self.photo_quality is not None and self.photo_quality.dark

    @property
    def bright(self) -> bool:
        """Mostly clipped, in any one colour."""
        return self.photo_quality is not None and self.photo_quality.bright

    @cached_property
    def range_m(self) -> float | None:
        """Median depth of the ground in view."""
        return float(np.sort(self.points[:, 2])[len(self.points) // 2]) if len(self.points) else None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The best present knowledge of every located frame, in order. A copy: any thread may keep it."""

    index: Array  # (n,) Estimate.index; it gains the frames that began a sub-map, once they are placed
    t_ns: Array  # (n,)
    world_from_camera: Array  # (n, 4, 4)
    scale: Array  # (n,) multiply that frame's Estimate.points by this; 1 unless a single camera's scale was mended
    segment: Array  # (n,) as in Estimate, after any joins
    segments: int = 0
    loops: int = 0
    metric: bool = True  # of the main map
    revision: int = 0  # grows whenever old poses move by much, or the segments change
    metric_segments: tuple[bool, ...] = ()  # by segment, whether its lengths are metres; `metric` is the first of them

    def is_metric(self, segment: int) -> bool:
        return self.metric_segments[segment] if 0 <= segment < len(self.metric_segments) else self.metric


@dataclass(frozen=True, eq=False)
class Cloud:
    """The map's well-constrained landmarks, and where located frames saw them."""

    points: Array  # (m, 3) in the world
    grey: Array  # (m,) uint8, as first seen
    point: Array  # (k,) the rest are per observation: a row of `points`
    frame: Array  # (k,) Estimate.index
    camera: Array  # (k,)
    pixel: Array  # (k, 2) in the calibration's own size, with its distortion
    first_from_camera: Array  # (cameras, 4, 4) as refined during the dive
