"""report.html: a dive on one page that needs no other file, no network and no script."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from bathyscope.report import words
from bathyscope.report.failures import caution, doubted
from bathyscope.report.maps import picture_name
from bathyscope.report.pictures import picture_cautions
from bathyscope.report.pieces import describe_piece
from bathyscope.report.plots import plot_quality
from bathyscope.report.verdict import judge
from bathyscope.storage.dive import Dive, Interruption
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.records import count_verdicts
from bathyscope.survey.units import format_area, format_length, why_no_scale
from bathyscope_common.photo_quality import Verdict

_MAX_ROWS = 200
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_ANSWERS = {"yes": "Yes", "no": "No", "open": "Your call", "unknown": "Unknown"}


def write_report(dive: Dive, path: Path) -> None:
    """The maps are the dive folder's own pictures, so nothing is drawn twice."""
    chart, interruptions = dive.survey.chart(), dive.interruptions()
    start_ns = dive.frames[0].t_ns if dive.frames else 0
    name = escape(dive.path.resolve().name)
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    head = (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{name} · Bathyscope</title><style>\n{style}</style>"
        f"<header><p>Bathyscope dive report</p><h1>{name}</h1></header><main>"
    )
    parts = [
        head + _verdict(dive, chart) + _cautions(dive, chart) + _figures(dive, chart),
        *_map(dive.path / "coverage.png", "Coverage"),
        _gaps(chart) + _markers(chart, start_ns),
        *_map(dive.path / "mosaic.png", "Mosaic"),
        *(part for piece in chart.pieces if piece.footprints for part in _piece(dive.path, piece)),
        f"<h2>Quality over time</h2>{plot_quality(dive, interruptions)}" if dive.frames else "",
        _interruptions(interruptions, start_ns) + _log(dive, start_ns) + _setup(dive) + "</main></html>",
    ]
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("wb") as file:
        # A file's name need not be valid text.
        file.writelines(part if isinstance(part, bytes) else part.encode(errors="replace") for part in parts)
    partial.replace(path)


def _map(picture: Path, title: str) -> list[str | bytes]:
    if not picture.is_file():
        return []
    opening = f'<h2>{title}</h2><img alt="{title}" src="data:image/png;base64,'
    return [opening, base64.b64encode(picture.read_bytes()), '">']


def _piece(folder: Path, piece: Chart) -> list[str | bytes]:
    name = f"piece {piece.segment}"
    return [
        f'<h2>Piece {piece.segment}: not joined</h2><p class="caution">{escape(describe_piece(piece))}</p>',
        *_map(folder / picture_name("coverage", piece.segment), f"Coverage of {name}"),
        *_map(folder / picture_name("mosaic", piece.segment), f"Mosaic of {name}"),
    ]


def _verdict(dive: Dive, chart: Chart) -> str:
    verdict = doubted(judge(chart), dive.failures)
    return (
        f'<div class="verdict {verdict.answer}"><p>Is the site covered?<strong>{_ANSWERS[verdict.answer]}</strong></p>'
        f"<p>{escape(verdict.grounds)}</p></div>"
    )


def _cautions(dive: Dive, chart: Chart) -> str:
    cautions = list(map(caution, dive.failures))
    if dive.summary["ending"] != "complete":
        cautions.append(f"This dive was {dive.summary['ending']} before its end.")
    cautions += picture_cautions(dive.frames)
    if not chart.metric:
        cause = why_no_scale(dive.settings.start_range_m is not None)
        cautions.append(f"No scale: {cause}. Lengths are in units of about the range to the ground at the map's start.")
    if chart.track.submap.any():
        cautions.append(
            f"The map is in {dive.summary['segments']} pieces. Those that were never joined to the main map are placed "
            "by prediction, and do not count as done. Each has its own maps below."
        )
    return "".join(f'<p class="caution">{escape(caution)}</p>' for caution in cautions)


def _figures(dive: Dive, chart: Chart) -> str:
    summary, metric = dive.summary, chart.metric
    figures = {
        "Duration": words.clock(summary["duration_s"]),
        "Frames located": f"{summary['posed']} of {summary['frames']}",
        "Path": format_length(summary["path_m"], metric),
        "Ground seen": format_area(chart.covered_m2, metric),
        f"Done, at {words.count(chart.views_wanted, 'view')}": format_area(chart.done_m2, metric),
        "Loops closed": str(summary["loops"]),
    }
    if passed_over := sum(row.passed_over for row in dive.frames):
        figures["Passed over to keep up"] = words.count(passed_over, "frame")
    if verdicts := count_verdicts(dive.frames):
        figures["Good pictures"] = f"{verdicts[Verdict.GOOD]} of {verdicts.total()}"
    if metric and summary["gsd_m"] is not None:
        figures["Resolution"] = f"{1000 * summary['gsd_m']:.1f} mm/px"
    if depths_m := [row.depth_m for row in dive.frames if row.depth_m is not None]:
        figures["Greatest depth"] = f"{max(depths_m):.1f} m"
    return "<dl>" + "".join(f"<div><dt>{label}<dd>{escape(value)}</div>" for label, value in figures.items()) + "</dl>"


def _table(title: str, headings: Sequence[str], rows: Sequence[Iterable[str]], if_none: str = "") -> str:
    """Every cell is text, whatever it looks like."""
    if not rows:
        return f"<h2>{title}</h2><p>{if_none}</p>" if if_none else ""
    head = "".join(f"<th>{heading}" for heading in headings)
    lines = "\n".join("<tr>" + "".join(f"<td>{escape(cell)}" for cell in row) for row in rows[:_MAX_ROWS])
    left_out = len(rows) - _MAX_ROWS
    more = f"<p>And {left_out} more: see summary.json and frames.csv.</p>" if left_out > 0 else ""
    return f"<h2>{title}</h2><table><thead><tr>{head}<tbody>{lines}</table>{more}"


def _place(xy: Iterable[float] | None, metric: bool) -> list[str]:
    """To the centimetre. Adding zero turns -0 into 0."""
    return ["", ""] if xy is None else [format_length(round(value, 2) + 0.0, metric) for value in xy]


def _since(start_ns: int, t_ns: int) -> str:
    return words.clock((t_ns - start_ns) / 1e9)


def _gaps(chart: Chart) -> str:
    rows = [[format_area(gap.area_m2, chart.metric), *_place(gap.xy, chart.metric)] for gap in chart.gaps]
    return _table("Gaps", ["Area", "Right of the start", "Up from the start"], rows, "No unseen ground is enclosed.")


def _markers(chart: Chart, start_ns: int) -> str:
    rows = [
        [marker.label(), _since(start_ns, marker.t_ns), *_place(marker.xy, chart.metric)] for marker in chart.markers
    ]
    return _table("Markers", ["Name", "Time", "Right of the start", "Up from the start"], rows)


def _interruptions(interruptions: list[Interruption], start_ns: int) -> str:
    rows = [
        [
            _since(start_ns, each.t_ns),
            f"{each.duration_s:.1f} s",
            f"{each.first}" if each.first == each.last else f"{each.first} to {each.last}",
            each.state,
            each.reason,
        ]
        for each in interruptions
    ]
    return _table("Interruptions", ["Time", "For", "Frames", "State", "Reason"], rows, "Every frame was located.")


def _log(dive: Dive, start_ns: int) -> str:
    notices = [[_since(start_ns, row.t_ns), notice] for row in dive.frames for notice in row.notices]
    faults = [[_since(start_ns, row.t_ns), str(row.index), fault] for row in dive.frames for fault in row.faults]
    return _table("Notices", ["Time", "Notice"], notices) + _table("Faulty input", ["Time", "Frame", "Fault"], faults)


def _setup(dive: Dive) -> str:
    rows = [
        [f"The {nth} camera", f"{camera.model}, {camera.width} by {camera.height} px, focal length {camera.fx:.0f} px"]
        for nth, camera in zip(words.CAMERAS, dive.rig.cameras, strict=False)
    ]
    baselines = zip(words.CAMERAS[1:], dive.rig.baselines_m, strict=False)
    rows += [[f"Baseline to the {nth}", f"{1000 * each:.1f} mm"] for nth, each in baselines]
    changed = ", ".join(f"{key}={value}" for key, value in dive.settings.model_dump(exclude_defaults=True).items())
    return _table("Rig and settings", ["Item", "As used"], [*rows, ["Settings", changed or "the defaults"]])
