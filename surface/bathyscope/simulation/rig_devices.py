"""A Pi's clock, camera and GPIO header, simulated for real agents that share one machine."""

import mmap
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bathyscope_common.wire import Orders
from bathyscope_edge.cameras import Exposure, Image
from bathyscope_edge.cameras.paced import PacedCamera
from bathyscope_edge.clock import Clock

_SLOTS = 64
WIRE_BYTES = 8 * _SLOTS


class SimulatedClock(Clock):
    """A monotonic clock with an origin of its own, and a wall clock as near to true as chrony would hold it."""

    def __init__(self, camera: str, boot: int) -> None:
        chance = random.Random(f"{camera} {boot}")
        self.boot = chance.getrandbits(52)
        self.ahead_ns = chance.randrange(10**13)  # of this machine's monotonic clock
        self.wall_error_ns = chance.randrange(-200_000, 200_000)

    def monotonic_ns(self) -> int:
        return time.monotonic_ns() + self.ahead_ns

    def wall_ns(self) -> int:
        return time.time_ns() + self.wall_error_ns


class SimulatedGpio:
    """The trigger wire is a shared file that holds the times of the latest pulses, so no network fault cuts it."""

    def __init__(self, wire: Path, clock: SimulatedClock) -> None:
        with wire.open("r+b") as file:
            self._pulses = memoryview(mmap.mmap(file.fileno(), WIRE_BYTES)).cast("q")
        self._clock, self._seen_ns = clock, time.monotonic_ns()
        self.press: Callable[[], None] = lambda: None

    def pulse(self) -> None:
        oldest = min(range(_SLOTS), key=self._pulses.__getitem__)
        self._pulses[oldest] = time.monotonic_ns()

    def edges(self) -> list[int]:
        new = sorted(t_ns for t_ns in self._pulses if t_ns > self._seen_ns)
        self._seen_ns = max([self._seen_ns, *new])
        return [t_ns + self._clock.ahead_ns for t_ns in new]

    def on_press(self, pressed: Callable[[], None]) -> None:
        self.press = pressed

    def close(self) -> None:
        self._pulses.release()


class SimulatedCamera(PacedCamera):
    """Phase-locked to the others but for `skew_ns`. Its scene is a function of this machine's monotonic clock."""

    sensor = "simulated"

    def __init__(self, clock: SimulatedClock, scene: Callable[[int, Orders], Image], skew_ns: int) -> None:
        super().__init__(clock)
        self._behind_ns = clock.ahead_ns + skew_ns
        self._scene = scene
        self._skew_ns = skew_ns
        self.hung = False  # until it is opened again

    def shared_at(self, t_ns: int) -> int:
        return t_ns - self._behind_ns

    def picture(self, shared_ns: int) -> Image:
        return self._scene(shared_ns + self._skew_ns, self.orders)

    def open(self, orders: Orders) -> None:
        self.hung = False
        super().open(orders)

    @contextmanager
    def capture(self, timeout_s: float) -> Iterator[Exposure]:
        if self.hung:
            time.sleep(timeout_s)
            raise TimeoutError
        with super().capture(timeout_s) as exposure:
            yield exposure
