"""A live dive from the first picture to the finished folder, for `live` and `demo`."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bathyscope.calibration import fit_to_pictures, load_calibration
from bathyscope.failures import AUTOPILOT_OUTPUT, FailureLog
from bathyscope.geometry.camera import Rig
from bathyscope.runtime.advice import advising
from bathyscope.runtime.session import Session
from bathyscope.runtime.signals import stopping_on_interrupt
from bathyscope.settings import make_settings
from bathyscope.sources.live.link import FRESH_S, Link
from bathyscope.sources.live.reduction import scaled_to
from bathyscope.sources.recording import RECORDING
from bathyscope.storage.folder import check_free
from bathyscope.vehicle.autopilot import Autopilot, body_from_mount
from bathyscope_common import wire
from bathyscope_common.errors import InputError
from bathyscope_common.rig import AutopilotSettings, RigFile

log = logging.getLogger(__name__)

_POLL_S = 0.2  # the longest wait for a frame before the Pis' health and the order to stop are looked at


@dataclass(frozen=True)
class LiveRequest:
    """The arguments of `bathyscope live`, but for the console's."""

    out: Path
    calibrations: Sequence[Path] = ()
    profile: str = "default"
    assignments: Sequence[str] = ()
    standby: bool = False
    seconds: float | None = None
    wait_s: float = 60.0


class LiveDive:
    """Making one checks the request. Entering waits for the rig. Then `track` within `under_way`, and `finish`."""

    link: Link
    session: Session

    def __init__(self, rig: RigFile, request: LiveRequest, on_waiting: Callable[[], None] = lambda: None) -> None:
        self._rig, self._request, self._on_waiting = rig, request, on_waiting
        check_free(request.out, overwrite=False)
        make_settings(request.profile, request.assignments)  # a mistake should not have to wait for the rig
        self._calibration = _load_calibration(rig, request.calibrations)
        self._failures = FailureLog()

    def __enter__(self) -> Self:
        with ExitStack() as stack, ExitStack() as connection:
            self.link = connection.enter_context(Link(self._rig, failures=self._failures))
            self._on_waiting()
            self.session = stack.enter_context(self._start_session())
            stack.enter_context(stopping_on_interrupt(self.session.stop))
            # Last on the stack, so that the link and its recording are closed before the session ends.
            self._connection = stack.enter_context(connection.pop_all())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    @contextmanager
    def under_way(self) -> Iterator[None]:
        """Run all that goes on beside tracking: the autopilot, the diver's advice and the recording."""
        with ExitStack() as stack:
            if self._rig.autopilot is not None:
                autopilot = stack.enter_context(self._autopilot(self._rig.autopilot))
                self.session.listen(autopilot, AUTOPILOT_OUTPUT, first=True)  # since it drops motion that comes late
            if any(camera.monitor for camera in self._rig.camera):
                stack.enter_context(advising(self.session, self.link))
            stack.enter_context(_recording(self.link, self._request.standby))
            self.link.record_to(self._request.out / RECORDING)
            yield

    def track(self) -> None:
        """Step the newest frame set, on the caller's thread, until the time is up or the session is stopped."""
        seconds, link, warnings = self._request.seconds, self.link, _RigWarnings()
        end_s = time.monotonic() + (math.inf if seconds is None else seconds)
        while not self.session.stopping and time.monotonic() < end_s:
            if frame := link.take(_POLL_S):
                for notice in self.session.step(frame).notices:
                    log.warning("%s", notice)
            warnings.log_new(link.status())
        if link.skipped:
            log.warning(
                "%d frame sets were passed over to keep up; they are recorded, and `run` maps them",
                link.skipped,
            )

    def finish(self) -> dict[str, Any]:
        """Leave the rig, write the dive and return its summary."""
        self._connection.close()
        return self.session.finish()

    def _start_session(self) -> Session:
        """The first pictures say what size the stream is, and how slow the shutter."""
        request = self._request
        frames = self.link.first_frames(request.wait_s)
        readout_ms = next(frame.camera.readout_ms for frame in frames if frame)
        settings = make_settings(request.profile, request.assignments, {"readout_ms": readout_ms})
        sizes = [frame.size if frame else None for frame in frames]
        rig = fit_to_pictures(scaled_to(self._calibration, sizes), sizes)
        return Session(rig, settings, request.out, failures=self._failures)

    def _autopilot(self, vehicle: AutopilotSettings) -> Autopilot:
        mount = body_from_mount(vehicle.mount_rpy_deg, vehicle.mount_position_m)
        sense = self.session.survey.sense
        has_range = self.session.settings.start_range_m is not None
        return Autopilot(
            vehicle.endpoint, mount, sense, vehicle.pressure_sensor, self.link.now_ns, self._failures, has_range
        )


def _load_calibration(rig: RigFile, paths: Sequence[Path]) -> Rig:
    if not paths and not Path(rig.calibration).exists():
        raise InputError(
            f"{rig.calibration} does not exist; make it with `bathyscope calibrate`, or give --calibration"
        )
    calibration = load_calibration(*(paths or [Path(rig.calibration)]))
    if len(calibration.cameras) != len(rig.camera):
        raise InputError(
            f"{paths[0] if paths else rig.calibration} has {len(calibration.cameras)} cameras and the rig file"
            f" {len(rig.camera)}; calibrate the whole rig"
        )
    return calibration


class _RigWarnings:
    """Logs what goes wrong with a Pi, once each time that it begins."""

    def __init__(self) -> None:
        self._current: dict[str, set[str]] = {}  # by camera

    def log_new(self, reports: list[wire.Report]) -> None:
        for report in reports:
            status = None if (report.age_s or 0) > FRESH_S else report.status
            warnings = ("no link",) if status is None else status.warnings
            # A warning is known by its letters alone, since its figures change from one report to the next.
            by_kind = {"".join(filter(str.isalpha, warning)): warning for warning in warnings}
            for kind in by_kind.keys() - self._current.get(report.name, set()):
                log.warning("%s: %s", report.name, "".join(filter(str.isprintable, by_kind[kind])))
            self._current[report.name] = set(by_kind)


@contextmanager
def _recording(link: Link, standby: bool) -> Iterator[None]:
    """Stops at the end only what it started, and only if all went well: a diver may still be down."""

    def order(recording: bool) -> bool:
        if link.orders():
            link.command(recording=recording)
        return link.wait(lambda: {each.recording for each in link.orders()} == {recording}, FRESH_S)

    link.wait(link.orders, FRESH_S)
    ours = not standby and not any(orders.recording for orders in link.orders())
    if ours and not order(True):
        log.warning("the rig has not confirmed that it is recording; press Start on the console")
    yield
    if ours and not order(False):
        log.warning("the rig has not confirmed that it has stopped recording")
    elif not ours and any(orders.recording for orders in link.orders()):
        log.warning("the rig is still recording, since this command did not start it")
