"""Which of a sensor's frames to keep: the first after each edge, and one on the beat when an edge fails to come."""

from collections.abc import Iterable
from dataclasses import dataclass

from bathyscope_common.wire import SENSOR_PERIOD_NS, Orders

# If the right frame was lost, the next is better than none; its skew will be on record.
_MAX_EDGE_AGE_NS = 2 * SENSOR_PERIOD_NS
_FIRST_EDGE_PERIODS = 2  # of the trigger, for which a wired camera waits before it goes by the wall clock


@dataclass(frozen=True)
class Choice:
    edge_ns: int | None


class TriggerMatcher:
    def __init__(self, wired: bool, triggered: bool) -> None:
        """A `triggered` sensor makes a frame only when an edge starts one."""
        self._wired, self._triggered = wired, triggered
        self.missed_edges = 0  # frames chosen without one
        self.missed_frames = 0  # edges, or beats, that found no frame
        self._edges: list[int] = []
        self._first_ns: int | None = None
        self._chosen_ns: int | None = None  # the latest frame chosen, once there has been an edge to set the beat
        self._wall_beat: int | None = None

    @property
    def awaits_frame(self) -> bool:
        return bool(self._edges)

    def hear(self, edges_ns: Iterable[int]) -> None:
        self._edges += edges_ns

    def write_off(self) -> None:
        """The edges heard so far will get no frames."""
        if self._first_ns is not None:
            self.missed_frames += len(self._edges)
        self._edges = []

    def choose(self, t_ns: int, wall_ns: int, orders: Orders) -> Choice | None:
        before = [edge_ns for edge_ns in self._edges if edge_ns <= t_ns]
        self._edges = self._edges[len(before) :]
        edge_ns = before.pop() if before and t_ns - before[-1] < _MAX_EDGE_AGE_NS else None
        if self._first_ns is not None:
            self.missed_frames += len(before)
        self._first_ns = self._first_ns or t_ns
        if edge_ns is None and not self._triggered and not self._on_beat(t_ns, wall_ns, orders):
            return None
        if edge_ns is not None or self._chosen_ns is not None:
            self._chosen_ns = t_ns
        if self._wired and edge_ns is None:
            self.missed_edges += 1
        return Choice(edge_ns)

    def _on_beat(self, t_ns: int, wall_ns: int, orders: Orders) -> bool:
        if self._chosen_ns is not None:
            frames = round((t_ns - self._chosen_ns) / SENSOR_PERIOD_NS)
            return frames > 0 and frames % orders.every == 0
        # No edge has ever come, so the wall clock is all that the Pis share.
        beat, previous = (wall_ns + SENSOR_PERIOD_NS // 2) // orders.period_ns, self._wall_beat
        self._wall_beat = beat
        waited = not self._wired or t_ns - (self._first_ns or t_ns) > _FIRST_EDGE_PERIODS * orders.period_ns
        return waited and previous is not None and beat != previous
