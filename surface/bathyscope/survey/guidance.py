"""One instruction at a time: first keep the map, then keep the pictures good, then fill the gaps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import State
from bathyscope.survey.alerts import Alert
from bathyscope.survey.completion import may_say_done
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
    max_return_ns: int = 45_000_000_000  # since the main map was left; by then the predicted way back is no guide
    max_return_spans: float = 6.0  # from farther off, an error of 10 degrees in the bearing misses by a whole picture
    min_return_spans2: float = 2.5  # square spans, or two pictures; less ground is sooner taken again than found
    recorded_spans: float = 0.5  # a camera this near to a view sees that view's ground


OPTIONS = GuidanceOptions()
_NOT_JOINED = "not joined"


class Guide:
    """Turns the alert, or else the nearest ground to do, into the instruction that is shown."""

    def __init__(self) -> None:
        self.target: Array | None = None  # where it leads: a gap on the rig's own piece, or back on the main map
        self._shown, self._shown_since_ns = Guidance(), 0
        self._version, self._layouts = -1, (-1, -1)  # of the last chart, and of it and the rig's piece

    def advise(self, chart: Chart, now: Situation, alerts: Sequence[Alert]) -> Guidance:
        """`chart` is the main map's, and `alerts` are all that are raised, the most urgent first."""
        if chart.version == self._version:
            return self._shown
        self._version, layouts = chart.version, (chart.layout, chart.piece(now.record.segment).layout)
        if layouts != self._layouts:  # the map's axes may have changed under the target
            self._layouts, self.target = layouts, None
            if self._shown.bearing_deg is not None:  # an arrow that may be wrong is not held
                self._shown = Guidance()
        if self._shown.instruction is Instruction.DONE and not may_say_done(chart):  # nor is a yes that no longer holds
            self._shown = Guidance()
        wanted, target = self._choose(chart, now, alerts)
        if wanted.instruction is not self._shown.instruction:
            shown_ns = now.record.t_ns - self._shown_since_ns
            if self._shown.instruction is not Instruction.NONE and 0 <= shown_ns < OPTIONS.hold_ns:
                return self._shown
            self._shown_since_ns = now.record.t_ns
        self._shown, self.target = wanted, target
        return wanted

    def _choose(self, chart: Chart, now: Situation, alerts: Sequence[Alert]) -> tuple[Guidance, Array | None]:
        off_map = ""  # why the rig is not on the main map, if going back is not the cure
        for alert in (alert for alert in alerts if not alert.is_minor):
            if alert.instruction is not Instruction.RETURN:
                return _noting(Guidance(alert.instruction, alert.reason), now), None
            if now.record.located and not now.record.segment:  # it is back, or its piece has become the main map
                continue
            if (target := _way_back(chart, now)) is not None:
                return _toward(alert.instruction, alert.reason, target, now.xy, now, chart.metric), target
            off_map = off_map or alert.reason
        if now.record.state is State.STARTING:
            has_depth = len(now.record.points) > 0  # from stereo, which needs no motion
            return Guidance(
                Instruction.CARRY_ON, "starting the map" if has_depth else "move sideways to start the map"
            ), None
        if off_map and not now.record.located:
            return Guidance(Instruction.CARRY_ON, off_map), None
        if now.record.segment and not off_map:  # too briefly to be an alert yet
            return self._shown, self.target
        wanted, target = self._fill(chart.piece(now.record.segment), now.on_piece or now)
        return _noting(_with_minor_alert(wanted, alerts), now), target

    def _fill(self, chart: Chart, now: Situation) -> tuple[Guidance, Array | None]:
        """Plain guidance, on the piece where the rig is."""
        if may_say_done(chart):
            return Guidance(Instruction.DONE, "the drawn area is done"), None
        if chart.area_done:  # there is no gap to lead to
            reasons = ["area unsure", *(doubt.brief for doubt in chart.doubts[:1])]
            return Guidance(Instruction.CARRY_ON, ", ".join(reasons)), None
        if now.aim is None or now.heading_deg is None:
            return self._shown, self.target
        previous = self.target if self._shown.instruction is Instruction.GAP else None
        target = _next_target(chart, now.aim, now.heading_deg, previous)
        if target is None:
            return Guidance(Instruction.CARRY_ON), None
        reason = "nearest gap" if chart.area is None else "nearest ground to do"
        return _toward(Instruction.GAP, reason, target, now.aim, now, chart.metric), target


def _with_minor_alert(guidance: Guidance, alerts: Sequence[Alert]) -> Guidance:
    """A minor alert may last all dive, so it hides no arrow: it takes the place only of a plain CARRY ON."""
    alert = next((alert for alert in alerts if alert.is_minor), None)
    if alert is None or alert.reason in guidance.reason:
        return guidance
    if guidance.instruction is Instruction.GAP:
        return replace(guidance, reason=f"{guidance.reason}, {alert.reason}")
    return Guidance(alert.instruction, alert.reason) if guidance == Guidance(Instruction.CARRY_ON) else guidance


def _noting(guidance: Guidance, now: Situation) -> Guidance:
    """Whatever else is said on a piece that is not joined, that is said too."""
    if not now.record.segment or _NOT_JOINED in guidance.reason:
        return guidance
    return replace(guidance, reason=", ".join(filter(None, [guidance.reason, _NOT_JOINED])))


def _way_back(chart: Chart, now: Situation) -> Array | None:
    """Where the main map's recorded ground was left, if it is worth finding and can still be found."""
    on_main_map = np.flatnonzero(chart.track.submap == 0)
    if not len(on_main_map) or chart.seen_m2 < OPTIONS.min_return_spans2 * chart.span**2:
        return None
    if now.record.t_ns - chart.track.t_ns[on_main_map[-1]] > OPTIONS.max_return_ns:
        return None
    target = chart.track.xy[on_main_map[-1]]
    eyes = np.array([footprint.map_from_camera[:2, 3] for footprint in chart.own_footprints])
    distances = np.linalg.norm(eyes - target, axis=1)
    if distances.min() > OPTIONS.recorded_spans * chart.span:  # the rig went on without recording
        target = eyes[distances.argmin()]
    is_near = now.xy is None or np.linalg.norm(target - now.xy) <= OPTIONS.max_return_spans * chart.span
    return target if is_near else None


def _toward(
    instruction: Instruction, reason: str, target: Array, start: Array | None, now: Situation, metric: bool
) -> Guidance:
    if start is None or now.heading_deg is None:
        return Guidance(instruction, reason)
    east, north = target - start
    bearing_deg = (float(np.degrees(np.arctan2(east, north))) - now.heading_deg + 180) % 360 - 180
    distance_m = float(np.hypot(east, north)) if metric and now.record.metric else None
    return Guidance(instruction, reason, bearing_deg, distance_m)


def _cells_to_do(chart: Chart) -> Array:
    """Those of the drawn area that are not done; with none drawn, the holes that survive a morphological opening."""
    if chart.in_area is not None:
        return np.asarray(chart.in_area & ~chart.done).astype(np.uint8)
    width = max(1, round(OPTIONS.min_hole_spans * chart.span / chart.cell_m)) | 1  # odd, so that it has a centre
    holes = (enclosed(chart.done) | enclosed(chart.coverage.seen > 0)).astype(np.uint8)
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
