"""A table of time and depth, from a dive computer, an autopilot or a spreadsheet."""

import logging
import os
import re
from pathlib import Path

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.sources.table import Table, read_table
from bathyscope.sources.times import read_times, spread_within_seconds, time_column
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

_DEPTH = r"depth|tiefe|profond|profund|dybde|djup|diepte|^z(?![a-z])"
_METRES = {r"mm|millimet\w+": 0.001, r"cm|centimet\w+": 0.01, r"ft|feet|foot|fsw": 0.3048}
_DEEPEST_M = 11_000


def read_depth_log(path: str | os.PathLike[str]) -> tuple[Array, Array]:
    """Times in nanoseconds, rising, on the log's own clock; and depths in metres, positive downwards."""
    table = read_table(Path(path), least_columns=2)
    depths = _depth_column(table)
    times = time_column(table, [depths])
    if times is None:
        raise InputError(f"{path} has only one column; a depth log needs time and depth")
    t_ns = np.array(spread_within_seconds(read_times(table, times)), np.int64)
    depth_m = np.array([np.nan if value is None else float(value) for value in table.numbers(depths)])
    words = re.findall(r"[a-z]+", table.title(depths))
    depth_m *= next((scale for names, scale in _METRES.items() if any(re.fullmatch(names, w) for w in words)), 1.0)
    if too_deep := np.flatnonzero(np.abs(depth_m) > _DEEPEST_M).tolist():
        row = too_deep[0]
        raise table.fault(row, f"no sea is {depth_m[row]:g} m deep; name the unit in the header, as depth_mm")
    known = ~np.isnan(depth_m)
    if not known.all():
        log.warning("%s: %d of %d rows have no depth, and are left out", path, (~known).sum(), len(known))
    t_ns, first = np.unique(t_ns[known], return_index=True)
    depth_m = depth_m[known][first]
    if len(t_ns) < 2:
        raise InputError(f"{path} has fewer than two depths at different times; give the log of the whole dive")
    if np.median(depth_m) < 0 and depth_m.min() < -depth_m.max() - 0.5:  # not just a sensor's offset at the surface
        log.warning("%s: the depths are negative, so they are taken as heights above the surface", path)
        depth_m = -depth_m
    return t_ns, depth_m


def _depth_column(table: Table) -> int:
    named = [column for column in range(table.width) if re.search(_DEPTH, table.title(column))]
    measured = [n for n in named if not re.search(r"max|avg|mean|stop|target|setpoint|water", table.title(n))] or named
    if measured:
        if measured[1:]:
            log.warning("%s has several columns of depth, and %r is used", table.path, table.title(measured[0]))
        return measured[0]
    if table.width == 2 and not re.search(r"press|bar|pa\b|alt|temp|range", table.title(1)):
        return 1
    found = (
        f"its columns are {', '.join(table.header)[:200]}" if table.header else f"it has {table.width} unnamed columns"
    )
    raise InputError(f"{table.path} has no column of depth: {found}; give it a header such as time_s,depth_m")
