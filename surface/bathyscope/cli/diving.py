"""A live dive from the first picture to the finished folder, for `live` and `demo`."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import cv2

from bathyscope.calibration import fit_to_pictures, load_calibration
from bathyscope.cli import replay
from bathyscope.console.server import Console
from bathyscope.frames import FrameSet
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Estimate
from bathyscope.outputs.dive_folder import check_free
from bathyscope.session import Session
from bathyscope.settings import make_settings
from bathyscope.sources.live.link import FRESH_S, Link
from bathyscope.sources.live.reduction import scaled_to
from bathyscope.sources.recording import RECORDING
from bathyscope_common import wire
from bathyscope_common.errors import InputError
from bathyscope_common.rig import RigFile
from bathyscope_common.workers import Workers

log = logging.getLogger(__name__)

ADVICE_EVERY_S = 0.5


@dataclass(frozen=True)
class Plan:
    out: Path
    calibrations: Sequence[Path] = ()
    profile: str = "default"
    assignments: Sequence[str] = ()
    standby: bool = False
    seconds: float | None = None
    wait_s: float = 60.0
    host: str = "127.0.0.1"
    port: int = 0
    token: str | None = None
    browser: bool = False


def next_dive(folder: Path) -> Path:
    """Counted, not dated: a Pi does not know the date."""
    numbers = [int(path.name[5:]) for path in folder.glob("dive-*") if path.name[5:].isdecimal()]
    return folder / f"dive-{max(numbers, default=0) + 1:04d}"


def dive(rig: RigFile, plan: Plan, begun: Callable[[Session, Link], None] = lambda session, link: None) -> None:
    check_free(plan.out, overwrite=False)
    make_settings(plan.profile, plan.assignments)  # a mistake should not have to wait for the rig
    calibration = _load_calibration(rig, plan.calibrations)
    with ExitStack() as outer:
        with Link(rig) as link, ExitStack() as stack:
            print("Waiting for the rig...", flush=True)
            frames = link.first_frames(plan.wait_s)
            readout_ms = next(frame.camera.readout_ms for frame in frames if frame)
            settings = make_settings(plan.profile, plan.assignments, {"readout_ms": readout_ms})
            sizes = [frame.size if frame else None for frame in frames]
            calibration = fit_to_pictures(scaled_to(calibration, sizes), sizes)
            session = outer.enter_context(Session(calibration, settings, plan.out))
            outer.enter_context(replay.stopping_on_interrupt(session))
            console = stack.enter_context(Console(session, link, plan.host, plan.port, plan.token))
            stack.enter_context(_autopilot(rig, session, link))
            stack.enter_context(_advising(rig, session, link))
            stack.enter_context(_recording(link, plan.standby))
            link.record_to(plan.out / RECORDING)
            console.announce(browser=plan.browser)
            begun(session, link)
            _follow(session, link, plan.seconds)
        print("Finishing the map...", flush=True)
        summary = session.finish()
    replay.print_summary(summary, plan.out)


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


def _follow(session: Session, link: Link, seconds: float | None) -> None:
    end_s = time.monotonic() + (math.inf if seconds is None else seconds)
    news = _News()
    while not session.stopping and time.monotonic() < end_s:
        if frame := link.take(0.2):
            for notice in session.step(frame).notices:
                log.warning("%s", notice)
        news.tell(link.status())
    if link.skipped:
        log.warning("%d frame sets were passed over to keep up; they are recorded, and `run` maps them", link.skipped)


class _News:
    """Says on the terminal, once each time, what goes wrong with a Pi."""

    def __init__(self) -> None:
        self._told: dict[str, set[str]] = {}

    def tell(self, reports: list[wire.Report]) -> None:
        for report in reports:
            lost = report.status is None or (report.age_s or 0) > FRESH_S
            warnings = ("no link",) if lost or report.status is None else report.status.warnings
            kinds = {"".join(filter(str.isalpha, words)): words for words in warnings}  # whatever their figures
            for kind in kinds.keys() - self._told.get(report.name, set()):
                log.warning("%s: %s", report.name, "".join(filter(str.isprintable, kinds[kind])))
            self._told[report.name] = set(kinds)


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


@contextmanager
def _autopilot(rig: RigFile, session: Session, link: Link) -> Iterator[None]:
    if rig.autopilot is None:
        yield
        return
    from bathyscope.outputs.mavlink import Autopilot, body_from_mount

    vehicle, sense = rig.autopilot, session.survey.sense
    mount = body_from_mount(vehicle.mount_rpy_deg, vehicle.mount_position_m)
    with Autopilot(
        vehicle.endpoint, mount, sense, pressure_sensor=vehicle.pressure_sensor, now_ns=link.now_ns
    ) as autopilot:
        session.listeners.insert(0, autopilot)  # it is the one that cannot wait
        yield


@contextmanager
def _advising(rig: RigFile, session: Session, link: Link) -> Iterator[None]:
    latest: list[Estimate] = []

    def listen(frame: FrameSet, estimate: Estimate) -> None:
        latest[:] = [estimate]

    def advise() -> None:
        period_ns = max((orders.period_ns for orders in link.orders()), default=0)
        # With no new frames, silence lets the monitor show its guidance as stale.
        if latest and link.now_ns() - latest[0].t_ns < period_ns + 1.5e9:
            link.advise(_advice(session, latest[0]))

    workers = Workers()
    if any(camera.monitor for camera in rig.camera):
        session.listeners.append(listen)
        workers.repeat("advise", advise, ADVICE_EVERY_S)
    try:
        yield
    finally:
        workers.stop()


def _advice(session: Session, estimate: Estimate) -> wire.Advice:
    guidance, done = session.survey.guidance(), session.survey.chart().share_done
    return wire.Advice(
        instruction=guidance.instruction.value,
        bearing_deg=None if guidance.bearing_deg is None else float(guidance.bearing_deg),
        distance_m=None if guidance.distance_m is None else float(guidance.distance_m),
        done=None if done is None else float(done),
        min_sharpness=float(estimate.thresholds.sharpness),
        min_lightness=float(estimate.thresholds.lightness),
        minimap=cv2.imencode(".png", session.survey.mini_map())[1].tobytes(),
    )
