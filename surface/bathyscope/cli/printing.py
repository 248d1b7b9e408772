"""What `run`, `live` and `demo` say on the terminal, during a dive and after it."""

import logging
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bathyscope.frames import FrameSet
from bathyscope.odometry.results import Estimate
from bathyscope.report.pictures import describe_camera_fault, is_often_partial
from bathyscope.survey.units import format_area, format_length, why_no_scale
from bathyscope_common.photo_quality import Verdict

log = logging.getLogger(__name__)

_MAX_FAULTS = 10  # on the terminal; frames.csv has them all


class ReplayProgress(ExitStack):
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
            plain = sys.stderr  # entering the bar replaces it
            self._progress = self.enter_context(bar), bar.add_task("starting", total=count)
            for handler in logging.getLogger().handlers:  # so that warnings scroll above the bar, and not through it
                if isinstance(handler, logging.StreamHandler) and handler.stream is plain:
                    self.callback(handler.setStream, plain)
                    handler.setStream(sys.stderr)
        self.callback(self._count_faults)

    def __call__(self, frame: FrameSet, estimate: Estimate) -> None:
        for fault in frame.faults:
            self._faults += 1
            if self._faults <= _MAX_FAULTS:
                log.warning("frame %d: %s", estimate.index, fault)
        for notice in estimate.notices:
            log.warning("frame %d: %s", estimate.index, notice)
        if self._progress:
            bar, task = self._progress
            bar.update(task, advance=1, description=": ".join(filter(None, (estimate.state, estimate.reason))))

    def _count_faults(self) -> None:
        if self._faults > _MAX_FAULTS:
            log.warning("%d more pictures were missing or corrupt; frames.csv lists them", self._faults - _MAX_FAULTS)


def _print_spoilt(summary: dict[str, Any]) -> None:
    counts = summary["verdicts"]
    spoilt = [f"{n} {each.words}" for each in Verdict if each is not Verdict.GOOD and (n := counts[each.key])]
    for key, number in summary["partly_spoilt"].items():
        if is_often_partial(number, sum(counts.values())):
            spoilt.append(f"{number} {Verdict[key.upper()].partial_words}")
    if spoilt:
        print(f"Spoilt pictures: {', '.join(spoilt)}.")
    for each in summary["camera_faults"]:
        print(describe_camera_fault(each["camera"], Verdict[each["verdict"].upper()], each["frames"]))


def print_summary(summary: dict[str, Any], out: Path) -> None:
    metric, gaps = summary["metric"], summary["gaps"]

    def area(area_m2: float) -> str:
        return format_area(area_m2, metric, ascii_only=True)

    if not summary["posed"]:
        log.warning("no frame could be located; %s gives each one's reason", out / "frames.csv")
    if summary["segments"] > 1:
        log.warning("the map is in %d pieces; only the main one counts as done", summary["segments"])
    if summary["ending"] == "stopped":
        print("Stopped early; what was done is kept.")
    print(f"Located {summary['posed']} of {summary['frames']} frames, over {format_length(summary['path_m'], metric)}.")
    largest = f", the largest {area(gaps[0]['area_m2'])}" if gaps else ""
    print(f"Seen: {area(summary['covered_m2'])}. Done: {area(summary['done_m2'])}. Gaps: {len(gaps)}{largest}.")
    _print_spoilt(summary)
    if not summary["coverage_complete"]:
        print("Those figures may be short or wrong, since part of the program failed. `bathyscope run` maps it again.")
    if summary["failures"]:
        print(f"Failed: {', '.join(dict.fromkeys(each['part'] for each in summary['failures']))}. See failures.json.")
    if not metric:
        has_range = summary["start_range_m"] is not None
        remedy = "join the pieces, or use --depth-log" if has_range else "--set start_range_m=R or --depth-log"
        print(f"No scale: {why_no_scale(has_range)}. A unit is about the range at its start. For metres, {remedy}.")
    encoding = sys.stdout.encoding or "utf-8"  # a folder's name may hold what the terminal cannot show
    print(f"Report: {out / 'report.html'}".encode(encoding, "replace").decode(encoding))
