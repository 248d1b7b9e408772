"""What the console shows: a dive under way, or one that is over, at any of its frames."""

import time
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from itertools import groupby
from threading import Lock
from typing import Any, NamedTuple

from bathyscope.console.pace import PaceMonitor
from bathyscope.failures import CONSOLE, DISK, LIVE_MAP, Failure, FailureLog
from bathyscope.frames import FrameSet, Picture
from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Estimate, State
from bathyscope.report.failures import doubted
from bathyscope.report.verdict import SiteVerdict
from bathyscope.report.words import STATE_COLOURS, UNSURE_COLOUR
from bathyscope.runtime.session import Session
from bathyscope.sources import load_picture
from bathyscope.storage.dive import Dive
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.plan.situation import Situation
from bathyscope.survey.records import FrameRecord
from bathyscope_common.guidance import Guidance


class FeedOptions(NamedTuple):
    drawing_share: float = 0.15  # of the time, at most, goes to bringing a live map up to date, however many tabs ask
    max_rest_s: float = 2.0  # between drawings, so that one slow one does not freeze the map
    chart_wait_s: float = 0.2  # the instruments wait this long for the map, then go on without it
    recent_frames: int = 8  # kept with their pictures, for a page that is a little behind
    notices_shown: int = 20
    faults_shown: int = 3  # they come in floods, and frames.csv has them all


OPTIONS = FeedOptions()


@dataclass(frozen=True)
class LogLine:
    t_s: float
    words: str
    notice: bool  # from the odometry, or a failure; otherwise a fault in the input


@dataclass(frozen=True, eq=False)
class FeedSnapshot:
    estimate: Estimate | None = None  # of the frame on show
    t_s: float = 0.0  # since the first frame
    age_s: float = 0.0  # since it arrived
    situation: Situation | None = None
    guidance: Guidance = field(default_factory=Guidance)
    target: Array | None = None
    log: list[LogLine] = field(default_factory=list)
    outage: Failure | None = None  # why the map and the guidance are not being kept up
    disk_failure: Failure | None = None  # why the dive is not being written
    tracked_share: float | None = None  # of the latest frame sets, while the laptop is behind


@dataclass(frozen=True, eq=False)
class _SurveyState:
    """One reading of the survey, which all tabs share."""

    chart: Chart | None = None  # the last that could be drawn
    situation: Situation | None = None
    guidance: Guidance = field(default_factory=Guidance)
    target: Array | None = None
    good_until: float = 0.0


def _newest_first(notices: Iterable[LogLine], faults: Iterable[LogLine]) -> list[LogLine]:
    """A fault that comes with every frame stands once, at its latest."""
    latest_faults = {fault.words: fault for fault in faults}.values()
    return sorted([*notices, *latest_faults], key=lambda line: line.t_s)[::-1]


def _failure_lines(failures: Iterable[Failure], seconds: Callable[[int], float]) -> list[LogLine]:
    return [LogLine(0.0 if each.t_ns is None else seconds(each.t_ns), each.words, notice=True) for each in failures]


def _until(log: list[LogLine], t_s: float) -> list[LogLine]:
    return log[: bisect_right(log, t_s, key=lambda line: line.t_s)]


def _load(names: tuple[str, ...], camera: int) -> Picture | None:
    return load_picture(names[camera]) if camera < len(names) and names[camera] else None


class LiveFeed:
    live = True

    def __init__(self, session: Session) -> None:
        self.survey, self.failures, self._session = session.survey, session.failures, session
        self._lock = Lock()  # all that the stepping thread ever waits for
        self._latest: tuple[Estimate, float, float] | None = None  # with its t_s, and when it arrived
        self._recent: deque[tuple[int, FrameSet]] = deque(maxlen=OPTIONS.recent_frames)
        self._names: dict[int, tuple[str, ...]] = {}
        self._notices: deque[LogLine] = deque(maxlen=OPTIONS.notices_shown)
        self._faults: deque[LogLine] = deque(maxlen=OPTIONS.faults_shown)
        self._pace = PaceMonitor()
        self._reader = ThreadPoolExecutor(1, "console-survey")
        self._state = _SurveyState()
        self._read_survey()
        self._reading: Future[_SurveyState] | None = None
        session.listen(self._on_frame, CONSOLE)

    def close(self) -> None:
        self._session.listeners.remove(self._on_frame)
        self._reader.shutdown()

    def snapshot(self, at: int | None = None) -> FeedSnapshot:
        state = self._fresh_state(OPTIONS.chart_wait_s)
        failed, outage = _failure_lines(self.failures.all(), self.seconds), self._outage()
        with self._lock:
            if self._latest is None:
                return FeedSnapshot(log=failed[::-1])
            estimate, t_s, arrived = self._latest
            log = _newest_first([*self._notices, *failed], self._faults)
            tracked_share = self._pace.tracked_share
        now = _SurveyState() if outage else state
        age_s, disk_failure = time.monotonic() - arrived, self.failures.failing(DISK)
        return FeedSnapshot(
            estimate, t_s, age_s, now.situation, now.guidance, now.target, log, outage, disk_failure, tracked_share
        )

    def chart(self, at: int | None = None) -> Chart:
        return self._fresh_state(None).chart or self.survey.chart()

    def qualify(self, verdict: SiteVerdict) -> SiteVerdict:
        """A chart's verdict, in the light of what has failed."""
        if outage := self._outage():
            return SiteVerdict("unknown", f"The map is not being updated: the {outage.part} has failed")
        return doubted(verdict, self.failures.all())

    def edited(self) -> None:
        """Whoever changed a marker or the area sees it in the very next chart."""
        reading = self._reader.submit(self._read_survey)
        with self._lock:
            self._reading = reading

    def picture(self, frame: int, camera: int) -> Picture | None:
        with self._lock:
            recent, names = dict(self._recent).get(frame), self._names.get(frame, ())
        if recent is None:
            return _load(names, camera)
        return recent.pictures[camera] if camera < len(recent.pictures) else None

    def seconds(self, t_ns: int) -> float:
        start_ns = self._session.start_ns
        return 0.0 if start_ns is None else (t_ns - start_ns) / 1e9

    def timeline(self) -> dict[str, Any]:
        return {"t_s": [], "spans": []}

    def _outage(self) -> Failure | None:
        return self._session.outage or self.failures.failing(LIVE_MAP)

    def _on_frame(self, frame: FrameSet, estimate: Estimate) -> None:
        t_s = self.seconds(estimate.t_ns)
        with self._lock:
            self._latest = estimate, t_s, time.monotonic()
            self._pace.update(frame)
            self._recent.append((estimate.index, frame))
            self._names[estimate.index] = tuple(picture.name if picture else "" for picture in frame.pictures)
            self._notices.extend(LogLine(t_s, words, notice=True) for words in estimate.notices)
            self._faults.extend(LogLine(t_s, words, notice=False) for words in frame.faults)

    def _fresh_state(self, timeout_s: float | None) -> _SurveyState:
        """After a loop closes, a large map takes seconds to redraw; that must not look like a dead link."""
        with self._lock:
            if self._reading is None or (self._reading.done() and time.monotonic() >= self._state.good_until):
                self._reading = self._reader.submit(self._read_survey)
            reading = self._reading
        return reading.result() if wait([reading], timeout_s).done else self._state

    def _read_survey(self) -> _SurveyState:
        began, survey = time.thread_time(), self.survey
        state = _SurveyState(self._state.chart)
        with self.failures.guard(LIVE_MAP):
            chart, guidance, situation = survey.chart(), survey.guidance(), survey.situation()
            state = _SurveyState(chart, situation, guidance, survey.target)
        rest_s = min((time.thread_time() - began) / OPTIONS.drawing_share, OPTIONS.max_rest_s)
        self._state = replace(state, good_until=time.monotonic() + rest_s)
        return self._state


class StoredFeed:
    live = False

    def __init__(self, dive: Dive) -> None:
        self.survey, self._rows, self._trajectory = dive.survey, dive.frames, dive.trajectory
        self._notices = [LogLine(self.seconds(row.t_ns), words, True) for row in self._rows for words in row.notices]
        self._faults = [LogLine(self.seconds(row.t_ns), words, False) for row in self._rows for words in row.faults]
        self.failures, self._dive_failures = FailureLog(), dive.failures  # the console's own, and the dive's
        self._notices = sorted(self._notices + _failure_lines(dive.failures, self.seconds), key=lambda line: line.t_s)
        if self._rows and not dive.finished:
            ending = "the dive was cut short here, and has had no final adjustment"
            self._notices.append(LogLine(self.seconds(self._rows[-1].t_ns), ending, True))
        self.survey.chart()  # the first drawing is the slow one, so it is done before any page asks

    def close(self) -> None:
        pass

    def snapshot(self, at: int | None = None) -> FeedSnapshot:
        if not self._rows:
            return FeedSnapshot()
        row = self._row(at)
        t_s = self.seconds(row.t_ns)
        notices, faults = _until(self._notices, t_s), _until(self._faults, t_s)
        log = _newest_first(notices[-OPTIONS.notices_shown :], faults[-OPTIONS.faults_shown :])
        return FeedSnapshot(row, t_s, situation=self.survey.situation(row.t_ns), log=log)

    def chart(self, at: int | None = None) -> Chart:
        return self.survey.chart(None if at is None or not self._rows else self._row(at).t_ns)

    def qualify(self, verdict: SiteVerdict) -> SiteVerdict:
        return doubted(verdict, self._dive_failures)

    def edited(self) -> None:
        pass

    def picture(self, frame: int, camera: int) -> Picture | None:
        return _load(self._rows[frame].pictures, camera) if frame < len(self._rows) else None

    def seconds(self, t_ns: int) -> float:
        return (t_ns - self._rows[0].t_ns) / 1e9 if self._rows else 0.0

    def timeline(self) -> dict[str, Any]:
        """Each frame's time, and the stretches of one state; the untracked ones last, so that they are drawn on top."""
        segments = dict(zip(self._trajectory.index.tolist(), self._trajectory.segment.tolist(), strict=True))

        def state_of(row: FrameRecord) -> tuple[State, bool]:  # one camera's first frames are placed afterwards
            return (State.TRACKING, segments[row.index] != 0) if row.index in segments else (row.state, False)

        spans = []
        for (state, unsure), stretch in groupby(self._rows, state_of):
            frames = [row.index for row in stretch]
            colour = UNSURE_COLOUR if unsure else STATE_COLOURS[state]
            spans.append({"first": frames[0], "last": frames[-1], "state": state, "colour": colour})
        spans.sort(key=lambda span: span["state"] is not State.TRACKING)
        return {"t_s": [self.seconds(row.t_ns) for row in self._rows], "spans": spans}

    def _row(self, at: int | None) -> FrameRecord:
        return self._rows[-1 if at is None else min(at, len(self._rows) - 1)]


Feed = LiveFeed | StoredFeed
