"""One camera's agent: the parts, their threads, and the status that sums them up.

edge -> capture -> encode -> card -> network
                      |
                   monitor
"""

import logging
import signal
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal

import cv2

from bathyscope_common import store, wire
from bathyscope_common.keys import load_keys
from bathyscope_common.rig import RigFile
from bathyscope_common.workers import Workers
from bathyscope_edge import health, monitor
from bathyscope_edge.capture import Capture
from bathyscope_edge.card import Card
from bathyscope_edge.devices import Devices
from bathyscope_edge.network import AgentServer
from bathyscope_edge.peers import Peers, Skew
from bathyscope_edge.pipeline import Pipeline
from bathyscope_edge.service import Service
from bathyscope_edge.state import AgentState
from bathyscope_edge.trigger.pulses import PwmPulser, SoftwarePulser

log = logging.getLogger(__name__)

MONITOR_EVERY_S = 0.5  # each overlay costs a framebuffer and a synchronous commit


class Agent:
    def __init__(self, rig: RigFile, name: str, devices: Devices, monitor_file: Path | None = None) -> None:
        self._rig, self._position = rig, rig.position(name)
        self._me = rig.camera[self._position]
        self._devices = devices
        self._monitor_file = monitor_file
        self._clock = clock = devices.clock
        self._service, self._workers = Service(), Workers()
        with ExitStack() as stack:
            # The ports come first: they keep a second agent off this camera's store.
            self._network = stack.enter_context(closing(AgentServer(rig, self._me, load_keys(Path(rig.keys)), clock)))
            self._card = Card(rig.storage, name)
            self._state = state = AgentState(self._card.folder, rig.capture, clock)
            self._peers = Peers(rig.camera[0].name)
            self._pipeline = Pipeline(
                rig, self._position, devices.camera, self._card, self._peers, clock.boot, state.run
            )
            self._pulser = self._make_pulser()
            self._capture = Capture(
                rig, devices.camera, devices.gpio, self._pulser, clock, state, self._pipeline.submit
            )
            self._resources = stack.pop_all()
        self._advice: tuple[wire.Advice, int] | None = None
        self._monitor_failed = False
        self._started_ns = clock.monotonic_ns()
        self._status = self._make_status()
        state.on_change = self._network.announce

    def _make_pulser(self) -> SoftwarePulser | PwmPulser | None:
        if self._position or not self._rig.trigger.wired or self._devices.gpio is None:
            return None
        if self._rig.capture.sync == "xtr":
            return PwmPulser(self._rig.trigger.pulse_pin)
        return SoftwarePulser(self._devices.gpio, self._clock, self._state.orders)

    def stop(self) -> None:
        self._workers.stopping.set()

    def stop_on_signals(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self.stop())

    def run(self) -> None:
        """Until `stop`. Frames already captured are stored before it returns."""
        cv2.setNumThreads(1)  # the stages already run side by side
        with self._resources:
            try:
                self._start()
                self._service.notify("READY=1")  # never waits for a laptop or a peer
                while not self._workers.stopping.wait(0.2):
                    doing = "recording" if self._status.recording else "standing by"
                    self._service.report("; ".join((doing, *self._status.warnings)), self._capture.progress_s)
            finally:
                self._service.notify("STOPPING=1")
                try:
                    self._workers.stop()
                finally:
                    self._sync()

    def _start(self) -> None:
        workers = self._workers
        stopping = self._workers.stopping
        pulser = self._pulser
        workers.start("capture", lambda: self._capture.run(stopping))
        workers.start("encode", lambda: self._pipeline.encode_all(stopping))
        workers.start("store", lambda: self._pipeline.store_all(self._network.publish))
        workers.repeat("sync", self._sync, store.SYNC_EVERY_S)
        workers.start("network", lambda: self._network.run(self._renew_status, self._hear, stopping))
        if isinstance(pulser, SoftwarePulser):
            workers.start("pulse", lambda: pulser.run(stopping))
        if self._me.monitor or self._monitor_file:
            workers.repeat("monitor", self._show, MONITOR_EVERY_S)
        if self._devices.gpio is not None:
            self._devices.gpio.on_press(self._state.toggle_recording)

    def _sync(self) -> None:
        self._state.save()
        self._card.sync()

    def _hear(self, message: wire.Message) -> None:
        match message:
            case wire.Orders():
                self._state.hear(message)
            case wire.Status():
                self._peers.hear(message, self._clock.monotonic_ns())
                self._state.hear(message.orders)
            case wire.Advice():
                self._advice = message, self._clock.monotonic_ns()
            case wire.FullSize():
                self._pipeline.reducer.want_full_size()

    def _renew_status(self) -> wire.Status:
        self._status = self._make_status()
        return self._status

    def _make_status(self) -> wire.Status:
        orders = self._state.orders
        card = self._card
        selector = self._capture.selector
        since_ns = self._clock.monotonic_ns() - 3 * (orders.period_ns + 10**9)
        edged = [info for info in list(self._pipeline.recent) if info.edge_ns is not None and info.t_ns > since_ns]
        skew = Skew(0.0, 0.0) if edged and self._position == 0 else self._peers.skew(edged)
        sync: Literal["locked", "skewed", "no trigger", "unmeasured"] = "unmeasured"
        if skew is not None:
            sync = "locked" if abs(skew.exposure_ms) <= self._rig.capture.max_skew_ms else "skewed"
        elif self._rig.trigger.wired and not edged and self._started_ns < since_ns and not self._capture.fault:
            sync = "no trigger"
        level = card.level(orders.rate_hz)
        left_s = card.left_s(orders.rate_hz)
        throttling = health.throttling()
        warnings = (
            self._capture.fault,
            card.fault or {"full": "the card is full", "low": f"card full in {(left_s or 0) // 60:.0f} min"}.get(level),
            sync == "no trigger" and "no trigger; check the wire, and the lead Pi",
            sync == "skewed" and skew and f"{skew.exposure_ms:+.1f} ms out of step with the lead",
            self._rig.capture.sync == "none" and len(self._rig.camera) > 1 and "the sensors are not synchronised",
            self._devices.camera.warning,
            *throttling,
        )
        return wire.Status(
            camera=self._me.name,
            boot=self._clock.boot,
            orders=orders,
            storage_free_bytes=card.free_bytes(),
            storage_left_s=left_s,
            storage=level,
            temperature_c=health.temperature_c(),
            throttling=throttling,
            stored=card.stored,
            dropped=card.refused + self._pipeline.overflowed + selector.missed_frames,
            unsent=self._pipeline.reducer.unsent,
            missed_edges=selector.missed_edges,
            rejected=self._network.rejected,
            sync=sync,
            skew_ms=skew.exposure_ms if skew else None,
            clock_offset_ms=skew.wall_clock_ms if skew else None,
            latest=edged[-1] if edged else None,
            warnings=tuple(words[:250] for words in warnings if words),
            sent_ns=self._clock.monotonic_ns(),
        )

    def _show(self) -> None:
        try:
            overlay = monitor.draw(self._monitor_content())
            self._devices.camera.show(overlay)
            if self._monitor_file:
                monitor.save(overlay, self._pipeline.preview, self._monitor_file)
        except Exception as error:  # no fault of the screen may end the recording
            if not self._monitor_failed:
                log.warning("the monitor cannot be drawn: %s", error)
            self._monitor_failed = True

    def _monitor_content(self) -> monitor.MonitorContent:
        now_ns = self._clock.monotonic_ns()
        recent = self._pipeline.recent
        heard = self._peers.heard
        heard = heard | {self._me.name: (self._status, self._status.sent_ns)}

        def age_s(then_ns: int | None) -> float | None:
            return None if then_ns is None else (now_ns - then_ns) / 1e9

        reports = []
        for camera in self._rig.camera:
            status, heard_ns = heard.get(camera.name, (None, None))
            reports.append(wire.Report(camera.name, status, age_s(heard_ns)))
        advice, advised_ns = self._advice or (wire.Advice(), None)
        frame = recent[-1] if recent else None
        return monitor.MonitorContent(
            orders=self._state.orders,
            reports=tuple(reports),
            frame=frame,
            frame_age_s=age_s(frame.t_ns if frame else None),
            advice=advice,
            advice_age_s=age_s(advised_ns),
            verdict=monitor.steady_verdict(list(recent)),
            partial_fault=monitor.steady_partial_fault(list(recent)),
        )
