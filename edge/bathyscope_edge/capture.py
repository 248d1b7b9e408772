"""The capture loop: takes the frames that the trigger chooses, and brings a hung camera back."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from bathyscope_common.errors import InputError
from bathyscope_common.rig import RigFile
from bathyscope_common.wire import Orders
from bathyscope_edge.cameras import CameraDriver, CameraFault, Exposure, Image
from bathyscope_edge.clock import Clock
from bathyscope_edge.state import AgentState
from bathyscope_edge.trigger import Gpio
from bathyscope_edge.trigger.pulses import PwmPulser, SoftwarePulser
from bathyscope_edge.trigger.selector import TriggerMatcher

log = logging.getLogger(__name__)

FRAME_TIMEOUT_S = 1.0  # libcamera gives up after this long too, but tells Python nothing
FIRST_FRAME_TIMEOUT_S = 3.0
DRIVER_TIMEOUT_S = 8.0  # to open or close
MAX_FAILURES = 5  # in a row; only a new process makes libcamera look for cameras again


@dataclass(frozen=True)
class Captured:
    exposure: Exposure
    wall_ns: int
    edge_ns: int | None
    orders: Orders
    image: Image


class Capture:
    def __init__(
        self,
        rig: RigFile,
        camera: CameraDriver,
        gpio: Gpio | None,
        pulser: SoftwarePulser | PwmPulser | None,
        clock: Clock,
        state: AgentState,
        deliver: Callable[[Captured], None],
    ) -> None:
        self._camera = camera
        self._gpio = gpio
        self._pulser = pulser
        self._clock = clock
        self._state = state
        self._deliver, sync = deliver, rig.capture.sync
        self.selector = TriggerMatcher(wired=rig.trigger.wired, triggered=sync == "xtr")
        self._waits_on_lead = sync == "xtr" or (sync == "xvs" and rig.trigger.wired and pulser is None)
        self.fault: str | None = None
        self.progress_s = time.monotonic()  # when the loop last turned; waiting for a trigger counts
        self._failures = 0

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                orders = self._follow(None)
                with _or_exit("opening"):
                    self._camera.open(orders)
                self._take_frames(orders, stopping)
            except CameraFault as fault:
                self.fault, self._failures = str(fault), self._failures + 1
                if self._failures == MAX_FAILURES:
                    raise InputError(self.fault) from None
                log.warning("%s; trying again", fault)
            finally:
                with _or_exit("closing"):
                    self._camera.close()
            stopping.wait(0.5 * max(0, self._failures - 1))

    def _take_frames(self, obeyed: Orders, stopping: threading.Event) -> None:
        timeout_s, frame_ns = FIRST_FRAME_TIMEOUT_S, None
        self._hear_edges()
        self.selector.write_off()
        while not stopping.is_set():
            if (orders := self._follow(frame_ns)) != obeyed:
                self._camera.obey(obeyed := orders)
            owed = self.selector.awaits_frame
            try:
                frame_ns = self._take_frame(orders, timeout_s)
            except TimeoutError:
                # A sensor that waits on the lead is hung only if an edge had come before a whole timeout's wait.
                if owed or not self._waits_on_lead:
                    raise CameraFault("the camera gives no frames; check its ribbon") from None
                self._hear_edges()
            timeout_s = FRAME_TIMEOUT_S

    def _take_frame(self, orders: Orders, timeout_s: float) -> int:
        with self._camera.capture(timeout_s) as exposure:
            self._hear_edges()
            wall_ns = self._clock.wall_at(exposure.t_ns)
            if choice := self.selector.choose(exposure.t_ns, wall_ns, orders):
                self._deliver(Captured(exposure, wall_ns, choice.edge_ns, orders, exposure.pixels()))
                self.fault, self._failures = None, 0
            return exposure.t_ns

    def _hear_edges(self) -> None:
        self.selector.hear(self._gpio.edges() if self._gpio else ())

    def _follow(self, frame_ns: int | None) -> Orders:
        self.progress_s = time.monotonic()
        orders = self._state.orders
        if self._pulser:
            self._pulser.follow(orders, frame_ns)
        return orders


@contextmanager
def _or_exit(doing: str) -> Iterator[None]:
    """A call that is stuck in the driver cannot be interrupted, and picamera2's atexit would be stuck as well."""

    def leave() -> None:
        log.critical("the camera is stuck %s; exiting, for systemd to start the agent again", doing)
        os._exit(1)

    timer = threading.Timer(DRIVER_TIMEOUT_S, leave)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
