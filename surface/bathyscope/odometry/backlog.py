"""Frames from before one camera's start are placed afterwards, by tracking backwards from it."""

from collections import deque

from bathyscope.backend.map import Map
from bathyscope.frames import FrameSet
from bathyscope.odometry.cameras import Cameras, Prepared
from bathyscope.odometry.fix import Fix
from bathyscope.odometry.history import History
from bathyscope.odometry.mapper import Mapper
from bathyscope.odometry.tracker import Tracker

MOST_BYTES = 200e6  # of pictures that wait; beyond it the oldest are given up
MOST_FAILURES = 3


class Backlog:
    def __init__(self, map_: Map, cameras: Cameras, tracker: Tracker, mapper: Mapper, history: History) -> None:
        self._map, self._cameras, self._tracker, self._mapper, self._history = map_, cameras, tracker, mapper, history
        self._waiting: deque[tuple[int, FrameSet]] = deque()
        self._bytes = 0
        self._due: list[tuple[int, FrameSet]] = []
        self._later: Fix | None = None
        self._failures = 0

    def hold(self, prepared: Prepared) -> None:
        self._waiting.append((prepared.index, prepared.frame))
        self._bytes += _size(prepared.frame)
        while self._bytes > MOST_BYTES:
            self._bytes -= _size(self._waiting.popleft()[1])

    def release(self, fix: Fix) -> None:
        """Tracking has begun again, at this frame."""
        if fix.began:
            self.place(len(self._due))
            self._due, self._later, self._failures = list(self._waiting), fix, 0
        self._waiting.clear()
        self._bytes = 0

    def place(self, most: int | None = None) -> None:
        """A few at each step, so that live tracking never stalls for them."""
        for _ in range(len(self._due) if most is None else most):
            if not self._due or self._later is None or self._failures >= MOST_FAILURES:
                self._due, self._later = [], None
                return
            index, frame = self._due.pop()
            prepared, later = self._cameras.prepare(frame), self._later
            prepared.index = index
            later.follow(self._map)
            view = self._cameras.view(prepared, later.view.camera) or prepared.view
            fix = self._tracker.follow(later, prepared, view) if view else None
            self._failures = 0 if fix else self._failures + 1
            if fix:
                self._mapper.tie(fix, later.keyframe)
                self._later = fix
                if index not in self._map.keyframes["frame"]:
                    self._history.add(fix)


def _size(frame: FrameSet) -> int:
    contents = (picture.content for picture in frame.pictures if picture)
    return sum(len(content) if isinstance(content, bytes) else content.nbytes for content in contents)
