"""What `bathyscope run` checks, says and listens for while a session replays footage."""

import logging
import math
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.odometry.results import Estimate
from bathyscope.outputs.dive_folder import check_free, read_json
from bathyscope.outputs.map_page import area_text, length_text
from bathyscope.session import Session
from bathyscope.sources.dive_inputs import read_inputs
from bathyscope_common.errors import InputError

if TYPE_CHECKING:
    from bathyscope.odometry.odometry import Odometry

log = logging.getLogger(__name__)

_YEAR_NS = 365 * 86_400 * 10**9  # times below it are elapsed, and above it dates
_MOST_FAULTS = 10  # on the terminal; frames.csv has them all


def check_arguments(inputs: Sequence[Path], out: Path, rate_hz: float | None, overwrite: bool) -> None:
    """What can be refused before any footage is opened."""
    if rate_hz is not None and not (math.isfinite(rate_hz) and rate_hz > 0):
        raise InputError(f"--rate {rate_hz:g} is no rate; give the frames a second, above 0")
    if any(out.resolve() == path.resolve() for path in inputs):
        raise InputError(f"{out} is both an input and the output; choose another --out")
    check_free(out, overwrite)


def origin(inputs: Sequence[Path], rate_hz: float | None, mono: bool, depth_log: Path | None) -> dict[str, Any]:
    """The content of inputs.json. A dive that is run again passes on its own, so that the new one does not need it."""
    if len(inputs) == 1 and (before := read_inputs(inputs[0])):
        logged = read_json(inputs[0] / "inputs.json").get("depth_log")
        depth_log = depth_log or (inputs[0] / logged if isinstance(logged, str) else None)
        inputs, rate_hz, mono = before.paths, rate_hz or before.rate_hz, mono or before.mono
    paths = [str(path.absolute()) for path in inputs]
    return {"inputs": paths, "rate_hz": rate_hz, "mono": mono, "depth_log": depth_log and str(depth_log.absolute())}


@contextmanager
def stopping_on_interrupt(session: Session) -> Iterator[None]:
    """Ctrl-C or SIGTERM ends the dive between two frames. A second one ends the process, and the dive still opens."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()

    def stop(*_: object) -> None:
        session.stop()
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)

    before = [signal.signal(number, stop) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


class Commentary(ExitStack):
    """A session's listener: warnings for faults and notices, and on a terminal a progress bar."""

    def __init__(self, count: int | None) -> None:
        super().__init__()
        self._faults, self._progress = 0, None
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
            state = progress.TextColumn("{task.description}", markup=False)
            bar = progress.Progress(*columns, state, console=Console(stderr=True), transient=True, refresh_per_second=5)
            plain = sys.stderr
            self._progress = self.enter_context(bar), bar.add_task("starting", total=count)
            for handler in logging.getLogger().handlers:  # so that warnings scroll above the bar, and not through it
                if isinstance(handler, logging.StreamHandler) and handler.stream is plain:
                    self.callback(handler.setStream, plain)
                    handler.setStream(sys.stderr)
        self.callback(self._count_faults)

    def __call__(self, frame: FrameSet, estimate: Estimate) -> None:
        for fault in frame.faults:
            self._faults += 1
            if self._faults <= _MOST_FAULTS:
                log.warning("frame %d: %s", estimate.index, fault)
        for notice in estimate.notices:
            log.warning("frame %d: %s", estimate.index, notice)
        if self._progress:
            bar, task = self._progress
            bar.update(task, advance=1, description=": ".join(filter(None, (estimate.state, estimate.reason))))

    def _count_faults(self) -> None:
        if self._faults > _MOST_FAULTS:
            log.warning("%d more pictures were missing or corrupt; frames.csv lists them", self._faults - _MOST_FAULTS)


class DepthLog:
    """A log of pressure depth, or none."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._met = path, False
        if path is not None:
            from bathyscope.sources.depth_log import read_depth_log

            self._t_ns, self._depth_m = read_depth_log(path)

    def sensed(self, frames: Iterable[FrameSet], session: Session) -> Iterator[FrameSet]:
        """The same frames, with the survey told the depth of each."""
        for index, frame in enumerate(frames):
            if self._path is not None and index == 0 and self._t_ns[-1] < _YEAR_NS < frame.t_ns:
                log.warning("%s has no dates; its time counts from the first frame", self._path)
                self._t_ns = self._t_ns + frame.t_ns
            if self._path is not None and self._t_ns[0] <= frame.t_ns <= self._t_ns[-1]:
                after = int(np.searchsorted(self._t_ns, frame.t_ns))
                around = slice(max(after - 1, 0), after + 1)
                depth_m = np.interp(0, self._t_ns[around] - frame.t_ns, self._depth_m[around])
                session.survey.sense(frame.t_ns, depth_m=float(depth_m))
                self._met = True
            yield frame

    def give_scale(self, odometry: "Odometry") -> None:
        if self._path is None:
            return
        trajectory = odometry.trajectory()
        if not trajectory.metric:
            from bathyscope.survey.depth_scale import scale_from_depth

            scale = scale_from_depth(trajectory, self._t_ns, self._depth_m)
            if scale.factor is None:
                log.warning("%s gives no scale: %s", self._path, scale.reason)
            else:
                odometry.rescale(scale.factor)
        elif not self._met:
            log.warning("%s has no depth at the time of any frame; put it on the footage's clock", self._path)


def print_summary(summary: dict[str, Any], out: Path) -> None:
    metric, gaps = summary["metric"], summary["gaps"]
    if not summary["posed"]:
        log.warning("no frame could be located; %s gives each one's reason", out / "frames.csv")
    if summary["segments"] > 1:
        log.warning("the map is in %d pieces; all but the first are placed by prediction", summary["segments"])
    lines = [
        *["Stopped early; what was done is kept."] * (summary["ending"] == "stopped"),
        f"Located {summary['posed']} of {summary['frames']} frames, over {length_text(summary['path_m'], metric)}.",
        f"Seen: {area_text(summary['covered_m2'], metric, plain=True)}. "
        f"Done: {area_text(summary['done_m2'], metric, plain=True)}. Gaps: {len(gaps)}"
        + (f", the largest {area_text(gaps[0]['area_m2'], metric, plain=True)}." if gaps else "."),
        *["No scale: a unit is about the range at the start. For metres, --set start_range_m=R or --depth-log."]
        * (not metric),
        f"Report: {out / 'report.html'}",
    ]
    print("\n".join(lines).encode(sys.stdout.encoding or "utf-8", "replace").decode(sys.stdout.encoding or "utf-8"))
