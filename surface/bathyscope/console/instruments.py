"""The answer to `now`: all that changes with every frame. Its size does not grow with the dive."""

import math
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from bathyscope.console import health
from bathyscope.console.charts import points
from bathyscope.console.feeds import Feed, FeedSnapshot
from bathyscope.console.pictures import Pictures
from bathyscope.odometry.results import NO_THRESHOLDS, State
from bathyscope.report import words
from bathyscope.settings import Settings
from bathyscope.survey.plan.situation import Situation
from bathyscope.survey.units import length_unit
from bathyscope_common.guidance import Instruction
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from bathyscope_common.wire import ExposureUs, Gain, RateHz, Report

_SIGMAS = math.sqrt(-2 * math.log(0.05))  # an ellipse of this many holds 95% of a two-dimensional Gaussian
_SIDES = ("ahead", "ahead right", "right", "behind right", "behind", "behind left", "left", "ahead left")
_LIMITS = {"rate_hz": get_args(RateHz)[1], "exposure_us": get_args(ExposureUs)[1], "gain": get_args(Gain)[1]}
_AMPLE_SHARE = 0.8  # of a picture that is usable; dark corners and a glint leave more
_LEVELS = {State.TRACKING: "ok", State.STARTING: "none", State.PAUSED: "warn", State.LOST: "bad"}


def describe_now(feed: Feed, pictures: Pictures, reports: Sequence[Report], at: int | None) -> dict[str, Any]:
    snapshot = feed.snapshot(at)
    stalled = health.stalled(snapshot, reports)
    situation = snapshot.situation
    names = [report.name for report in reports] or words.CAMERAS[: len(feed.survey.rig.cameras)]
    orders = health.orders_in_force(reports)
    return {
        "live": feed.live,
        "frame": snapshot.estimate.index if snapshot.estimate else None,
        "t_s": snapshot.t_s,
        "alarm": health.find_alarm(snapshot, reports),
        "tracking": _tracking(snapshot, stalled),
        "guidance": None if stalled else _guidance(snapshot),
        "rig": _rig(situation, stalled),
        "cameras": [_camera(name, camera, snapshot, pictures, stalled) for camera, name in enumerate(names)],
        "thresholds": snapshot.estimate.thresholds if snapshot.estimate else NO_THRESHOLDS,
        "readings": _gauges(None if stalled else situation, feed.survey.settings),
        "agents": [health.describe_agent(report) for report in reports] or None,
        "capture": orders and {key: getattr(orders, key) for key in ("recording", "rate_hz", "exposure_us", "gain")},
        "limits": _LIMITS,
        "log": snapshot.log,
    }


def _tracking(snapshot: FeedSnapshot, stalled: bool) -> dict[str, str]:
    estimate = snapshot.estimate
    if estimate is None or stalled:
        return {"words": "Waiting", "detail": "for pictures", "level": "none"}
    detail, level = estimate.reason, _LEVELS[estimate.state]
    if estimate.state is State.TRACKING:
        detail = f"{words.clock(snapshot.t_s)} · {words.count(estimate.inliers, 'point')}"
        if (snapshot.situation.record if snapshot.situation else estimate).segment:  # a situation knows of later joins
            detail, level = "not joined to the map: its place is unsure", "warn"
    return {"words": estimate.state.capitalize(), "detail": detail, "level": level}


def _guidance(snapshot: FeedSnapshot) -> dict[str, Any] | None:
    guidance = snapshot.guidance
    if guidance.instruction is Instruction.NONE:
        return None
    way = [] if guidance.distance_m is None else [f"{guidance.distance_m:.1f} m"]
    if guidance.bearing_deg is not None:
        way.append(_SIDES[round(guidance.bearing_deg / 45) % 8])
    target = None if snapshot.target is None or guidance.bearing_deg is None else points(snapshot.target)
    on_piece = guidance.instruction is Instruction.GAP and snapshot.situation and snapshot.situation.on_piece
    return {
        "instruction": guidance.instruction,
        "words": guidance.instruction.words,
        "detail": ": ".join(filter(None, [guidance.reason, " ".join(way)])),
        "bearing_deg": guidance.bearing_deg,
        "target": None if on_piece else target,
        "target_on_piece": target if on_piece else None,
    }


def _ellipse(situation: Situation | None) -> dict[str, float] | None:
    if situation is None or situation.uncertainty is None or not np.isfinite(situation.uncertainty).all():
        return None
    variances, axes = np.linalg.eigh(situation.uncertainty)
    minor_m, major_m = (_SIGMAS * np.sqrt(np.maximum(variances, 0))).tolist()
    return {"major_m": major_m, "minor_m": minor_m, "angle_deg": math.degrees(math.atan2(axes[1, 1], axes[0, 1]))}


def _rig(situation: Situation | None, stalled: bool) -> dict[str, Any] | None:
    if situation is None or situation.xy is None or not np.isfinite(situation.xy).all():
        return None
    return {
        "xy": points(situation.xy),
        "heading_deg": situation.heading_deg,
        "footprint": None if situation.footprint is None else points(situation.footprint),
        "ellipse": _ellipse(situation),
        "sure": situation.record.state is State.TRACKING and not situation.record.segment and not stalled,
        "segment": situation.record.segment,
        "on_piece": _rig(situation.on_piece, stalled),
    }


def _camera(name: str, camera: int, snapshot: FeedSnapshot, pictures: Pictures, stalled: bool) -> dict[str, Any]:
    estimate, quality, photo_quality = snapshot.estimate, None, None
    if estimate is not None and not stalled:
        if camera == estimate.camera:
            quality, photo_quality = estimate.quality, estimate.photo_quality
        else:  # the odometry rates only the camera that it tracks
            quality, photo_quality = pictures.quality(estimate.index, camera)
    return {
        "name": name,
        "frame": estimate.index if estimate and quality else None,
        "quality": quality,
        "verdict": photo_quality and _verdict(photo_quality),
    }


def _verdict(quality: PhotoQuality) -> dict[str, Any]:
    """`gauge` is the one that the fault belongs to. A good picture's fault is that of its spoilt parts."""
    good, fault = quality.verdict is Verdict.GOOD, quality.fault
    said = quality.verdict.words.capitalize()
    if good and fault is not None:
        said = f"{1 - quality.usable_share:.0%} {fault.words}"
    return {
        "key": quality.verdict.key,
        "words": said,
        "level": "bad" if not good else "ok" if quality.usable_share >= _AMPLE_SHARE else "warn",
        "gauge": "sharpness" if quality.blurred else "lightness" if quality.dark or quality.bright else None,
        "blur_px": quality.blur_px,
        "usable_share": quality.usable_share,
    }


def _gauges(situation: Situation | None, settings: Settings) -> list[dict[str, str]]:
    now, ellipse = situation.record if situation else None, _ellipse(situation)
    metric = now is None or now.metric
    unit, overlap = length_unit(metric), now.forward_overlap if now else None
    error = ellipse["major_m"] if ellipse else None
    small = metric and error is not None and error < 1
    gauges = [
        _gauge("Range", now.range_m if now else None, unit),
        _gauge("Speed", now.speed_m_s if now else None, f"{unit}/s"),
        _gauge("Overlap", overlap, "%", 100, 0, low=overlap is not None and overlap < settings.forward_overlap),
        _gauge("Resolution", now.gsd_m if now and metric else None, "mm/px", 1000, 1),
        _gauge("Position ±", error, "cm", 100, 1) if small else _gauge("Position ±", error, unit),
    ]
    if now and now.depth_m is not None:
        gauges.append(_gauge("Depth", now.depth_m, "m", decimals=1))
    return gauges


def _gauge(
    label: str, value: float | None, unit: str, factor: float = 1, decimals: int | None = None, low: bool = False
) -> dict[str, str]:
    if value is None:
        return {"label": label, "value": health.HealthCell().words, "unit": "", "level": "none"}
    if decimals is None:  # three digits, with trailing zeros, so that a changing figure keeps its width
        decimals = 2 if abs(value) < 10 else 1 if abs(value) < 100 else 0
    return {"label": label, "value": f"{value * factor:.{decimals}f}", "unit": unit, "level": "warn" if low else "ok"}
