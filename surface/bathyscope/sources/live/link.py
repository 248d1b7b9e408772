"""The surface's end of the tether: hears every agent, pairs their frames, and carries orders and advice back."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Self

import zmq

from bathyscope.failures import LINK, FailureLog
from bathyscope.frames import FrameSet, PassedOverSet
from bathyscope.sources.live.pairing import Pairer, ShotSet, StampedShot
from bathyscope.sources.live.recorder import Recorder
from bathyscope_common import sockets, wire
from bathyscope_common.errors import InputError
from bathyscope_common.keys import load_keys
from bathyscope_common.rig import CameraSettings, RigFile, load_rig
from bathyscope_common.schema import Invalid
from bathyscope_common.workers import Workers

FRESH_S = 3.0  # a Pi that has been silent for longer is lost; an order that is older is not sent again
_RESEND_S = 0.25
_MAX_PASSED_OVER = 10_000  # sets remembered between two takes, so that a link that nobody reads does not grow


@dataclass
class _Pi:
    settings: CameraSettings
    stream: sockets.Subscription
    commands: sockets.Socket
    offset: sockets.ClockOffset = field(default_factory=sockets.ClockOffset)
    heard: tuple[wire.Status, float] | None = None
    frame: wire.FrameMessage | None = None
    lost: int = 0

    def report(self) -> wire.Report:
        status, heard_s = self.heard or (None, None)
        age_s = None if heard_s is None else time.monotonic() - heard_s
        return wire.Report(self.settings.name, status, age_s, self.lost, self.stream.rejects.count)


class Link:
    """A context manager. Its methods may be called from any thread; the sockets stay on its own."""

    def __init__(self, rig: RigFile, full_size: bool = False, failures: FailureLog | None = None) -> None:
        """With `failures`, an error on its thread goes there, and the link carries on. Otherwise `wait` raises it."""
        self.rig, self._failures = rig, failures
        self.cameras = len(rig.camera)
        self._full_size = full_size
        self._keys = load_keys(Path(rig.keys))
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
        self._names = [camera.name for camera in rig.camera]
        self._pairer = Pairer(self._names, rig.capture.max_skew_ms)
        self._recorder: Recorder | None = None
        self._since_ns = 0
        self._ordered: tuple[wire.Orders, float] | None = None
        self._advice: deque[wire.Advice] = deque(maxlen=1)
        self._newest: ShotSet | None = None
        self._passed_over: deque[PassedOverSet] = deque(maxlen=_MAX_PASSED_OVER)  # since the last that was taken
        self._changed = threading.Condition()
        self._workers = Workers(partial(failures.report, LINK) if failures else None)
        self.skipped = 0  # sets that a newer one overtook while they waited for the odometry

    def __enter__(self) -> Self:
        self._context: sockets.Context = zmq.Context()
        self._pis = [
            _Pi(
                camera,
                sockets.Subscription(self._context, camera.name, camera.stream_address, self._keys),
                self._dial(camera),
            )
            for camera in self.rig.camera
        ]
        self._workers.start("link", self._run)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._workers.stop()
        finally:
            self._context.destroy(linger=0)
            if self._recorder:
                self._recorder.close()

    def now_ns(self) -> int:
        """The clock of the frames: the wall clock as it was at the start, which then never steps."""
        return time.monotonic_ns() + self._epoch_ns

    def record_to(self, folder: Path) -> None:
        """What is exposed from now on. No earlier set is given out any more, so a replay sees the same ones."""
        with self._changed:
            self._newest = None
            self._passed_over.clear()
            self.skipped = 0
            self._since_ns = self.now_ns()
            self._recorder = Recorder(folder, self._names, self.rig.storage.reserve_mb, self._failures or FailureLog())

    def first_frames(self, timeout_s: float) -> list[wire.FrameMessage | None]:
        """Waits for a picture from any camera, and then a little for the rest."""

        def frames() -> list[wire.FrameMessage | None]:
            return [pi.frame for pi in self._pis]

        if not self.wait(lambda: any(frames()), timeout_s):
            raise InputError(self._why_silent(timeout_s))
        self.wait(lambda: all(frames()), 1.0 + 1 / self.rig.capture.rate_hz)
        return frames()

    def _why_silent(self, timeout_s: float) -> str:
        for report in self.status():
            if report.status:
                cause = "; ".join(report.status.warnings) or "check its trigger"
                return f"{report.name} answers, but sends no pictures: {cause}"
        hosts = ", ".join(f"{camera.name} at {camera.host}" for camera in self.rig.camera)
        return (
            f"no Pi answered in {timeout_s:g} s ({hosts}); check the tether, this computer's address,"
            " and that the Pis have this rig's keys"
        )

    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """For something that the link's news may bring about."""
        with self._changed:
            self._changed.wait_for(lambda: condition() or self._workers.stopping.is_set(), timeout_s)
        self._workers.check()
        return bool(condition())

    def take(self, timeout_s: float) -> FrameSet | None:
        """The newest set that has not been taken yet. It lists those that it overtook."""
        self.wait(lambda: self._newest, timeout_s)
        with self._changed:
            newest, self._newest = self._newest, None
            passed_over = tuple(self._passed_over)
            self._passed_over.clear()
        return replace(newest.frame_set(), passed_over=passed_over) if newest else None

    def __iter__(self) -> Iterator[FrameSet]:
        while not self._workers.stopping.is_set():
            if frame := self.take(0.5):
                yield frame

    def status(self) -> list[wire.Report]:
        return [pi.report() for pi in self._pis]

    def orders(self) -> list[wire.Orders]:
        """What each Pi that is in touch is doing."""
        return [each.status.orders for each in self.status() if each.status and (each.age_s or 0) < FRESH_S]

    def command(
        self,
        recording: bool | None = None,
        rate_hz: float | None = None,
        exposure_us: int | None = None,
        gain: float | None = None,
    ) -> None:
        with self._changed:
            if not (known := self.orders()):
                raise InputError("no Pi is in touch, so nothing was changed; check the tether")
            try:
                orders = max(known + self._unconfirmed()).revised(time.time_ns(), recording, rate_hz, exposure_us, gain)
            except Invalid as error:
                raise InputError(str(error)) from None
            self._ordered = orders, time.monotonic()

    def _unconfirmed(self) -> list[wire.Orders]:
        ordered = self._ordered
        return [ordered[0]] if ordered and time.monotonic() - ordered[1] < FRESH_S else []

    def advise(self, advice: wire.Advice) -> None:
        self._advice.append(advice)

    def _dial(self, camera: CameraSettings) -> sockets.Socket:
        return sockets.connect(self._context, zmq.DEALER, camera.command_address, self._keys)

    def _run(self) -> None:
        sent, sent_s = self._ordered, 0.0
        while not self._workers.stopping.is_set():
            poller = zmq.Poller()
            for pi in self._pis:
                poller.register(pi.stream.socket, zmq.POLLIN)
            poller.poll(40)
            for position, pi in enumerate(self._pis):
                self._receive(position, pi)
            self._deliver()
            if sent is not self._ordered or time.monotonic() - sent_s > _RESEND_S:
                sent, sent_s = self._ordered, time.monotonic()
                self._send()

    def _receive(self, position: int, pi: _Pi) -> None:
        for message in pi.stream.receive():
            if isinstance(message, wire.Status):
                pi.offset.observe(message.boot, message.sent_ns, self.now_ns())
                pi.heard = message, time.monotonic()
            elif message.camera.position != position:
                pi.stream.rejects.add("its rig file lists the cameras in another order; copy this one to every Pi")
            elif message.info.t_ns > message.sent_ns + wire.SENSOR_PERIOD_NS:
                pi.stream.rejects.add("it was exposed after it was sent")
            else:
                self._add_frame(position, pi, message)
        if pi.stream.renew_if_silent():
            pi.commands.close()
            pi.commands = self._dial(pi.settings)

    def _add_frame(self, position: int, pi: _Pi, frame: wire.FrameMessage) -> None:
        info = frame.info
        pi.offset.observe(info.boot, frame.sent_ns, self.now_ns())
        if self._full_size and frame.reduction > 1:
            return
        if pi.frame and pi.frame.info.run == info.run:
            pi.lost += max(0, info.number - pi.frame.info.number - 1)
        pi.frame = frame
        recorder, name = self._recorder, ""
        if recorder and info.t_ns + pi.offset.ns >= self._since_ns:
            name = recorder.add(position, frame, pi.offset.ns)
        self._pairer.add(StampedShot(position, info, pi.offset.ns, name, frame.jpeg), self.now_ns())

    def _deliver(self) -> None:
        with self._changed:
            for shot_set in self._pairer.ready(self.now_ns()):
                if shot_set.t_ns >= self._since_ns:
                    if self._newest is not None:
                        self.skipped += 1
                        self._passed_over.append(self._newest.passed_over())
                    self._newest = shot_set
            self._changed.notify_all()

    def _send(self) -> None:
        advice = self._advice.pop() if self._advice else None
        for pi in self._pis:
            for orders in self._unconfirmed():
                sockets.send(pi.commands, orders)
            if advice and pi.settings.monitor:
                sockets.send(pi.commands, advice)
            if self._full_size:
                sockets.send(pi.commands, wire.FullSize())


@contextmanager
def open_live(rig_file: Path, full_size: bool = False) -> Iterator[Link]:
    """A rig's frame sets, without end. The newest wins, and nothing is recorded here."""
    with Link(load_rig(rig_file), full_size) as link:
        link.first_frames(timeout_s=10)
        yield link
