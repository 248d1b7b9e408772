"""Frames from before one camera's start are placed afterwards, by tracking backwards from it."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from bathyscope.frames import FrameSet
from bathyscope.frontend.frame import Frame, PreparedFrame
from bathyscope.map.map import Map
from bathyscope.mapping.mapper import Mapper
from bathyscope.odometry.history import History
from bathyscope.tracking.tracked_frame import TrackedFrame
from bathyscope.tracking.tracker import Tracker


class BacklogOptions(NamedTuple):
    max_bytes: float = 200e6  # of pictures that wait, which a Pi can spare; beyond it the oldest are given up
    frames_per_step: int = 2  # so that the backlog shrinks, and live tracking never stalls for it
    max_failures: int = 3  # in a row; the frames before those are out of reach


OPTIONS = BacklogOptions()


class Backlog:
    def __init__(
        self,
        map_: Map,
        tracker: Tracker,
        mapper: Mapper,
        history: History,
        prepare: Callable[[FrameSet], PreparedFrame],
    ) -> None:
        self._map, self._tracker, self._mapper, self._history, self._prepare = map_, tracker, mapper, history, prepare
        self._unlocated: deque[tuple[int, FrameSet]] = deque()  # since the last located frame, with their indices
        self._bytes = 0
        self._due: list[tuple[int, FrameSet]] = []  # those that came before a monocular start, and await placing
        self._later: TrackedFrame | None = None  # the located frame after them
        self._failures = 0

    def hold(self, index: int, frame: FrameSet) -> None:
        self._unlocated.append((index, frame))
        self._bytes += _size(frame)
        while self._bytes > OPTIONS.max_bytes:
            self._bytes -= _size(self._unlocated.popleft()[1])

    def start_from(self, later: TrackedFrame) -> None:
        """The frames that are held come just before this one, and are now to be placed."""
        self.place_all()
        self._due, self._later, self._failures = list(self._unlocated), later, 0

    def drop_held(self) -> None:
        self._unlocated.clear()
        self._bytes = 0

    def place_some(self) -> None:
        for _ in range(OPTIONS.frames_per_step):
            self._place_next()

    def place_all(self) -> None:
        while self._due:
            self._place_next()

    def _place_next(self) -> None:
        later = self._later
        is_forgotten = later is not None and later.reference.keyframe_id not in self._map.keyframe_ids
        if not self._due or later is None or is_forgotten or self._failures >= OPTIONS.max_failures:
            self._due, self._later = [], None
            return
        index, frame_set = self._due.pop()
        prepared = self._prepare(frame_set)
        later.update_pose(self._map)
        image = prepared.image(later.frame.image.camera) or prepared.first_image
        tracked = self._tracker.track(later, Frame(prepared, index, image), lambda: True) if image else None
        if tracked is None:
            self._failures += 1
            return
        tracked.set_reference(self._map, later.keyframe_idx)
        self._mapper.attach(tracked)
        self._later, self._failures = tracked, 0
        if index not in self._map.keyframes["frame"]:  # the start's first view has been placed already
            self._history.add(tracked)


def _size(frame: FrameSet) -> int:
    contents = (picture.content for picture in frame.pictures if picture)
    return sum(len(content) if isinstance(content, bytes) else content.nbytes for content in contents)
