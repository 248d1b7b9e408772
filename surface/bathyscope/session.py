"""One dive from its first frame to its folder. Live capture and replay both go through here."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Estimate, State
from bathyscope.outputs.dive_writer import DiveWriter
from bathyscope.settings import Settings
from bathyscope.survey.survey import Survey
from bathyscope_common.errors import InputError

if TYPE_CHECKING:
    from bathyscope.frontend.frame import PreparedFrame
    from bathyscope.odometry.odometry import Odometry

Item = TypeVar("Item")

_FOLLOW_FRAMES, _CHECKPOINT_FRAMES = 5, 50
_JUMP = 0.02  # ranges; a live pose that moves this much more than the rig did has been corrected
_AHEAD = 8  # frame sets that are prepared before they are needed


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
        self.listeners: list[Callable[[FrameSet, Estimate], None]] = []  # called on the stepping thread
        self._writer = DiveWriter(self.out, self.survey, overwrite)
        self._last: Estimate | None = None
        self._follow_at = self._checkpoint_at = self._revision = 0
        self.stopping = self._stopped_early = self._over = False
        self._summary: dict[str, Any] | None = None

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is not None and self._last is None:
            self._discard()
        elif error is None or isinstance(error, InputError | KeyboardInterrupt):
            self._stopped_early |= error is not None
            if not self._over:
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
        if estimate.index >= self._follow_at or self._jumped(estimate):
            self._follow(estimate.index)
        self._writer.add(self.survey.add(frame, estimate))
        self._last = estimate
        for listener in self.listeners:
            listener(frame, estimate)
        return estimate

    def run(self, frames: Iterable[FrameSet]) -> None:
        """Step through recorded frames, while another thread reads and prepares them."""
        with closing(_ahead(map(self.odometry.prepare, frames))) as prepared:
            for frame in prepared:
                self.step(frame)
                if self.stopping:
                    self._stopped_early = True
                    break

    def stop(self) -> None:
        """Set `stopping`, which ends `run` after the present frame. Safe in a signal handler, or another thread."""
        self.stopping = True

    def finish(self, settle: Callable[["Odometry"], None] = lambda odometry: None) -> dict[str, Any]:
        """Adjust the whole dive, write it and return its summary. `settle` may rescale it in between."""
        if self._summary is None:
            self._over = True  # if this fails, leaving the context must not try again
            self.odometry.finish()
            settle(self.odometry)
            trajectory = self.odometry.trajectory()
            self.survey.close(trajectory)
            ending = "stopped" if self._stopped_early else "complete"
            self._summary = self._writer.finish(trajectory, self.odometry.cloud(), ending).summary
        return self._summary

    def _jumped(self, estimate: Estimate) -> bool:
        """Whether the world may have moved under the map since the last frame: a loop, a join or a new scale."""
        last, now, step = self._last, estimate.world_from_camera, estimate.previous_from_camera
        if last is None or estimate.state is not State.TRACKING or now is None or not len(estimate.points):
            return False
        if step is None or last.world_from_camera is None:
            return True
        if (last.segment, last.metric) != (estimate.segment, estimate.metric):
            return True
        return bool(np.abs(last.world_from_camera @ step - now).max() > _JUMP * estimate.points[:, 2].mean())

    def _follow(self, index: int) -> None:
        """Both jobs cost in proportion to the dive's length, so they come rarer with it, and cost the same a frame."""
        trajectory = self.odometry.trajectory()
        self.survey.follow(trajectory)
        self._follow_at = index + _FOLLOW_FRAMES + index // 400
        if index >= self._checkpoint_at or trajectory.revision != self._revision:
            self._writer.checkpoint(trajectory)
            self._checkpoint_at, self._revision = index + _CHECKPOINT_FRAMES + index // 40, trajectory.revision

    def _discard(self) -> None:
        if not self._over:
            self._over = True
            self._writer.close()
            self._writer.folder.discard()


def _ahead(items: Iterable[Item]) -> Generator[Item, None, None]:
    """The items in order, made by another thread. Its errors are raised here, after the items before them."""
    made: queue.Queue[list[Item] | BaseException] = queue.Queue(_AHEAD)
    abandoned = threading.Event()

    def make() -> None:
        try:
            for item in items:
                made.put([item])
                if abandoned.is_set():
                    return
            made.put([])
        except BaseException as error:
            made.put(error)

    maker = threading.Thread(target=make, name="prepare", daemon=True)
    maker.start()
    try:
        while got := made.get():
            if isinstance(got, BaseException):
                raise got
            yield got[0]
    finally:
        abandoned.set()
        while not made.empty():
            made.get()
        maker.join(timeout=5)
