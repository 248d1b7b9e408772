"""The per-frame record: one row of frames.csv, and the figures on the operator's gauges."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Estimate, State
from bathyscope.survey.depth_mesh import MeshCamera
from bathyscope_common.photo_quality import Verdict


@dataclass(frozen=True, eq=False)
class FrameRecord(Estimate):
    """The odometry's estimate, and what the survey adds to it, as known at the time.

    One that is read from a dive folder has no `points`, `previous_from_camera` or `stage_ms`.
    """

    # An Estimate derives these four. Here they are kept: a stored row lacks the points, and an old one `photo_quality`.
    blurred: bool = False
    dark: bool = False
    bright: bool = False
    range_m: float | None = None

    kept: bool = True  # as in FrameSet
    passed_over: int = 0  # how many frame sets were, since the one before
    speed_m_s: float | None = None
    # The share of this picture's ground that the one before showed, tracked or not.
    forward_overlap: float | None = None
    gsd_m: float | None = None  # ground sample distance: ground per pixel, at the calibration's size
    depth_m: float | None = None  # below the surface
    pictures: tuple[str, ...] = ()  # each camera's Picture.name; empty where it is missing
    faults: tuple[str, ...] = ()  # as in FrameSet

    @property
    def usable_share(self) -> float:
        """Of the picture. One that was stored without its regions' verdicts is usable whole or not at all."""
        return self.photo_quality.usable_share if self.photo_quality else float(not (self.blurred or self.dark))

    @property
    def usable(self) -> bool:
        """Whether any part of the picture is."""
        return self.usable_share > 0

    @property
    def located(self) -> bool:
        return self.state is State.TRACKING and self.world_from_camera is not None


def count_verdicts(frames: Iterable[FrameRecord]) -> Counter[Verdict]:
    """Of the pictures that were recorded and judged."""
    return Counter(frame.photo_quality.verdict for frame in frames if frame.kept and frame.photo_quality)


def count_partial_faults(frames: Iterable[FrameRecord]) -> Counter[Verdict]:
    """Of the recorded pictures that are good as a whole, but spoilt in a large part."""
    judged = (frame.photo_quality for frame in frames if frame.kept and frame.photo_quality)
    return Counter(quality.partial_fault for quality in judged if quality.partial_fault)


def count_camera_faults(frames: Iterable[FrameRecord]) -> Counter[tuple[int, Verdict]]:
    """Recorded frames, by camera and fault."""
    recorded = (frame.camera_faults for frame in frames if frame.kept)
    return Counter((camera, fault) for faults in recorded for camera, fault in enumerate(faults) if fault)


def make_record(
    frame: FrameSet | None, estimate: Estimate, previous: FrameRecord | None, camera: MeshCamera, depth_m: float | None
) -> FrameRecord:
    range_m = estimate.range_m if estimate.state is State.TRACKING else None
    if range_m is not None and not 0 < range_m < np.inf:
        range_m = None
    speed_m_s = overlap = None
    if (motion := estimate.previous_from_camera) is not None and previous is not None:
        if estimate.t_ns > previous.t_ns:
            speed_m_s = float(np.linalg.norm(motion[:3, 3])) * 1e9 / (estimate.t_ns - previous.t_ns)
        if range_m is not None:
            overlap = forward_overlap(motion, range_m, camera)
    return FrameRecord(
        **{field.name: getattr(estimate, field.name) for field in fields(Estimate)},
        blurred=estimate.blurred,
        dark=estimate.dark,
        bright=estimate.bright,
        range_m=range_m,
        kept=frame is None or frame.kept,
        passed_over=len(frame.passed_over) if frame else 0,
        speed_m_s=speed_m_s,
        forward_overlap=overlap,
        gsd_m=None if range_m is None else range_m / camera.focal_px,
        depth_m=depth_m,
        pictures=tuple(picture.name if picture else "" for picture in frame.pictures) if frame else (),
        faults=frame.faults if frame else (),
    )


def forward_overlap(previous_from_camera: Array, range_m: float, camera: MeshCamera) -> float:
    """Project the ground at the picture's centre into the previous picture, and take the shift as the whole's."""
    x, y, z = previous_from_camera[:3, 2] * range_m + previous_from_camera[:3, 3]
    if z <= 0:
        return 0.0
    return float(max(0, 1 - abs(x / z) / camera.field[0]) * max(0, 1 - abs(y / z) / camera.field[1]))
