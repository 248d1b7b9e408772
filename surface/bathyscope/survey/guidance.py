"""One instruction at a time: first keep the map, then keep the pictures good, then fill the gaps."""

from collections import deque

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import State
from bathyscope.settings import Settings
from bathyscope.survey.chart import Chart
from bathyscope.survey.coverage import enclosed
from bathyscope.survey.readings import Reading
from bathyscope.survey.situation import Situation
from bathyscope_common.guidance import Guidance, Instruction

_RAISE_S, _CLEAR_S = 0.6, 1.5  # how long a trouble must last to be named, and be gone to be dropped
_HOLD_NS = 1_500_000_000  # the least time for which an instruction stays up
_NEAREST_BASELINES = 5.0  # nearer than this, a stereo pair shares too little of its pictures
_TOO_NEAR, _TOO_FAR = 0.55, 1.6  # times the usual range
_SLOW = 0.05  # ranges a second; blur below this speed is haze, not motion
_REACHED = 0.2  # spans between the middle of the view and a target

Trouble = tuple[Instruction, str]
_BLIND = (Instruction.NONE, "no picture")
_IDLE = (Instruction.NONE, "not recording")
_LOST = (Instruction.RETURN, "tracking lost")
_ADRIFT = (Instruction.RETURN, "not joined to the map")
_CLOSE = (Instruction.BACK_OFF, "too close")
_DARK = (Instruction.CLOSER, "too dark")
_BLURRED = (Instruction.SLOW_DOWN, "blurred")
_HAZY = (Instruction.CLOSER, "too little detail")
_FAST = (Instruction.SLOW_DOWN, "too little overlap")
_FAR = (Instruction.CLOSER, "too far")
_BY_URGENCY = (_BLIND, _LOST, _CLOSE, _DARK, _BLURRED, _HAZY, _ADRIFT, _IDLE, _FAST, _FAR)


class Watch:
    """Judges every frame, and names the most urgent trouble that has lasted."""

    def __init__(self, rig: Rig, settings: Settings) -> None:
        self._overlap = settings.forward_overlap
        self._nearest_m = _NEAREST_BASELINES * min(rig.baselines_m, default=0.0)
        self._evidence = dict.fromkeys(_BY_URGENCY, 0.0)  # 0 to 1; raised at 1, and dropped at 0
        self._raised: set[Trouble] = set()
        self._ranges: deque[float] = deque(maxlen=600)
        self._usual_range: float | None = None
        self._moving, self._metric, self._t_ns = True, True, 0
        self.trouble: Trouble | None = None

    def judge(self, reading: Reading, is_view: bool) -> None:
        if reading.metric != self._metric:
            self._ranges.clear()
            self._metric, self._usual_range = reading.metric, None
        if is_view and reading.usable and reading.range_m is not None:  # of views, so that hovering does not shift it
            self._ranges.append(reading.range_m)
            self._usual_range = sorted(self._ranges)[len(self._ranges) // 2]
        # However slow the rate, one odd frame raises nothing.
        elapsed_s, self._t_ns = min(max((reading.t_ns - self._t_ns) / 1e9, 0.0), 0.9 * _RAISE_S), reading.t_ns
        present = self._troubles(reading)
        for trouble, evidence in self._evidence.items():
            evidence += elapsed_s / _RAISE_S if trouble in present else -elapsed_s / _CLEAR_S
            self._evidence[trouble] = min(max(evidence, 0.0), 1.0)
            if evidence >= 1:
                self._raised.add(trouble)
            elif evidence <= 0:
                self._raised.discard(trouble)
        self.trouble = next((trouble for trouble in _BY_URGENCY if trouble in self._raised), None)

    def _troubles(self, reading: Reading) -> set[Trouble]:
        range_m, usual = reading.range_m, self._usual_range
        if range_m is not None and reading.speed_m_s is not None:
            self._moving = reading.speed_m_s > _SLOW * range_m
        present = {
            _BLIND: reading.state is State.PAUSED and reading.quality is None,
            _IDLE: not reading.kept,
            _LOST: reading.state is State.LOST,
            _ADRIFT: reading.segment != 0,
            _DARK: reading.dark,
            _BLURRED if self._moving else _HAZY: reading.blurred and not reading.dark,
            _FAST: reading.forward_overlap is not None and reading.forward_overlap < self._overlap,
        }
        if range_m is not None and usual is not None:
            # A survey that is flown inside the stereo limit, and tracks, is not nagged about it.
            nearest = max(_TOO_NEAR * usual, min(self._nearest_m, 0.8 * usual) if reading.metric else 0.0)
            present |= {_CLOSE: range_m < nearest, _FAR: range_m > _TOO_FAR * usual}
        return {trouble for trouble, holds in present.items() if holds}


class Guide:
    """Turns the trouble, or else the nearest ground to do, into the instruction that is shown."""

    def __init__(self) -> None:
        self._shown, self._since_ns = Guidance(), 0
        self._layout, self._version = -1, -1
        self.target: Array | None = None  # where the instruction leads, on the map

    def advise(self, chart: Chart, now: Situation, trouble: Trouble | None) -> Guidance:
        if chart.version == self._version:
            return self._shown
        self._version = chart.version
        if chart.layout != self._layout:
            self._layout, self.target = chart.layout, None
        wanted, target = self._choose(chart, now, trouble)
        if wanted.instruction is not self._shown.instruction:
            if self._shown.instruction is not Instruction.NONE and 0 <= now.t_ns - self._since_ns < _HOLD_NS:
                return self._shown
            self._since_ns = now.t_ns
        self._shown, self.target = wanted, target
        return wanted

    def _choose(self, chart: Chart, now: Situation, trouble: Trouble | None) -> tuple[Guidance, Array | None]:
        if trouble and trouble[0] is Instruction.RETURN:
            sure = chart.track.xy[chart.track.segment == 0]
            target = sure[-1] if len(sure) else None
            return _toward(*trouble, target, now.xy, now), target
        if trouble:
            return Guidance(*trouble), None
        if now.state is State.STARTING:
            return Guidance(Instruction.CARRY_ON, "move sideways to start the map"), None
        if chart.area_done:
            return Guidance(Instruction.DONE, "the drawn area is done"), None
        if now.aim is None or now.heading_deg is None or now.segment != 0:  # too briefly to be a trouble yet
            return self._shown, self.target
        kept = self.target if self._shown.instruction is Instruction.GAP else None
        target = _next_target(chart, now.aim, now.heading_deg, kept)
        if target is None:
            return Guidance(Instruction.CARRY_ON), None
        reason = "nearest gap" if chart.area is None else "nearest ground to do"
        return _toward(Instruction.GAP, reason, target, now.aim, now), target


def _toward(
    instruction: Instruction, reason: str, target: Array | None, start: Array | None, now: Situation
) -> Guidance:
    if target is None or start is None or now.heading_deg is None:
        return Guidance(instruction, reason)
    east, north = target - start
    bearing_deg = (float(np.degrees(np.arctan2(east, north))) - now.heading_deg + 180) % 360 - 180
    return Guidance(instruction, reason, bearing_deg, float(np.hypot(east, north)) if now.metric else None)


def _to_do(chart: Chart) -> Array:
    """Cells of the drawn area that are not done; with none drawn, the holes that a pilot would want to know of."""
    if chart.in_area is not None:
        return np.asarray(chart.in_area & ~chart.done).astype(np.uint8)
    width = max(1, round(0.1 * chart.span / chart.cell_m)) | 1
    holes = (enclosed(chart.done) | enclosed(chart.coverage.covered)).astype(np.uint8)
    return cv2.morphologyEx(holes, cv2.MORPH_OPEN, np.ones((width, width), np.uint8))


def _next_target(chart: Chart, aim: Array, heading_deg: float, kept: Array | None) -> Array | None:
    """A target is kept until it is done or reached, so that the arrow does not swing between gaps."""
    window, to_do, reach = chart.coverage.window, _to_do(chart), _REACHED * chart.span
    if kept is not None and np.linalg.norm(kept - aim) > reach:
        column, row = np.rint(window.pixels(kept)).astype(int)
        if 0 <= row < window.height and 0 <= column < window.width and to_do[row, column]:
            return kept
    stride = max(1, int(np.sqrt(cv2.countNonZero(to_do) / 20_000)))
    cells = cv2.findNonZero(np.ascontiguousarray(to_do[::stride, ::stride]))
    if cells is None:
        return None
    offsets = window.xy(cells.reshape(-1, 2) * stride) - aim
    distance = np.hypot(*offsets.T)
    ahead = np.array([np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))])
    if distance.max() <= reach:  # it is under the rig, and only moving makes new viewpoints
        return np.asarray(aim + 2 * reach * ahead)
    cost = distance + 0.25 * chart.span * (1 - offsets @ ahead / (distance + 1e-12))  # turning takes time too
    return np.asarray(aim + offsets[np.where(distance > reach, cost, np.inf).argmin()])
