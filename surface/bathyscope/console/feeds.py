"""What the console shows: a dive under way, or one that is over, at any of its frames."""

import time
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import groupby
from threading import Lock
from typing import Any

from bathyscope.frames import FrameSet, Picture
from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Estimate, State
from bathyscope.outputs.dive import Dive
from bathyscope.outputs.report.words import STATE_COLOURS, UNSURE_COLOUR
from bathyscope.session import Session
from bathyscope.sources import load_picture
from bathyscope.survey.chart import Chart
from bathyscope.survey.readings import Reading
from bathyscope.survey.situation import Situation
from bathyscope_common.guidance import Guidance

_DRAWING_SHARE = 0.15  # of the time, at most, goes to bringing a live map up to date, however many tabs ask
_PATIENCE_S = 0.2  # the instruments wait this long for the map, then go on without it
_NOTICES_SHOWN, _FAULTS_SHOWN = 20, 3


@dataclass(frozen=True)
class Entry:
    t_s: float
    words: str
    notice: bool  # from the odometry; otherwise a fault in the input


@dataclass(frozen=True, eq=False)
class Moment:
    result: Estimate | Reading | None = None  # of the frame on show
    t_s: float = 0.0  # since the first frame
    age_s: float = 0.0  # since it arrived
    situation: Situation | None = None
    guidance: Guidance = field(default_factory=Guidance)
    target: Array | None = None
    log: list[Entry] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Look:
    """One reading of the survey, which all tabs share."""

    chart: Chart
    situation: Situation | None
    guidance: Guidance
    target: Array | None
    good_until: float


def _newest_first(notices: Iterable[Entry], faults: Iterable[Entry]) -> list[Entry]:
    """A fault that comes with every frame stands once, at its latest."""
    return sorted([*notices, *{fault.words: fault for fault in faults}.values()], key=lambda entry: entry.t_s)[::-1]


def _load(names: tuple[str, ...], camera: int) -> Picture | None:
    return load_picture(names[camera]) if camera < len(names) and names[camera] else None


class LiveFeed:
    live = True

    def __init__(self, session: Session) -> None:
        self.survey, self._session = session.survey, session
        self._lock = Lock()  # all that the stepping thread ever waits for
        self._latest: tuple[Estimate, float, float] | None = None  # with its t_s, and when it arrived
        self._start_ns: int | None = None
        self._recent: deque[tuple[int, FrameSet]] = deque(maxlen=8)
        self._names: dict[int, tuple[str, ...]] = {}
        self._notices: deque[Entry] = deque(maxlen=_NOTICES_SHOWN)
        self._faults: deque[Entry] = deque(maxlen=_FAULTS_SHOWN)
        self._reader = ThreadPoolExecutor(1, "console-survey")
        self._look = self._read_survey()
        self._looking: Future[_Look] | None = None
        session.listeners.append(self._hear)

    def close(self) -> None:
        self._session.listeners.remove(self._hear)
        self._reader.shutdown()

    def moment(self, at: int | None = None) -> Moment:
        look = self._fresh_look(_PATIENCE_S)
        with self._lock:
            if self._latest is None:
                return Moment()
            (estimate, t_s, arrived), log = self._latest, _newest_first(self._notices, self._faults)
        return Moment(estimate, t_s, time.monotonic() - arrived, look.situation, look.guidance, look.target, log)

    def chart(self, at: int | None = None) -> Chart:
        return self._fresh_look(None).chart

    def edited(self) -> None:
        """Whoever changed a marker or the area sees it in the very next chart."""
        looking = self._reader.submit(self._read_survey)
        with self._lock:
            self._looking = looking

    def picture(self, frame: int, camera: int) -> Picture | None:
        with self._lock:
            recent, names = dict(self._recent).get(frame), self._names.get(frame, ())
        if recent is None:
            return _load(names, camera)
        return recent.pictures[camera] if camera < len(recent.pictures) else None

    def seconds(self, t_ns: int) -> float:
        return 0.0 if self._start_ns is None else (t_ns - self._start_ns) / 1e9

    def timeline(self) -> dict[str, Any]:
        return {"t_s": [], "spans": []}

    def _hear(self, frame: FrameSet, estimate: Estimate) -> None:
        if self._start_ns is None:
            self._start_ns = estimate.t_ns
        t_s = self.seconds(estimate.t_ns)
        with self._lock:
            self._latest = estimate, t_s, time.monotonic()
            self._recent.append((estimate.index, frame))
            self._names[estimate.index] = tuple(picture.name if picture else "" for picture in frame.pictures)
            self._notices.extend(Entry(t_s, words, notice=True) for words in estimate.notices)
            self._faults.extend(Entry(t_s, words, notice=False) for words in frame.faults)

    def _fresh_look(self, patience_s: float | None) -> _Look:
        """After a loop closes, a large map takes seconds to redraw; that must not look like a dead link."""
        with self._lock:
            if self._looking is None or (self._looking.done() and time.monotonic() >= self._look.good_until):
                self._looking = self._reader.submit(self._read_survey)
            looking = self._looking
        return looking.result() if wait([looking], patience_s).done else self._look

    def _read_survey(self) -> _Look:
        began, survey = time.thread_time(), self.survey
        chart, guidance, situation = survey.chart(), survey.guidance(), survey.situation()
        rest_s = min((time.thread_time() - began) / _DRAWING_SHARE, 2.0)
        self._look = _Look(chart, situation, guidance, survey.target, time.monotonic() + rest_s)
        return self._look


class Replay:
    live = False

    def __init__(self, dive: Dive) -> None:
        self.survey, self._rows, self._trajectory = dive.survey, dive.frames, dive.trajectory
        self._notices = [Entry(self.seconds(row.t_ns), words, True) for row in self._rows for words in row.notices]
        self._faults = [Entry(self.seconds(row.t_ns), words, False) for row in self._rows for words in row.faults]
        if self._rows and not dive.finished:
            ending = "the dive was cut short here, and has had no final adjustment"
            self._notices.append(Entry(self.seconds(self._rows[-1].t_ns), ending, True))
        self.survey.chart()  # the first drawing is the slow one, so it is done before any page asks

    def close(self) -> None:
        pass

    def moment(self, at: int | None = None) -> Moment:
        if not self._rows:
            return Moment()
        row = self._row(at)
        t_s = self.seconds(row.t_ns)
        notices, faults = (log[: bisect_right(log, t_s, key=lambda e: e.t_s)] for log in (self._notices, self._faults))
        log = _newest_first(notices[-_NOTICES_SHOWN:], faults[-_FAULTS_SHOWN:])
        return Moment(row, t_s, situation=self.survey.situation(row.t_ns), log=log)

    def chart(self, at: int | None = None) -> Chart:
        return self.survey.chart(None if at is None or not self._rows else self._row(at).t_ns)

    def edited(self) -> None:
        pass

    def picture(self, frame: int, camera: int) -> Picture | None:
        return _load(self._rows[frame].pictures, camera) if frame < len(self._rows) else None

    def seconds(self, t_ns: int) -> float:
        return (t_ns - self._rows[0].t_ns) / 1e9 if self._rows else 0.0

    def timeline(self) -> dict[str, Any]:
        """Each frame's time, and the stretches of one state; the untracked ones last, so that they are drawn on top."""
        segments = dict(zip(self._trajectory.index.tolist(), self._trajectory.segment.tolist(), strict=True))

        def standing(row: Reading) -> tuple[State, bool]:  # one camera's first frames are placed afterwards
            return (State.TRACKING, segments[row.index] != 0) if row.index in segments else (row.state, False)

        spans = []
        for (state, unsure), stretch in groupby(self._rows, standing):
            frames = [row.index for row in stretch]
            colour = UNSURE_COLOUR if unsure else STATE_COLOURS[state]
            spans.append({"first": frames[0], "last": frames[-1], "state": state, "colour": colour})
        spans.sort(key=lambda span: span["state"] is not State.TRACKING)
        return {"t_s": [self.seconds(row.t_ns) for row in self._rows], "spans": spans}

    def _row(self, at: int | None) -> Reading:
        return self._rows[-1 if at is None else min(at, len(self._rows) - 1)]


Feed = LiveFeed | Replay
