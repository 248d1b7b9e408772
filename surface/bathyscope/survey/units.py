"""Lengths and areas as a person reads them. A map without scale has "units", and never metres.

The console's page measures distances by itself, so `console/static/format.js` repeats `format_length`.
"""


def length_unit(metric: bool) -> str:
    return "m" if metric else "units"


def format_length(length: float, metric: bool) -> str:
    if not metric:
        return f"{_figure(length)} {'unit' if abs(length) == 1 else 'units'}"
    return f"{_figure(1000 * length)} mm" if 0 < abs(length) < 0.1 else f"{_figure(length)} m"


def format_area(area: float, metric: bool, ascii_only: bool = False) -> str:
    unit = length_unit(metric)
    return f"{_figure(area)} sq {unit}" if ascii_only else f"{_figure(area)} {unit}²"


def why_no_scale(has_start_range: bool) -> str:
    """Of a main map that is not in metres."""
    if has_start_range:
        return "the starting range went to the first piece that was tracked, and the main map is a later one"
    return "the main map was begun with one camera, and no starting range was given"


def _figure(value: float) -> str:
    """Three significant digits, two below 1, and whole numbers in full."""
    if abs(value) >= 99.5:
        return f"{value:,.0f}"
    return f"{value:.3g}" if abs(value) >= 1 else f"{value:.2g}"
