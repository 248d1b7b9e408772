"""What an agent knows of the other Pis: their health, the lead's clock, and its own skew against the lead."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from bathyscope_common.sockets import ClockOffset
from bathyscope_common.wire import SENSOR_PERIOD_NS, FrameInfo, Status


@dataclass(frozen=True)
class Skew:
    exposure_ms: float
    wall_clock_ms: float


class Peers:
    def __init__(self, lead: str) -> None:
        self._lead = lead
        self._offset = ClockOffset()
        self._lead_frames: deque[FrameInfo] = deque(maxlen=3)
        self.heard: dict[str, tuple[Status, int]] = {}  # with when it came
        self.lead_clock: tuple[int, int] | None = None  # its boot, and what to add to this Pi's clock to get it

    def hear(self, status: Status, now_ns: int) -> None:
        self.heard = self.heard | {status.camera: (status, now_ns)}  # a new dict: other threads read it
        if status.camera == self._lead:
            self._offset.observe(status.boot, status.sent_ns, now_ns)
            self.lead_clock = status.boot, -self._offset.ns
            if status.latest is not None:
                self._lead_frames.appendleft(status.latest)

    def skew(self, recent: Sequence[FrameInfo]) -> Skew | None:
        """From the latest edge that both Pis stamped. Nothing that the sensors or chrony claim enters into it."""
        if self.lead_clock is None:
            return None
        boot, offset_ns = self.lead_clock
        for lead in self._lead_frames:
            for own in recent:
                if lead.boot != boot or lead.edge_ns is None or own.edge_ns is None:
                    continue
                if abs(own.edge_ns + offset_ns - lead.edge_ns) < SENSOR_PERIOD_NS // 2:
                    skew_ns = (own.t_ns - own.edge_ns) - (lead.t_ns - lead.edge_ns)
                    return Skew(skew_ns / 1e6, (own.wall_ns - lead.wall_ns - skew_ns) / 1e6)
        return None
