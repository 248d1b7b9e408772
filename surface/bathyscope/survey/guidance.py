"""One instruction at a time: first keep the map, then keep the pictures good, then fill the gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import State
from bathyscope.survey.alerts import Alert
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.plan.coverage import enclosed
from bathyscope.survey.plan.situation import Situation
from bathyscope_common.guidance import Guidance, Instruction


class GuidanceOptions(NamedTuple):
    hold_ns: int = 1_500_000_000  # the least time for which an instruction stays up, so that it can be read
    reached_spans: float = 0.2  # between the middle of the view and a target, at which it is well inside the picture
    min_hole_spans: float = 0.1  # nobody could steer for a narrower hole
    turn_cost_spans: float = 0.25  # a quarter turn takes about as long as going this far
    max_cells: int = 20_000  # compared as targets; a larger grid is sub-sampled


OPTIONS = GuidanceOptions()


class Guide:
    """Turns the alert, or else the nearest ground to do, into the instruction that is shown."""

    def __init__(self) -> None:
        self.target: Array | None = None  # where the instruction leads, on the map
        self._shown, self._shown_since_ns = Guidance(), 0
        self._layout = self._version = -1  # of the last chart

    def advise(self, chart: Chart, now: Situation, alerts: Sequence[Alert]) -> Guidance:
        if chart.version == self._version:
            return self._shown
        self._version = chart.version
        if chart.layout != self._layout:  # the map's axes may have changed under the target
            self._layout, self.target = chart.layout, None
        wanted, target = self._choose(chart, now, alerts)
        if wanted.instruction is not self._shown.instruction:
            shown_ns = now.record.t_ns - self._shown_since_ns
            if self._shown.instruction is not Instruction.NONE and 0 <= shown_ns < OPTIONS.hold_ns:
                return self._shown
            self._shown_since_ns = now.record.t_ns
        self._shown, self.target = wanted, target
        return wanted

    def _choose(self, chart: Chart, now: Situation, alerts: Sequence[Alert]) -> tuple[Guidance, Array | None]:
        alert = alerts[0] if alerts else None
        if alert and alert.instruction is Instruction.RETURN:
            on_main_map = chart.track.xy[chart.track.submap == 0]
            target = on_main_map[-1] if len(on_main_map) else None
            return _toward(alert.instruction, alert.reason, target, now.xy, now), target
        if alert:
            return Guidance(alert.instruction, alert.reason), None
        if now.record.state is State.STARTING:
            return Guidance(Instruction.CARRY_ON, "move sideways to start the map"), None
        if chart.area_done:
            return Guidance(Instruction.DONE, "the drawn area is done"), None
        if now.aim is None or now.heading_deg is None or now.record.segment != 0:  # too briefly to be an alert yet
            return self._shown, self.target
        previous = self.target if self._shown.instruction is Instruction.GAP else None
        target = _next_target(chart, now.aim, now.heading_deg, previous)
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
    return Guidance(instruction, reason, bearing_deg, float(np.hypot(east, north)) if now.record.metric else None)


def _cells_to_do(chart: Chart) -> Array:
    """Those of the drawn area that are not done; with none drawn, the holes that survive a morphological opening."""
    if chart.in_area is not None:
        return np.asarray(chart.in_area & ~chart.done).astype(np.uint8)
    width = max(1, round(OPTIONS.min_hole_spans * chart.span / chart.cell_m)) | 1  # odd, so that it has a centre
    holes = (enclosed(chart.done) | enclosed(chart.coverage.covered)).astype(np.uint8)
    return cv2.morphologyEx(holes, cv2.MORPH_OPEN, np.ones((width, width), np.uint8))


def _next_target(chart: Chart, aim: Array, heading_deg: float, previous: Array | None) -> Array | None:
    """The cell to do that is quickest to get to. It is kept until done or reached, so that the arrow does not swing."""
    window, to_do, reach = chart.coverage.window, _cells_to_do(chart), OPTIONS.reached_spans * chart.span
    if previous is not None and np.linalg.norm(previous - aim) > reach:
        column, row = np.rint(window.pixels(previous)).astype(int)
        if 0 <= row < window.height and 0 <= column < window.width and to_do[row, column]:
            return previous
    stride = max(1, int(np.sqrt(cv2.countNonZero(to_do) / OPTIONS.max_cells)))
    cells = cv2.findNonZero(np.ascontiguousarray(to_do[::stride, ::stride]))
    if cells is None:
        return None
    offsets = window.xy(cells.reshape(-1, 2) * stride) - aim
    distance = np.hypot(*offsets.T)
    ahead = np.array([np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))])
    if distance.max() <= reach:  # it is under the rig, and only moving makes new viewpoints
        return np.asarray(aim + 2 * reach * ahead)
    turn_cos = offsets @ ahead / (distance + 1e-12)
    cost = distance + OPTIONS.turn_cost_spans * chart.span * (1 - turn_cos)
    return np.asarray(aim + offsets[np.where(distance > reach, cost, np.inf).argmin()])
