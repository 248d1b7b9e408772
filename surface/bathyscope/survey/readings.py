"""What is measured of each frame set: one row of the dive's log, and the figures on the operator's gauges."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import NO_THRESHOLDS, Estimate, State
from bathyscope.survey.ground import Lens
from bathyscope_common.quality import Quality

_SENSE_WITHIN_NS = 400_000_000


@dataclass(frozen=True, eq=False)
class Reading:
    """As known at the time. The fields that an Estimate has too mean the same."""

    index: int
    t_ns: int
    state: State
    reason: str = ""
    segment: int = 0
    metric: bool = True
    kept: bool = True  # as in FrameSet
    keyframe: bool = False
    inliers: int = 0
    camera: int = 0
    quality: Quality | None = None
    thresholds: Quality = NO_THRESHOLDS
    blurred: bool = False
    dark: bool = False
    range_m: float | None = None
    speed_m_s: float | None = None
    forward_overlap: float | None = None  # the share of this picture's ground that the one before showed
    gsd_m: float | None = None  # ground per pixel, at the calibration's size
    depth_m: float | None = None  # below the surface
    world_from_camera: Array | None = None
    covariance: Array | None = None
    pictures: tuple[str, ...] = ()  # each camera's Picture.name; empty where it is missing
    faults: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()

    @property
    def usable(self) -> bool:
        return not (self.blurred or self.dark)

    @property
    def located(self) -> bool:
        return self.state is State.TRACKING and self.world_from_camera is not None


def take_reading(
    frame: FrameSet | None, estimate: Estimate, before: Reading | None, lens: Lens, depth_m: float | None
) -> Reading:
    range_m = estimate.range_m if estimate.state is State.TRACKING else None
    range_m = range_m if range_m is not None and 0 < range_m < np.inf else None
    speed_m_s = overlap = None
    if (step := estimate.previous_from_camera) is not None and before is not None:
        if estimate.t_ns > before.t_ns:
            speed_m_s = float(np.linalg.norm(step[:3, 3])) * 1e9 / (estimate.t_ns - before.t_ns)
        if range_m is not None:
            overlap = _overlap(step, range_m, lens)
    return Reading(
        index=estimate.index,
        t_ns=estimate.t_ns,
        state=estimate.state,
        reason=estimate.reason,
        segment=estimate.segment,
        metric=estimate.metric,
        kept=frame is None or frame.kept,
        keyframe=estimate.keyframe,
        inliers=estimate.inliers,
        camera=estimate.camera,
        quality=estimate.quality,
        thresholds=estimate.thresholds,
        blurred=estimate.blurred,
        dark=estimate.dark,
        range_m=range_m,
        speed_m_s=speed_m_s,
        forward_overlap=overlap,
        gsd_m=None if range_m is None else range_m / lens.focal_px,
        depth_m=depth_m,
        world_from_camera=estimate.world_from_camera,
        covariance=estimate.covariance,
        pictures=tuple(picture.name if picture else "" for picture in frame.pictures) if frame else (),
        faults=frame.faults if frame else (),
        notices=estimate.notices,
    )


def _overlap(previous_from_camera: Array, range_m: float, lens: Lens) -> float:
    """From how far the ground at the picture's centre has moved across it."""
    x, y, z = previous_from_camera[:3, 2] * range_m + previous_from_camera[:3, 3]
    if z <= 0:
        return 0.0
    return float(max(0, 1 - abs(x / z) / lens.field[0]) * max(0, 1 - abs(y / z) / lens.field[1]))


class Senses:
    """The latest depths and attitudes, which arrive at their own pace and ahead of the pictures."""

    def __init__(self) -> None:
        self._depths: deque[tuple[int, float]] = deque(maxlen=128)
        self._attitudes: deque[tuple[int, Array]] = deque(maxlen=128)

    def add(self, t_ns: int, depth_m: float | None, ned_from_camera: Array | None) -> None:
        if depth_m is not None and np.isfinite(depth_m):
            self._depths.append((t_ns, float(depth_m)))
        if ned_from_camera is not None and np.isfinite(ned_from_camera).all():
            self._attitudes.append((t_ns, np.array(ned_from_camera, float)))

    def depth_m(self, t_ns: int) -> float | None:
        nearest = min(self._depths, key=lambda sample: abs(sample[0] - t_ns), default=None)
        return nearest[1] if nearest and abs(nearest[0] - t_ns) <= 5 * _SENSE_WITHIN_NS else None  # it changes slowly

    def ned_from_camera(self, t_ns: int) -> Array | None:
        nearest = min(self._attitudes, key=lambda sample: abs(sample[0] - t_ns), default=None)
        return nearest[1] if nearest and abs(nearest[0] - t_ns) <= _SENSE_WITHIN_NS else None
