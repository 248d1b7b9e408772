"""What is wrong with the dive now. Each alert has hysteresis, so that a borderline picture does not make it flicker."""

from collections import deque
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.frame import CAMERA_NAMES
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import State
from bathyscope.settings import Settings
from bathyscope.survey.records import FrameRecord
from bathyscope_common.guidance import Instruction
from bathyscope_common.photo_quality import Verdict


class AlertOptions(NamedTuple):
    raise_s: float = 0.6  # for which a condition must last to raise its alert
    clear_s: float = 1.5  # for which it must be gone to clear it: time enough to read it
    max_frame_share: float = 0.9  # of `raise_s`; however slow the rate, one odd frame raises nothing
    range_views: int = 600  # the usual range is the median over this many, so that it can follow a new site
    min_range_ratio: float = 0.55  # to the usual range; nearer, the lanes no longer overlap
    max_range_ratio: float = 1.6  # likewise; farther, detail and light are lost
    min_range_baselines: float = 5.0  # nearer than this, a stereo pair shares too little of its pictures
    max_stereo_limit_ratio: float = 0.8  # to the usual range; a survey that tracks inside that limit is not nagged
    min_smear_rad_s: float = 0.05  # of the view, by travel and turning; a slower one is not smeared by its motion


OPTIONS = AlertOptions()


class Alert(NamedTuple):
    instruction: Instruction
    reason: str
    is_minor: bool = False  # ground is still being done, so guidance goes on


_NO_PICTURE = Alert(Instruction.NONE, "no picture")
_NOT_RECORDING = Alert(Instruction.NONE, "not recording")
_LOST = Alert(Instruction.RETURN, "tracking lost")
_NOT_JOINED = Alert(Instruction.RETURN, "not joined to the map")
_CLOSE = Alert(Instruction.BACK_OFF, "too close")
_BY_VERDICT = {
    verdict: Alert(instruction, verdict.words)
    for verdict, instruction in (
        (Verdict.TOO_DARK, Instruction.CLOSER),
        (Verdict.TOO_BRIGHT, Instruction.BACK_OFF),
        (Verdict.MOVING_TOO_FAST, Instruction.SLOW_DOWN),
        (Verdict.OUT_OF_FOCUS, Instruction.CHECK_FOCUS),
        (Verdict.NOTHING_TO_JUDGE, Instruction.CLOSER),
    )
}
_BY_PARTIAL_FAULT = {
    fault: Alert(alert.instruction, fault.partial_words, is_minor=True) for fault, alert in _BY_VERDICT.items()
}
_FAST = Alert(Instruction.SLOW_DOWN, "too little overlap")
_FAR = Alert(Instruction.CLOSER, "too far")
_BY_URGENCY = (_NO_PICTURE, _LOST, _CLOSE, *_BY_VERDICT.values(), _NOT_JOINED, _NOT_RECORDING, _FAST, _FAR)
_ALL = (*_BY_URGENCY, *_BY_PARTIAL_FAULT.values())


def _naming_cameras(alerts: list[Alert], record: FrameRecord) -> tuple[Alert, ...]:
    """A fault of one camera alone is told with its name. Those faults have hysteresis of their own."""
    for camera, fault in enumerate(record.camera_faults):
        if fault is None:
            continue
        # The other cameras are good, so the cure is at this one's lens, and not in the flying.
        named = Alert(Instruction.CHECK_FOCUS, f"{CAMERA_NAMES[camera].removeprefix('the ')} {fault.words}")
        if camera == record.camera and _BY_VERDICT[fault] in alerts:
            alerts[alerts.index(_BY_VERDICT[fault])] = named
        else:
            alerts.insert(sum(not alert.is_minor for alert in alerts), named._replace(is_minor=True))
    return tuple(alerts)


class AlertMonitor:
    """Is given every frame, and keeps in `alerts` those that are raised, the most urgent first."""

    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.alerts: tuple[Alert, ...] = ()
        self._min_overlap = settings.forward_overlap
        self._stereo_limit_m = OPTIONS.min_range_baselines * min(rig.baselines_m, default=0.0)
        self._evidence = dict.fromkeys(_ALL, 0.0)  # 0 to 1; raised at 1, and cleared at 0
        self._raised: set[Alert] = set()
        self._ranges: deque[float] = deque(maxlen=OPTIONS.range_views)
        self._usual_range: float | None = None
        self._metric = True
        self._t_ns = 0

    def update(self, record: FrameRecord, is_view: bool) -> None:
        if record.metric != self._metric:  # the ranges so far are in another unit
            self._ranges.clear()
            self._metric, self._usual_range = record.metric, None
        if is_view and record.usable and record.range_m is not None:  # of views, so that hovering does not shift it
            self._ranges.append(record.range_m)
            self._usual_range = sorted(self._ranges)[len(self._ranges) // 2]
        present = self._conditions(record)
        elapsed_s = min(max((record.t_ns - self._t_ns) / 1e9, 0.0), OPTIONS.max_frame_share * OPTIONS.raise_s)
        self._t_ns = record.t_ns
        for alert, evidence in self._evidence.items():
            evidence += elapsed_s / OPTIONS.raise_s if alert in present else -elapsed_s / OPTIONS.clear_s
            self._evidence[alert] = min(max(evidence, 0.0), 1.0)
            if evidence >= 1:
                self._raised.add(alert)
            elif evidence <= 0:
                self._raised.discard(alert)
        self.alerts = _naming_cameras([alert for alert in _ALL if alert in self._raised], record)

    def _conditions(self, record: FrameRecord) -> set[Alert]:
        """The alerts whose condition holds in this frame."""
        holds = {
            _NO_PICTURE: record.state is State.PAUSED and record.quality is None,
            _NOT_RECORDING: not record.kept,
            _LOST: record.state is State.LOST,
            _NOT_JOINED: record.segment != 0,
            _FAST: record.forward_overlap is not None and record.forward_overlap < self._min_overlap,
        }
        if alert := self._picture_alert(record):
            holds[alert] = True
        elif record.photo_quality and (fault := record.photo_quality.partial_fault):
            holds[_BY_PARTIAL_FAULT[fault]] = True
        if record.range_m is not None and (usual := self._usual_range) is not None:
            stereo_limit = min(self._stereo_limit_m, OPTIONS.max_stereo_limit_ratio * usual) if record.metric else 0.0
            holds[_CLOSE] = record.range_m < max(OPTIONS.min_range_ratio * usual, stereo_limit)
            holds[_FAR] = record.range_m > OPTIONS.max_range_ratio * usual
        return {alert for alert in holds if holds[alert]}

    def _picture_alert(self, record: FrameRecord) -> Alert | None:
        """For the picture's fault; or, if it has none and yet was too poor to track, for what it lacked."""
        verdict = record.photo_quality.verdict if record.photo_quality else Verdict.GOOD
        if verdict is Verdict.MOVING_TOO_FAST and self._is_still(record):
            verdict = Verdict.OUT_OF_FOCUS  # a lens or a port can blur one way more than the other
        if verdict in (Verdict.GOOD, Verdict.NOTHING_TO_JUDGE) and record.state is State.PAUSED and record.quality:
            is_dark = record.quality.lightness < record.thresholds.lightness
            verdict = Verdict.TOO_DARK if is_dark else Verdict.NOTHING_TO_JUDGE
        return _BY_VERDICT.get(verdict)

    def _is_still(self, record: FrameRecord) -> bool:
        """False unless the motion since the frame before was measured."""
        if record.previous_from_camera is None or record.range_m is None:
            return False
        rotation, step = record.previous_from_camera[:3, :3], record.previous_from_camera[:3, 3]
        swept_rad = np.linalg.norm(step) / record.range_m + np.arccos(np.clip((rotation.trace() - 1) / 2, -1, 1))
        return bool(swept_rad < OPTIONS.min_smear_rad_s * (record.t_ns - self._t_ns) / 1e9)
