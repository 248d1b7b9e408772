"""May we say that the site is done? The verdict, the guidance and the diver's monitor all ask here."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from bathyscope.failures import ODOMETRY, Failure
from bathyscope.frontend.frame import CAMERA_NAMES
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.snapshot import Doubt
from bathyscope_common.photo_quality import Verdict


class CompletionOptions(NamedTuple):
    max_spoilt_camera_share: float = 0.1  # of the recorded, located frames; a fish or a passing shadow spoils fewer
    lasting_frames: int = 25  # a doubt that rests on so many stays: later frames, as of a hover, retake none of them


OPTIONS = CompletionOptions()


def may_say_done(chart: Chart) -> bool:
    """Only of a drawn area on the main map, and only if nothing casts doubt on that map or on its pictures."""
    return chart.segment == 0 and chart.area_done and not chart.doubts


def share_to_show(chart: Chart) -> float | None:
    """For a display with no room for the grounds: an area that only looks done is given no figure."""
    return None if chart.area_done and not may_say_done(chart) else chart.share_done


def failure_doubts(failures: Iterable[Failure]) -> tuple[Doubt, ...]:
    """A failed odometry may have moved ground. Any other failure can only leave some out."""
    if any(failure.part == ODOMETRY.name for failure in failures):
        return (Doubt("odometry failed", "the odometry failed, so the map may be wrong"),)
    return ()


class UncountedFaults:
    """A tally of the faults that coverage does not show: those of the cameras that were not the tracked one."""

    def __init__(self, records: Iterable[FrameRecord] = ()) -> None:
        self._frames = 0
        self._faults: list[Counter[Verdict]] = [Counter() for _ in CAMERA_NAMES]
        self._is_lasting = [False] * len(CAMERA_NAMES)
        for record in records:
            self.add(record)

    def add(self, record: FrameRecord) -> None:
        if record.kept and record.located:
            self._frames += 1
            for camera, fault in enumerate(record.camera_faults):
                if fault is not None and camera != record.camera:
                    self._faults[camera][fault] += 1
                    if self._faults[camera].total() >= OPTIONS.lasting_frames and self._is_doubted(camera):
                        self._is_lasting[camera] = True

    def doubts(self) -> tuple[Doubt, ...]:
        return tuple(
            Doubt(
                f"{name.removeprefix('the ')} spoilt",
                f"{name}'s pictures are spoilt: {faults.most_common(1)[0][0].words}",
            )
            for camera, (name, faults) in enumerate(zip(CAMERA_NAMES, self._faults, strict=True))
            if self._is_doubted(camera)
        )

    def _is_doubted(self, camera: int) -> bool:
        return self._is_lasting[camera] or self._faults[camera].total() > OPTIONS.max_spoilt_camera_share * self._frames
