"""One dive from its first frame to its folder. Live capture and replay both go through here.

The *stepping thread* is whichever calls `step` or `run`. It alone uses the odometry, feeds the survey, appends to the
dive folder and calls the listeners. The survey and the writer know nothing of each other; the session joins them.
"""

from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Estimate, State
from bathyscope.runtime.finishing import write_results
from bathyscope.runtime.read_ahead import read_ahead
from bathyscope.settings import Settings
from bathyscope.storage.writer import DiveWriter
from bathyscope.survey.survey import Survey
from bathyscope_common.errors import InputError

if TYPE_CHECKING:
    from bathyscope.frontend.frame import PreparedFrame
    from bathyscope.odometry.odometry import Odometry

Listener = Callable[[FrameSet, Estimate], None]


class SessionOptions(NamedTuple):
    """Copying the trajectory costs in proportion to the dive's length, so it is done more rarely as that grows."""

    pose_update_frames: int = 5  # between updates of the survey's poses, at the start
    pose_update_growth_frames: int = 400  # that interval grows by one frame in every this many
    checkpoint_frames: int = 50  # between checkpoints of the poses on disk, at the start
    checkpoint_growth_frames: int = 40  # likewise
    jump_ranges: float = 0.02  # a live pose that moves this much more than the rig did has been corrected
    read_ahead_frames: int = 8  # prepared before they are needed, to ride out a slow read


OPTIONS = SessionOptions()


class Session:
    """As a context manager it finishes the dive on leaving, however that comes about, unless it was refused."""

    def __init__(
        self, rig: Rig, settings: Settings, out: Path, overwrite: bool = False, odometry: "Odometry | None" = None
    ) -> None:
        if odometry is None:
            from bathyscope.odometry.odometry import Odometry

            odometry = Odometry(rig, settings)
        self.rig, self.settings, self.out, self.odometry = rig, settings, Path(out), odometry
        self.survey = Survey(rig, settings)
        self.listeners: list[Listener] = []  # called on the stepping thread
        self.latest: Estimate | None = None  # any thread may read it
        self.stopping = False
        self._writer = DiveWriter(self.out, rig, settings, overwrite)
        self.survey.on_annotations = self._writer.save_annotations
        self._next_pose_update = self._next_checkpoint = 0  # frame indices
        self._checkpoint_revision = 0
        self._stopped_early = False
        self._ended = False  # finished or discarded
        self._summary: dict[str, Any] | None = None

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is not None and self.latest is None:
            self._discard()
        elif error is None or isinstance(error, InputError | KeyboardInterrupt):
            self._stopped_early |= error is not None
            if not self._ended:
                self.finish()
        else:
            self._writer.close()  # the odometry may be what failed; the folder opens as a dive that was cut short

    def note_inputs(self, inputs: dict[str, Any]) -> None:
        """Say which files the frames come from, so that the dive folder can be run again."""
        self._writer.folder.write_json("inputs.json", inputs)

    def step(self, frame: "FrameSet | PreparedFrame") -> Estimate:
        try:
            estimate = self.odometry.step(frame)
        except InputError:  # the pictures contradict the calibration, so what was made of them is wrong
            self._discard()
            raise
        frame = frame if isinstance(frame, FrameSet) else frame.frame
        if estimate.index >= self._next_pose_update or self._world_may_have_moved(estimate):
            self._update_poses(estimate.index)
        record = self.survey.add(frame, estimate)
        self._writer.add_new_views(self.survey.views)
        self._writer.add_record(record)
        self.latest = estimate
        for listener in self.listeners:
            listener(frame, estimate)
        return estimate

    def run(self, frames: Iterable[FrameSet]) -> None:
        """Step through recorded frames, while another thread reads and prepares them."""
        with closing(read_ahead(map(self.odometry.prepare, frames), OPTIONS.read_ahead_frames)) as prepared:
            for frame in prepared:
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
            self.odometry.finish()
            if rescale:
                rescale(self.odometry)
            trajectory = self.odometry.trajectory()
            self.survey.close(trajectory)
            self._writer.add_new_views(self.survey.views)
            ending = "stopped" if self._stopped_early else "complete"
            self._summary = write_results(self._writer, self.survey, trajectory, self.odometry.cloud(), ending).summary
        return self._summary

    def _world_may_have_moved(self, estimate: Estimate) -> bool:
        """By a loop, a join or a new scale: the pose is not the last one followed by the measured motion."""
        last, now, step = self.latest, estimate.world_from_camera, estimate.previous_from_camera
        if last is None or estimate.state is not State.TRACKING or now is None or not len(estimate.points):
            return False
        if step is None or last.world_from_camera is None:
            return True
        if (last.segment, last.metric) != (estimate.segment, estimate.metric):
            return True
        return bool(
            np.abs(last.world_from_camera @ step - now).max() > OPTIONS.jump_ranges * estimate.points[:, 2].mean()
        )

    def _update_poses(self, index: int) -> None:
        trajectory = self.odometry.trajectory()
        self.survey.update_poses(trajectory)
        self._next_pose_update = index + OPTIONS.pose_update_frames + index // OPTIONS.pose_update_growth_frames
        if index >= self._next_checkpoint or trajectory.revision != self._checkpoint_revision:
            self._writer.checkpoint(trajectory)
            self._next_checkpoint = index + OPTIONS.checkpoint_frames + index // OPTIONS.checkpoint_growth_frames
            self._checkpoint_revision = trajectory.revision

    def _discard(self) -> None:
        if not self._ended:
            self._ended = True
            self._writer.close()
            self._writer.folder.discard()
