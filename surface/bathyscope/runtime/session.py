"""One dive from its first frame to its folder. Live capture and replay both go through here.

The *stepping thread* is whichever calls `step` or `run`. It alone uses the odometry, feeds the survey, appends to the
dive folder and calls the listeners. The survey and the writer know nothing of each other; the session joins them.
Each runs under a guard of `failures`, so that an error in one stops none of the others.
"""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, NamedTuple

from bathyscope.failures import FINAL_MAP, ODOMETRY, SESSION, SURVEY, Failure, FailureLog, Part
from bathyscope.frames import FrameSet
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Estimate, State, Trajectory
from bathyscope.runtime.finishing import ResultWriter, final_map
from bathyscope.runtime.read_ahead import read_ahead
from bathyscope.settings import Settings
from bathyscope.storage.folder import json_bytes, unwritable
from bathyscope.storage.frame_log import read_log
from bathyscope.storage.recovery import with_logged_poses
from bathyscope.storage.writer import DiveWriter
from bathyscope.survey.annotations import Annotations
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.survey import Survey
from bathyscope.survey.trajectory import NO_TRAJECTORY
from bathyscope_common.errors import InputError

if TYPE_CHECKING:
    from bathyscope.frontend.frame import PreparedFrame
    from bathyscope.odometry.odometry import Odometry

Listener = Callable[[FrameSet, Estimate], None]

_LISTENER = Part("listener", "it is tried again at each frame")


class SessionOptions(NamedTuple):
    """Copying the trajectory costs in proportion to the dive's length, so it is done more rarely as that grows."""

    pose_update_frames: int = 5  # between updates of the survey's poses, at the start
    pose_update_growth_frames: int = 400  # that interval grows by one frame in every this many
    checkpoint_frames: int = 50  # between checkpoints of the poses on disk, at the start
    checkpoint_growth_frames: int = 40  # likewise
    read_ahead_frames: int = 8  # prepared before they are needed, to ride out a slow read


OPTIONS = SessionOptions()


class Session:
    """As a context manager it finishes the dive on leaving, however that comes about, unless it was refused."""

    def __init__(
        self,
        rig: Rig,
        settings: Settings,
        out: Path,
        overwrite: bool = False,
        odometry: "Odometry | None" = None,
        failures: FailureLog | None = None,
    ) -> None:
        if odometry is None:
            from bathyscope.odometry.odometry import Odometry

            odometry = Odometry(rig, settings)
        self.rig, self.settings, self.out, self.odometry = rig, settings, Path(out), odometry
        self.failures = failures or FailureLog()
        self.survey = Survey(rig, settings)
        self.listeners: list[Listener] = []  # called on the stepping thread
        self.latest: Estimate | None = None  # any thread may read it
        self.start_ns: int | None = None  # the first frame's time
        self.stopping = False
        self._writer = DiveWriter(self.out, rig, settings, overwrite, self.failures)
        self._listener_parts: dict[int, Part] = {}  # by the listener's identity
        self._annotations = Annotations()
        self.survey.on_annotations = self._save_annotations
        self._next_pose_update = self._next_checkpoint = 0  # frame indices
        self._survey_revision = 0  # of the last trajectory that the survey took
        self._checkpoint = NO_TRAJECTORY
        self._stopped_early = False
        self._ended = False  # finished or discarded
        self._summary: dict[str, Any] | None = None

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is not None and self.latest is None:
            self._discard()
        elif not self._ended:
            if isinstance(error, Exception) and not isinstance(error, InputError):
                self.failures.report(SESSION, error)
            self._stopped_early |= error is not None
            self.finish()

    @property
    def outage(self) -> Failure | None:
        """The failure that keeps the survey from following the rig, if any. Its guidance is then out of date."""
        return self.failures.failing(ODOMETRY, SURVEY)

    def note_inputs(self, inputs: dict[str, Any]) -> None:
        """Say which files the frames come from, so that the dive folder can be run again."""
        try:
            self._writer.folder.write_with_spare("inputs.json", json_bytes(inputs))
        except OSError as error:
            raise unwritable(self.out, error) from None

    def listen(self, listener: Listener, part: Part, first: bool = False) -> None:
        """Add to `listeners`, and say as which part that one's failures are told."""
        self._listener_parts[id(listener)] = part
        self.listeners.insert(0 if first else len(self.listeners), listener)

    def step(self, frame: "FrameSet | PreparedFrame") -> Estimate:
        frame_set = _frame_set(frame)
        index = self.latest.index + 1 if self.latest else 0
        self.failures.now = index, frame_set.t_ns
        if self.start_ns is None:
            self.start_ns = frame_set.t_ns
        estimate, record = self._locate(frame, index, frame_set.t_ns), None
        with self.failures.guard(SURVEY):  # one block: no estimate may reach a survey that is in an older world
            self.survey.set_failures(self.failures.all())
            if estimate.index >= self._next_pose_update or estimate.revision != self._survey_revision:
                self._update_poses(estimate)
            record = self.survey.add(frame_set, estimate)
        self._writer.add_new_views(self.survey.views)
        self._writer.add_record(record or _unsurveyed(frame_set, estimate))
        self.latest = estimate
        for listener in tuple(self.listeners):  # a console may join or leave from another thread
            with self.failures.guard(self._listener_parts.get(id(listener), _LISTENER)):
                listener(frame_set, estimate)
        return estimate

    def run(self, frames: Iterable[FrameSet], before_step: Callable[[int], None] | None = None) -> None:
        """Step through recorded frames, while another thread reads and prepares them.

        `before_step` is given each one's time on this thread, so what it tells the survey does not depend on timing.
        """
        with closing(read_ahead(map(self._prepare, frames), OPTIONS.read_ahead_frames)) as prepared:
            for frame in prepared:
                if before_step:
                    before_step(_frame_set(frame).t_ns)
                self.step(frame)
                if self.stopping:
                    self._stopped_early = True
                    break

    def stop(self) -> None:
        """Set `stopping`, which ends `run` after the present frame. Safe in a signal handler, or another thread."""
        self.stopping = True

    def finish(self, rescale: Callable[["Odometry"], None] | None = None) -> dict[str, Any]:
        """Adjust the whole dive, write it and return its summary. `rescale` may give it a scale in between."""
        if self._summary is None:
            self._ended = True  # if this fails, leaving the context must not try again
            trajectory, cloud = final_map(self.odometry, rescale, self._writer, self.failures)
            if trajectory is None:
                logged = read_log(self.out / "frames.csv", len(self.rig.cameras))
                trajectory, cloud = with_logged_poses(self._checkpoint, logged), None
            self._close_survey(trajectory)
            ending = "stopped" if self._stopped_early else "complete"
            self._summary = ResultWriter(self._writer, self.failures).write(self.survey, trajectory, cloud, ending)
        return self._summary

    def _prepare(self, frame: FrameSet) -> "FrameSet | PreparedFrame":
        try:
            return self.odometry.prepare(frame)
        except Exception:  # `Odometry.step` prepares it again, and a failure there is told as that frame's
            return frame

    def _locate(self, frame: "FrameSet | PreparedFrame", index: int, t_ns: int) -> Estimate:
        """A frame at which the odometry fails is lost. The odometry has counted it, and goes on with the next."""
        refusal = None
        with self.failures.guard(ODOMETRY):
            try:
                return self.odometry.step(frame)
            except InputError as error:
                refusal = error
        if refusal:  # the pictures contradict the calibration, so what was made of them is wrong
            self._discard()
            raise refusal
        lost, last = Estimate(index, t_ns, State.LOST, "the odometry failed"), self.latest
        if last is None:
            return lost
        return replace(lost, segment=last.segment, metric=last.metric, revision=last.revision)

    def _update_poses(self, estimate: Estimate) -> None:
        index, trajectory = estimate.index, self.odometry.trajectory()
        revised = trajectory.revision != self._checkpoint.revision  # the rows from here on do not fit the old one
        if revised or index >= self._next_checkpoint:
            self._writer.checkpoint(trajectory, urgent=revised)
            self._next_checkpoint = index + OPTIONS.checkpoint_frames + index // OPTIONS.checkpoint_growth_frames
            self._checkpoint = trajectory
        self.survey.update_poses(trajectory)
        self._survey_revision = estimate.revision
        self._next_pose_update = index + OPTIONS.pose_update_frames + index // OPTIONS.pose_update_growth_frames

    def _close_survey(self, trajectory: Trajectory) -> None:
        """A survey that cannot be closed is made again from its views, as it is when the folder is opened."""
        with self.failures.guard(SURVEY):
            self.survey.close(trajectory)
        self._writer.add_new_views(self.survey.views)
        if self.failures.failing(SURVEY):
            with self.failures.guard(FINAL_MAP):
                survey = Survey(self.rig, self.settings)
                survey.restore(self.survey.views, self._annotations, trajectory)
                self.survey = survey

    def _save_annotations(self, annotations: Annotations) -> None:
        self._annotations = annotations
        self._writer.save_annotations(annotations)

    def _discard(self) -> None:
        if not self._ended:
            self._ended = True
            self._writer.close()
            self._writer.folder.discard()


def _frame_set(frame: "FrameSet | PreparedFrame") -> FrameSet:
    return frame if isinstance(frame, FrameSet) else frame.frame


def _unsurveyed(frame: FrameSet, estimate: Estimate) -> FrameRecord:
    """The row of a frame that the survey failed to take: all that the estimate and the frame set know by themselves."""
    known = {
        field.name: getattr(estimate, field.name) for field in fields(FrameRecord) if hasattr(estimate, field.name)
    }
    names = tuple(picture.name if picture else "" for picture in frame.pictures)
    return FrameRecord(
        **known, kept=frame.kept, passed_over=len(frame.passed_over), pictures=names, faults=frame.faults
    )
