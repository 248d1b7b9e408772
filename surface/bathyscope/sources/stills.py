"""One camera's still pictures, and when each was taken: by a table beside them, by their names, or by EXIF."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from statistics import median_low

from bathyscope.sources.headers import exif_time
from bathyscope.sources.listing import without_strays
from bathyscope.sources.pictures import SUFFIXES, UnreadableError, peek
from bathyscope.sources.table import Table, read_table
from bathyscope.sources.times import fill_times, instant, read_times, spread_within_seconds, time_column, time_in_name
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

EXIF = "EXIF"
_TABLES = ("data.csv", "times.txt", "times.csv", "timestamps.txt", "timestamps.csv")
_SHORTEST_INTERVAL_NS = 2_000_000  # times closer than this are a counter that looks like a fraction of a second
_MIN_TIMED_SHARE = 0.7  # of the pictures, which must have a time before the rest are interpolated
_MAX_PER_STAMP = 30  # pictures with one time; no camera takes more stills in a second, so its clock was not running


@dataclass(frozen=True)
class Stills:
    folder: Path
    paths: list[Path]  # in order of time
    times_ns: list[int] | None = None
    clock: str = ""  # where the times come from


def time_stills(folder: Path, paths: list[Path], times_matter: bool = True) -> Stills:
    """Where a rate overrules them, times still order and pair the pictures, but a faulty table is passed over."""
    paths = without_strays(paths)
    try:
        if stills := _by_table(folder, paths):
            return stills
    except InputError:
        if times_matter and paths:
            raise
    stills = _by_names(folder, paths)
    if stills is None and any(map(_exif_ns, paths[:3])):
        stills = _ordered(folder, paths, [_exif_ns(path) for path in paths], EXIF)
    return stills or Stills(folder, paths)


def numbers_in_names(paths: Sequence[Path]) -> list[int] | None:
    """Each picture's counter: the last run of digits that differs from each name to the next."""
    runs = [[int(run) for run in re.findall(r"[0-9]+", _stem(path))] for path in paths]
    for place in range(1, min(map(len, runs), default=0) + 1):
        numbers = [run[-place] for run in runs]
        if len(set(numbers)) == len(numbers):
            return numbers
    return None


def _stem(path: Path) -> str:
    return path.name if path.suffix[1:].isdigit() else path.stem


def _by_names(folder: Path, paths: Sequence[Path]) -> Stills | None:
    return _ordered(folder, paths, [time_in_name(_stem(path)) for path in paths], "the file names")


def _exif_ns(path: Path) -> int | None:
    with suppress(UnreadableError):
        return instant(peek(path, exif_time) or "")
    return None


def _ordered(folder: Path, paths: Sequence[Path], times_ns: Sequence[int | None], clock: str) -> Stills | None:
    """None unless nearly all have a time, and the times are a camera's. The rest go between their neighbours."""
    known = [t_ns for t_ns in times_ns if t_ns is not None]
    distinct = len(set(known))
    is_stuck = len(known) > _MAX_PER_STAMP * distinct or (distinct == 1 and len(paths) > 1)
    if len(known) <= _MIN_TIMED_SHARE * len(paths) or is_stuck:
        return None
    known = spread_within_seconds(known)
    if len(known) > 1 and median_low(b - a for a, b in pairwise(sorted(known))) < _SHORTEST_INTERVAL_NS:
        return None
    spread = iter(known)
    filled = fill_times([None if t_ns is None else next(spread) for t_ns in times_ns])
    order = sorted(range(len(paths)), key=filled.__getitem__)
    return Stills(folder, [paths[n] for n in order], [filled[n] for n in order], clock)


def _by_table(folder: Path, paths: Sequence[Path]) -> Stills | None:
    """EuRoC and KITTI keep theirs one level up."""
    for path in (place / name for place in (folder, folder.parent) for name in _TABLES):
        if path.is_file() and _is_for(path, folder) and (stills := _from_table(read_table(path), folder, paths)):
            return stills
    return None


def _is_for(table: Path, folder: Path) -> bool:
    """Anything may be called data.csv: it must be where EuRoC has it, or name pictures."""
    if table.name != "data.csv" or folder == table.with_suffix(""):
        return True
    with suppress(InputError):
        return table.parent == folder and _names_column(read_table(table)) is not None
    return False


def _names_column(table: Table) -> int | None:
    return next((n for n, cell in enumerate(table.rows[0]) if Path(cell).suffix.lower() in SUFFIXES), None)


def _from_table(table: Table, folder: Path, paths: Sequence[Path]) -> Stills | None:
    names = _names_column(table)
    column = time_column(table, [] if names is None else [names])
    listed = _unnamed(table, paths) if names is None else _named(table.cells(names), folder, paths)
    if column is None or listed is None:
        log.warning("%s does not fit the %d pictures in %s, so it is ignored", table.path, len(paths), folder)
        return None
    rounded = all(re.fullmatch(r"\d([.,]\d*)?[eE]\+1\d", cell) for cell in table.cells(column))
    if rounded and (stills := _by_names(folder, list(listed.values()))):
        return stills  # a spreadsheet has rounded the times away, and EuRoC's names still hold them
    times_ns = spread_within_seconds(read_times(table, column, 1 if table.path.stem == "data" else None))
    first_at: dict[int, int] = {}
    for row in listed:
        if listed[first_at.setdefault(times_ns[row], row)] != listed[row]:
            raise table.fault(
                row, "two pictures have the same time; save the times with all their digits, or give --rate"
            )
    ordered = sorted(first_at)
    return Stills(folder, [listed[first_at[t_ns]] for t_ns in ordered], ordered, table.path.name)


def _named(cells: Sequence[str], folder: Path, paths: Sequence[Path]) -> dict[int, Path] | None:
    """Each row's picture, which may be missing; or may have been converted to another format since."""
    found = {path.stem.casefold(): path for path in paths} | {path.name.casefold(): path for path in paths}
    names = {row: PureWindowsPath(cell) for row, cell in enumerate(cells) if cell}
    listed = {row: found.get(name.name.casefold()) or found.get(name.stem.casefold()) for row, name in names.items()}
    if paths and not any(listed.values()):
        return None
    return {row: path or folder / names[row].name for row, path in listed.items()}


def _unnamed(table: Table, paths: Sequence[Path]) -> dict[int, Path] | None:
    """A row for each picture in order; or, if pictures are missing, for each number from 000000, as in KITTI."""
    if len(paths) == len(table.rows):
        return dict(enumerate(paths))
    numbers = numbers_in_names(paths) if all(path.stem.startswith("0") for path in paths) else None
    return dict(zip(numbers, paths, strict=True)) if numbers and max(numbers) < len(table.rows) else None
