"""The timing of a free-running sensor, for cameras whose pictures come from somewhere else."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from bathyscope_common.wire import SENSOR_PERIOD_NS, Orders
from bathyscope_edge.cameras import Exposure, Image
from bathyscope_edge.clock import Clock

_BACKLOG_NS = 10**9  # making a picture may take several frames' time; frames older than this are lost


class PacedCamera(ABC):
    """Exposes whenever a shared clock passes a multiple of the sensor's period, so that all such are in phase."""

    sensor = "none"
    readout_ms = 0.0
    lens_position: float | None = None
    warning: str | None = None

    def __init__(self, clock: Clock) -> None:
        self.clock = clock

    @abstractmethod
    def picture(self, shared_ns: int) -> Image: ...

    def shared_at(self, t_ns: int) -> int:
        return self.clock.wall_at(t_ns)

    def open(self, orders: Orders) -> None:
        self.orders = orders
        self._t_ns = self.clock.monotonic_ns()

    def obey(self, orders: Orders) -> None:
        self.orders = orders

    @contextmanager
    def capture(self, timeout_s: float) -> Iterator[Exposure]:
        now_ns = self.clock.monotonic_ns()
        about_ns = max(self._t_ns + SENSOR_PERIOD_NS, now_ns - _BACKLOG_NS)
        early_ns = self.shared_at(about_ns)
        shared_ns = (early_ns + SENSOR_PERIOD_NS // 2) // SENSOR_PERIOD_NS * SENSOR_PERIOD_NS
        self._t_ns = about_ns + shared_ns - early_ns
        time.sleep(max(0, self._t_ns - now_ns) / 1e9)
        yield Exposure(self._t_ns, self.orders.exposure_us, self.orders.gain, lambda: self.picture(shared_ns))

    def show(self, overlay: Image) -> None:  # noqa: B027 (there is no screen)
        pass

    def close(self) -> None:  # noqa: B027 (nothing is held)
        pass
