"""Times as people write them, in table cells, file names and EXIF, as integer nanoseconds. No zone means UTC."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise
from statistics import median_low

from bathyscope.sources.table import Table

SECOND = 10**9
MAX_NS = 2**63 - 1

_DAY = 86_400 * SECOND
_UNITS = {
    r"ns|nsecs?|nanos\w*": 1,
    r"us|μs|usecs?|micros\w*": 10**3,
    r"ms|msecs?|millis\w*": 10**6,
    r"s|secs?|seconds?": SECOND,
    r"min|mins|minutes?": 60 * SECOND,
}
_EPOCH_S = (6 * 10**8, 42 * 10**8)  # 1989 to 2103
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d))?(?:[.,](\d+))? ?([AP]M)? ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?"
_DATE = r"(\d{1,4})[-/.:](\d\d?)[-/.:](\d{1,4})"
_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)?\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?:[-_ T]| at )?([0-2]\d)[-_.:h]?([0-5]\d)[-_.:m]?([0-5]\d)"
    r"(?:[.,](\d{1,3}|\d{6}|\d{9})|[-_]?(\d{3}|\d{6}|\d{9}))?(?!\d)"
)
_EPOCH_IN_NAME = re.compile(r"(?<![\d.])([1-3]\d{9})(?:\.(\d{1,9})|[-_]?(\d{3}|\d{6}|\d{9}))?(?!\d)")


def time_in_name(stem: str) -> int | None:
    """A date and time, a count from 1970 in any unit from seconds to nanoseconds, or bare decimal seconds."""
    if found := _EPOCH_IN_NAME.search(stem):
        return int(found[1]) * SECOND + _fraction(found[2] or found[3])
    for found in _DATE_IN_NAME.finditer(stem):
        year, month, day, hour, minute, second = map(int, found.groups()[:6])
        if (midnight := _midnight(year, month, day)) is not None and hour < 24:
            return midnight + (hour * 3600 + minute * 60 + second) * SECOND + _fraction(found[7] or found[8])
    found = re.fullmatch(r"(\d{1,9})\.(\d{1,9})", stem)
    return int(found[1]) * SECOND + _fraction(found[2]) if found else None


def instant(text: str, day_first: bool = True) -> int | None:
    """A date with a time of day; or a time of day or a stopwatch's minutes and seconds, counted from zero."""
    found = re.fullmatch(rf"(?:{_DATE}[ T_]+)?{_CLOCK}", text.strip().upper())
    if not found:
        return None
    a, b, c, hour, minute, second, fraction, half, sign, zone_hours, zone_minutes = found.groups()
    if second is None:
        hour, minute, second = (hour, minute, "0") if a else ("0", hour, minute)
    hours = int(hour)
    if half:
        hours = hours % 12 + (12 if half == "PM" else 0)
    offset = int(f"{sign}1") * (int(zone_hours) * 60 + int(zone_minutes or 0)) if sign else 0
    of_day = ((hours * 60 + int(minute) - offset) * 60 + int(second)) * SECOND + _fraction(fraction)
    if not a:
        return of_day
    if len(a) == 4:
        year, month, day = a, b, c
    elif day_first:
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    midnight = _midnight(int(year), int(month), int(day))
    return None if midnight is None else midnight + of_day


def spread_within_seconds(times_ns: Sequence[int]) -> list[int]:
    """Clocks that write whole seconds give several samples the same time: share each second out among them."""
    if any(t_ns % SECOND for t_ns in times_ns):
        return list(times_ns)
    totals, seen = Counter(times_ns), Counter[int]()
    spread = []
    for t_ns in times_ns:
        spread.append(t_ns + seen[t_ns] * SECOND // totals[t_ns])
        seen[t_ns] += 1
    return spread


def fill_times(times_ns: Sequence[int | None]) -> list[int]:
    """Unknown times, put evenly between the known ones, and at the usual interval beyond them."""
    known = [(n, t_ns) for n, t_ns in enumerate(times_ns) if t_ns is not None]
    usual_ns = median_low([abs(b - a) // (m - n) for (n, a), (m, b) in pairwise(known)] or [SECOND])
    (first, first_ns), (last, last_ns) = known[0], known[-1]
    filled = [first_ns - (first - n) * usual_ns for n in range(first)]
    for (n, a), (m, b) in pairwise(known):
        filled += [a + (b - a) * step // (m - n) for step in range(m - n)]
    return filled + [last_ns + step * usual_ns for step in range(len(times_ns) - last)]


def time_column(table: Table, others: Sequence[int] = ()) -> int | None:
    """Of the columns that are not `others`, the one that the header calls a time; with no header, the first."""
    columns = [column for column in range(table.width) if column not in others and any(table.cells(column))]
    for pattern in (
        r"stamp|epoch|unix",
        r"(?<![a-z])(date_?|dive_?|run_?)?time|^t(?![a-z])|elapsed|utc",
        r"date|sec|zeit|temps|tiempo|tid",
    ):
        for column in columns:
            if re.search(pattern, table.title(column)) and not re.search("zone|exposure", table.title(column)):
                return column
    if not columns:
        return None
    first_cells = [cell.lstrip("0") for cell in table.cells(columns[0])[:3]]
    is_counter = first_cells in (["", "1", "2"], ["1", "2", "3"])
    return columns[1] if is_counter and len(columns) > 1 else columns[0]


def read_times(table: Table, column: int, whole_unit: int | None = None) -> list[int]:
    """A column of times. `whole_unit` is what the file's format says that large whole numbers are, in nanoseconds."""
    cells = table.cells(column)
    dates = next(
        (n for n in range(table.width) if re.fullmatch(_DATE, table.rows[0][n]) and ":" not in table.rows[0][n]), None
    )
    if dates == column and column + 1 < table.width:
        cells = table.cells(column + 1)
    if sum(":" in cell for cell in cells) <= len(cells) / 2:
        return _counts(table, column, whole_unit)
    if dates is not None and not re.match(rf"{_DATE}[ T]", cells[0]):
        cells = [f"{date} {cell}" for date, cell in zip(table.cells(dates), cells, strict=True)]
    return _instants(table, cells)


def _instants(table: Table, cells: list[str]) -> list[int]:
    readings = [[instant(cell, day_first) for cell in cells] for day_first in (True, False)]
    best = min(readings, key=lambda reading: reading.count(None))
    if None in best:
        row = best.index(None)
        raise table.fault(row, f"{cells[row][:40]!r} is not a time; write it as 2024-05-17 10:42:03, or in seconds")
    if readings[0] != readings[1] and None not in readings[0] + readings[1]:
        raise table.fault(0, f"{cells[0]!r} may have the day or the month first; write dates as 2024-05-17")
    times_ns = [t_ns for t_ns in best if t_ns is not None]
    for row in range(1, len(times_ns)):
        if times_ns[row] < _DAY and times_ns[row] < times_ns[row - 1] - _DAY // 2:  # a night dive, past midnight
            times_ns[row] += _DAY
    return times_ns


def _counts(table: Table, column: int, whole_unit: int | None) -> list[int]:
    numbers = table.numbers(column)
    if None in numbers:
        raise table.fault(numbers.index(None), "the time is missing; fill it in, or delete the row")
    values = [number for number in numbers if number is not None]
    unit = _stated_unit(table.title(column)) or _evident_unit(table, values, whole_unit)
    origin = 25_569 if unit == _DAY else 0  # spreadsheets count days from 1899
    times_ns = [round((value - origin) * unit) for value in values]
    for row, t_ns in enumerate(times_ns):
        if abs(t_ns) > MAX_NS:
            raise table.fault(row, f"the time {table.rows[row][column][:30]} is out of range; check it, and its unit")
    return times_ns


def _stated_unit(title: str) -> int | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"^(time|timestamp|t)(?=[mun]s$)", r"\1 ", title))
    return next((unit for names, unit in _UNITS.items() if any(re.fullmatch(names, word) for word in words)), None)


def _evident_unit(table: Table, values: list[Decimal], whole_unit: int | None) -> int:
    step = median_low([abs(b - a) for a, b in pairwise(values) if a != b] or [Decimal(0)])
    typical = median_low(values)
    for unit in (SECOND, 10**6, 10**3, 1):
        if _EPOCH_S[0] <= typical * unit / SECOND <= _EPOCH_S[1] and step * unit < 3600 * SECOND:
            return unit
    if 30_000 < typical < 70_000 and 0 < step < 0.001:  # a spreadsheet's days, from 1982 to 2091
        return _DAY
    if whole_unit and step >= 100_000:
        return whole_unit
    if step > 30:
        raise table.fault(0, f"times go up by {step} with no unit; name it in a header, as time_s, time_ms or time_ns")
    return SECOND


def _fraction(digits: str | None) -> int:
    return int((digits or "").ljust(9, "0")[:9])


def _midnight(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 2000 if year < 80 else 1900
    with suppress(ValueError):
        if 1970 <= year <= 2200:
            return int(datetime(year, month, day, tzinfo=UTC).timestamp()) * SECOND
    return None
