"""Whether the laptop keeps up with the rig."""

from collections import deque
from typing import NamedTuple

from bathyscope.frames import FrameSet


class PaceOptions(NamedTuple):
    window_ns: int = 5_000_000_000  # of the rig's time; long enough to ride out a loop closure
    min_passed_over: int = 5  # frame sets in that window; fewer are a hiccup, however slow the rate
    behind_share: float = 0.75  # of the sets tracked, below which the laptop is behind
    caught_up_share: float = 0.9  # and above which it no longer is; the two differ so that the alarm does not flicker


OPTIONS = PaceOptions()


class PaceMonitor:
    """Is given every frame set that is tracked."""

    def __init__(self) -> None:
        self.tracked_share: float | None = None  # of the latest frame sets, while the laptop is behind
        self._recent: deque[tuple[int, int]] = deque()  # each one's time, and how many were passed over before it

    def update(self, frame: FrameSet) -> None:
        self._recent.append((frame.t_ns, len(frame.passed_over)))
        while self._recent[0][0] < frame.t_ns - OPTIONS.window_ns:
            self._recent.popleft()
        passed_over = sum(count for _, count in self._recent)
        share = len(self._recent) / (len(self._recent) + passed_over)
        if self.tracked_share is None:
            is_behind = share < OPTIONS.behind_share and passed_over >= OPTIONS.min_passed_over
        else:
            is_behind = share <= OPTIONS.caught_up_share
        self.tracked_share = share if is_behind else None
