"""Tables of text as loggers and spreadsheets save them: any separator, a title, blank rows, decimal commas."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from bathyscope_common.errors import InputError
from bathyscope_common.text import read_text

MAX_TABLE_BYTES = 20_000_000
MAX_LINE = 10_000

_VALUE = re.compile(
    r"[-+]?\.?\d[-+\d.,:/' TZeE]*(?:[AaPp][Mm]|UTC|m|cm|mm|ft|s|ms|min)?|.*\.[A-Za-z]{3,4}"
)  # a number, a time or a file
_NUMBER = re.compile(r"[-+]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,3})?")
_COMMA_NUMBER = r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?"
_NOT_DATA = r"(?i)#(?!n/a$|[a-z/0]+[!?]$)|%|//|(total|sum|average|mean)\b"  # but #DIV/0! is a cell that went wrong
_UNIT = re.compile(r"(.*\d) ?(m|cm|mm|ft|s|ms|min)")
_ABSENT = {"", "nan", "n/a", "#n/a", "na", "null", "none", "-", "--"}


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]  # in lower case; empty if there is none
    lines: list[int]  # where each row stands in the file
    rows: list[list[str]]  # all of one width
    separator: str

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def title(self, column: int) -> str:
        return self.header[column] if column < len(self.header) else ""

    def numbers(self, column: int) -> list[Decimal | None]:
        """Exactly as written, since a float cannot hold a time in nanoseconds. None where a cell is empty."""
        cells = [re.sub(r"(?<=\d)[ '](?=\d{3})", "", cell) for cell in self.cells(column)]
        grouping = self._thousands_mark(cells)
        values: list[Decimal | None] = []
        for row, cell in enumerate(cells):
            word = cell.replace(grouping, "").replace(",", ".")
            if not _NUMBER.fullmatch(word) and word.lower() not in _ABSENT:
                raise self.fault(row, f"{cell[:30]!r} is not a number; correct it, or delete the row")
            values.append(None if word.lower() in _ABSENT else Decimal(word))
        return values

    def _thousands_mark(self, cells: list[str]) -> str:
        """The mark that the column proves to be one, by repeating it or by using the other for decimals."""
        for mark, point in (",.", ".,"):
            marked = [cell for cell in cells if mark in cell]
            grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{point}\d*)?")
            if marked and all(grouped.fullmatch(cell) for cell in marked):
                if any(point in cell or cell.count(mark) > 1 for cell in cells):
                    return mark
                if mark == self.separator:
                    cause = f"{marked[0]!r} may have a decimal comma or a thousands mark; save it with neither"
                    raise self.fault(cells.index(marked[0]), cause)
        return "'"


def read_table(path: Path, least_columns: int = 1) -> Table:
    text = unicodedata.normalize("NFKC", read_text(path, MAX_TABLE_BYTES)).replace("\N{MINUS SIGN}", "-")
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if re.search(r"\w", line)}
    for n, line in lines.items():
        if len(line) > MAX_LINE:
            raise InputError(
                f"{path}, line {n}: it is over the limit of {MAX_LINE:,} characters; is it the right file?"
            )
    separator = _separator([line.strip() for line in list(lines.values())[-200:]], least_columns)
    try:
        rows = {n: _split(line, separator) for n, line in lines.items()}
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}") from None
    shapes = {n: _shape(cells) for n, cells in rows.items()}
    data = [n for n, shape in shapes.items() if any(shape)]
    if not data:
        raise InputError(f"{path} has no rows of numbers; is it the right file?")
    usual = Counter(shapes[n] for n in reversed(data)).most_common(1)[0][0]
    first = next(n for n in data if shapes[n] == usual)
    above = [n for n in rows if n < first and _is_words(rows[n], min(sum(usual), 2))]
    header = _header(rows, above)
    data = [n for n in data if n >= first or (above and n > above[-1] and len(rows[n]) == len(rows[first]))]
    if len(data) > 1 and len(shapes[data[-1]]) < len(usual) and not text.endswith("\n"):
        data.pop()  # the logger was stopped in the middle of a row
    width = max(len(header), *(len(shapes[n]) for n in data))
    table = Table(path, header, data, [(rows[n] + [""] * width)[:width] for n in data], separator)
    for row, cells in enumerate(table.rows):
        if separator == "," and len(header) > 1 and any(cells[len(header) :]):
            raise table.fault(
                row, "there are more cells than the header has; with decimal commas, separate by semicolons"
            )
    return _with_units_in_header(table)


def _with_units_in_header(table: Table) -> Table:
    """A column of "12.5 m" is a column of 12.5, in metres."""
    header = [table.title(column) for column in range(table.width)]
    for column in range(table.width):
        if not (first := _UNIT.fullmatch(table.rows[0][column])):
            continue
        header[column] += f" {first[2]}"
        for cells in table.rows:
            if (found := _UNIT.fullmatch(cells[column])) and found[2] == first[2]:
                cells[column] = found[1]
    return replace(table, header=header if any(header) else [])


def _is_words(cells: list[str], least: int) -> bool:
    return sum(map(bool, cells)) >= least and not any(map(_VALUE.fullmatch, cells))


def _shape(cells: list[str]) -> tuple[bool, ...]:
    """Which cells hold values, up to the last that holds anything. In a comment or a total, none does."""
    filled = max((n for n, cell in enumerate(cells, 1) if cell), default=0)
    comment = filled > 0 and re.match(_NOT_DATA, cells[0])
    return tuple(not comment and bool(_VALUE.fullmatch(cell)) for cell in cells[:filled])


def _header(rows: dict[int, list[str]], above: list[int]) -> list[str]:
    """The last row of words above the data; with the one before it, if the last holds only units."""
    if not above:
        return []
    header = rows[above[-1]]
    if above[1:] and all(re.fullmatch(r"[(\[]?\w{0,2}[)\]]?", cell) for cell in header):
        header = [f"{name} {unit}" for name, unit in zip(rows[above[-2]], header, strict=False)]
    return [cell.lstrip("#%/ ").lower() for cell in header]


def _separator(lines: list[str], least_columns: int) -> str:
    lines = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    numeric = [line for line in lines if re.match(r'"?[-+.]?\d', line)] or lines
    for mark in ";\t|,":
        if sum(mark in re.sub(r'"[^"]*"', "", line) for line in numeric) > len(numeric) / 2:
            return " " if mark == "," and _commas_are_decimal(numeric, least_columns) else mark
    return " "


def _commas_are_decimal(lines: list[str], least_columns: int) -> bool:
    """As in "0,5 12,25", or in a lone column of "0,5"; but "0,1700" above "1,1800" is a count and a time."""
    rows = [line.split() for line in lines]
    if all(row[1:] and all("," not in cell or re.fullmatch(_COMMA_NUMBER, cell) for cell in row) for row in rows):
        return True
    if least_columns > 1 or not all(len(row) == 1 and re.fullmatch(_COMMA_NUMBER, row[0]) for row in rows):
        return False
    halves = [re.fullmatch(r"(\d{1,20}),(\d{1,20})", row[0]) for row in rows]
    return not all(a and b and int(a[1]) < int(b[1]) and int(a[2]) < int(b[2]) for a, b in pairwise(halves))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # a date keeps its time of day, and a name its unit
        return [
            cell.strip('"')
            for cell in re.split(r"\s+(?![\s(\[]|\d\d?:\d\d:|[AP]M\b)", re.sub(r"^# +", "#", line.strip()))
        ]
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )
    return [cell.strip() for cell in cells]
