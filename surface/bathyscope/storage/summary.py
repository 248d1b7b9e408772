"""summary.json: a dive in a few figures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Trajectory
from bathyscope.storage.folder import FORMAT_VERSION
from bathyscope.storage.frame_log import UNITS
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.records import FrameRecord, count_camera_faults, count_partial_faults, count_verdicts
from bathyscope.survey.trajectory import only_segment, path_length
from bathyscope_common.photo_quality import Verdict


def track_figures(frames: Sequence[FrameRecord], trajectory: Trajectory, ending: str) -> dict[str, Any]:
    """The part of the summary that needs no coverage map."""
    verdicts = count_verdicts(frames)
    duration_s = (frames[-1].t_ns - frames[0].t_ns) / 1e9 if frames else 0.0
    return {
        "format_version": FORMAT_VERSION,
        "ending": ending,
        "frames": len(frames),
        "posed": len(trajectory.index),
        "passed_over": sum(frame.passed_over for frame in frames),
        "verdicts": {verdict.key: verdicts[verdict] for verdict in Verdict},
        "partly_spoilt": {fault.key: number for fault, number in count_partial_faults(frames).most_common()},
        "camera_faults": [
            {"camera": camera, "verdict": fault.key, "frames": number}
            for (camera, fault), number in count_camera_faults(frames).most_common()
        ],
        "segments": int(trajectory.segments),
        "loops": int(trajectory.loops),
        "duration_s": round(duration_s, 3),
        "metric": bool(trajectory.metric),
        "unit": UNITS[bool(trajectory.metric)],
        "path_m": _short(path_length(trajectory)),
    }


def summarise(frames: Sequence[FrameRecord], trajectory: Trajectory, chart: Chart, ending: str) -> dict[str, Any]:
    """With `metric` false the lengths and areas are in `unit`, whatever their keys say."""
    coverage = chart.coverage
    return track_figures(frames, trajectory, ending) | {
        "covered_m2": _short(chart.covered_m2),
        "done_m2": _short(chart.done_m2),
        "unsure_m2": _short(coverage.area_m2(coverage.covered & (coverage.seen == 0))),
        "views_wanted": chart.views_wanted,
        "area_m2": _short(chart.area_m2),
        "share_done": _short(chart.share_done),
        "gsd_m": _short(chart.gsd_m),
        "cell_m": chart.cell_m,
        "gaps": [{"area_m2": _short(gap.area_m2), "xy": _list(gap.xy)} for gap in chart.gaps],
        "markers": _markers(chart),
        "pieces": [_piece(piece.alone(), trajectory) for piece in (chart, *chart.pieces) if len(piece.track.index)],
        "levelled": chart.plane.levelled,
        "slope_deg": _short(chart.plane.slope_deg),
        "map_from_world": chart.plane.map_from_world.round(9).tolist(),
    }


def _piece(chart: Chart, trajectory: Trajectory) -> dict[str, Any]:
    """One piece by itself, in its own unit and on its own plane."""
    own = replace(only_segment(trajectory, chart.segment), metric=chart.metric)
    return {
        "segment": chart.segment,
        "posed": len(own.index),
        "metric": bool(chart.metric),
        "unit": UNITS[bool(chart.metric)],
        "path": _short(path_length(own)),
        "seen": _short(chart.seen_m2),
        "done": _short(chart.done_m2),
        "share_done": _short(chart.share_done),
        "gaps": [{"area": _short(gap.area_m2), "xy": _list(gap.xy)} for gap in chart.gaps],
        "markers": _markers(chart),
        "map_from_world": chart.plane.map_from_world.round(9).tolist(),
    }


def _markers(chart: Chart) -> list[dict[str, Any]]:
    return [
        {"name": m.name, "t_ns": m.t_ns, "xy": _list(m.xy), "segment": m.segment, "predicted": m.predicted}
        for m in chart.markers
    ]


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")


def _list(xy: Array | None) -> list[float] | None:
    return None if xy is None else [round(value, 4) for value in xy.tolist()]
