"""The survey's state at one moment, as the stepping thread hands it to readers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bathyscope.odometry.results import Trajectory
from bathyscope.survey.annotations import Annotations
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.views import SurveyView, ViewPoses


class Doubt(NamedTuple):
    """A reason why ground that looks done may not be."""

    brief: str  # a few ASCII words, for the diver
    grounds: str  # for the verdict


@dataclass(frozen=True, eq=False)
class SurveySnapshot:
    """All that a chart is drawn from."""

    version: int
    views: Sequence[SurveyView]  # only ever appended to, so it may be longer than `poses`
    poses: ViewPoses
    trajectory: Trajectory
    annotations: Annotations
    latest: FrameRecord | None = None  # the newest frame; None in a stored dive
    is_latest_stale: bool = False  # the trajectory was revised after it, so its pose may be in another world frame
    doubts: tuple[Doubt, ...] = ()

    def next(self, **changes: Any) -> "SurveySnapshot":
        return replace(self, version=self.version + 1, **changes)
