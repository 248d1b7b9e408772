"""The report's plots, as SVG whose size does not depend on the length of the dive."""

import math
from collections.abc import Iterable

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import State
from bathyscope.report import words
from bathyscope.storage.dive import Dive, Interruption
from bathyscope.survey.plan.raster import round_length
from bathyscope.survey.units import length_unit

_WIDTH, _HEIGHT, _LEFT, _MARGIN = 900, 70, 52, 24  # the plotted box, and the room around it
_COLUMNS = 450
_TICKS_S = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600)


def plot_quality(dive: Dive, interruptions: list[Interruption]) -> str:
    rows, unit = dive.frames, length_unit(dive.trajectory.metric)
    t_s = np.array([row.t_ns - rows[0].t_ns for row in rows]) / 1e9
    duration_s = max(float(t_s.max()), 1e-3)
    columns = np.clip(t_s / duration_s * _COLUMNS, 0, _COLUMNS).astype(int)
    backdrop = _shading(interruptions, columns) + _time_axis(duration_s)

    def plot(title: str, values: list[float | None], least: Iterable[float] = ()) -> str:
        return _plot(title, columns, np.array(values, float), np.array(least, float), backdrop)

    overlaps = [None if row.forward_overlap is None else 100 * row.forward_overlap for row in rows]
    sharpness = [row.quality.sharpness if row.quality else None for row in rows]
    lightness = [row.quality.lightness if row.quality else None for row in rows]
    judged = [row.photo_quality for row in rows]
    plots = [
        plot("Sharpness", sharpness, [row.thresholds.sharpness for row in rows]),
        plot("Lightness", lightness, [row.thresholds.lightness for row in rows]),
        plot("Usable share of the picture, %", [100 * quality.usable_share if quality else None for quality in judged]),
        plot("Blur, px", [quality.blur_px if quality else None for quality in judged]),
        plot("Points tracked", [row.inliers for row in rows]),
        plot("Forward overlap, %", overlaps, np.full(len(rows), 100 * dive.settings.forward_overlap)),
        plot(
            f"Range to the ground, {unit}",
            [row.range_m if row.metric == dive.trajectory.metric else None for row in rows],
        ),
        plot(f"Speed, {unit}/s", [row.speed_m_s if row.metric == dive.trajectory.metric else None for row in rows]),
        plot("Depth, m", [row.depth_m for row in rows]),
    ]
    states = (state for state in words.STATE_COLOURS if any(each.state is state for each in interruptions))
    key = "".join(f' <i style="background:{words.STATE_COLOURS[state]}"></i>{state}' for state in states)
    return f'<p class="key"><u></u>the least that is wanted{key}</p>' + "".join(plots)


def _plot(title: str, columns: Array, values: Array, least: Array, backdrop: str) -> str:
    if not np.isfinite(values).any():
        return ""
    highest = max(float(values[np.isfinite(values)].max()), float(least.max(initial=0)), 1e-6)
    step = round_length(highest / 4, (1, 2, 5))
    top = step * np.ceil(highest / step - 1e-9)
    threshold = f'<path class="least" d="{_line(columns, least / top)}"/>' if len(least) and least.any() else ""
    box = f"{-_LEFT} {-_MARGIN} {_WIDTH + _LEFT + _MARGIN} {_HEIGHT + 2 * _MARGIN}"
    return (
        f'<svg viewBox="{box}" role="img" aria-label="{title}"><text class="title" y="-8">{title}</text>'
        f'<rect class="box" width="{_WIDTH}" height="{_HEIGHT}"/>{backdrop}'
        f'<text class="scale" x="-6" y="9">{top:g}</text><text class="scale" x="-6" y="{_HEIGHT}">0</text>'
        f'{threshold}<path class="values" d="{_line(columns, values / top)}"/></svg>'
    )


def _line(columns: Array, shares: Array) -> str:
    """Through the extremes of each column, so that one bad frame in an hour still shows. It breaks at NaN."""
    starts = np.flatnonzero(np.diff(columns, prepend=-1))
    heights = _HEIGHT * (1 - np.clip(shares, 0, 1))
    extremes = (reducer.reduceat(heights, starts).tolist() for reducer in (np.fmin, np.fmax))
    steps, pen = [], "M"
    for x, high, low in zip((columns[starts] * (_WIDTH // _COLUMNS)).tolist(), *extremes, strict=True):
        if math.isnan(high):
            pen = "M"
        else:
            steps.append(f"{pen}{x} {high:.1f}V{low:.1f}")
            pen = "L"
    return "".join(steps)


def _shading(interruptions: list[Interruption], columns: Array) -> str:
    shaded: dict[State, set[tuple[int, int]]] = {}
    for each in interruptions:
        first, after = columns[each.first], columns[min(each.last + 1, len(columns) - 1)]
        shaded.setdefault(each.state, set()).add((int(first), max(1, int(after - first))))
    size = _WIDTH // _COLUMNS
    return "".join(
        f'<path fill="{words.STATE_COLOURS[state]}" opacity=".3" d="'
        + "".join(f"M{size * x} 0h{size * width}V{_HEIGHT}H{size * x}z" for x, width in sorted(spans))
        + '"/>'
        for state, spans in shaded.items()
    )


def _time_axis(duration_s: float) -> str:
    tick_s = next((tick for tick in _TICKS_S if duration_s <= 10 * tick), 3600 * int(duration_s / 36_000 + 1))
    places = ((t_s * _WIDTH / duration_s, words.clock(t_s)) for t_s in range(0, int(duration_s) + 1, tick_s))
    return "".join(
        f'<path class="tick" d="M{x:.0f} 0V{_HEIGHT + 4}"/>'
        f'<text class="time" x="{x:.0f}" y="{_HEIGHT + 17}">{time}</text>'
        for x, time in places
    )
