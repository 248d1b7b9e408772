"""A calibration file as a tree of keys, whether it was YAML, OpenCV's dialect of YAML, JSON or XML."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope_common.errors import InputError


def plain(key: object) -> str:
    """A key without its spelling: `cameraMatrix1`, `camera_matrix_1` and `Camera.Matrix1` are one."""
    return re.sub(r"[^a-z0-9]", "", str(key).lower())


@dataclass(frozen=True)
class Section:
    """A mapping in a file. Its values are text, lists and mappings; they become numbers on request."""

    path: Path
    entries: dict[str, Any]
    place: str = ""  # the keys that lead here, for messages

    def key(self, *names: str) -> str | None:
        """The file's own spelling of the first of `names` that it has."""
        spellings = {plain(key): key for key, value in self.entries.items() if value != ""}
        return next((spellings[plain(name)] for name in names if plain(name) in spellings), None)

    def has(self, *names: str) -> bool:
        return self.key(*names) is not None

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.place}{cause}")

    def section(self, *names: str) -> "Section | None":
        key = self.key(*names)
        if key is None or not isinstance(self.entries[key], dict):
            return None
        return Section(self.path, self.entries[key], f"{self.place}{key}: ")

    def word(self, *names: str, default: str = "") -> str:
        key = self.key(*names)
        return default if key is None else str(self.entries[key]).strip(' "').lower()

    def numbers(self, *names: str, count: int | tuple[int, ...] | None = None) -> Array:
        """All the numbers under a key in reading order, be they a list, a list of rows or a matrix with `data`."""
        key = self.key(*names)
        if key is None:
            raise self.fault(f"{names[0]} is missing; add it, or export the calibration again")
        values = []
        for word in _words(self.entries[key]):
            try:
                values.append(float(word))
            except ValueError:
                raise self.fault(f"{key} holds {word[:30]!r} where a number should be") from None
        if not all(math.isfinite(value) and abs(value) < 1e15 for value in values):
            raise self.fault(f"{key} holds a number that is not finite; the calibration failed, so make it again")
        counts = (count,) if isinstance(count, int) else count
        if counts and len(values) not in counts:
            hint = "; if it has decimal commas, write points" if len(values) > max(counts) else ""
            raise self.fault(f"{key} has {len(values)} numbers, not {' or '.join(map(str, counts))}{hint}")
        return np.array(values)

    def number(self, *names: str, default: float | None = None) -> float:
        if default is not None and not self.has(*names):
            return default
        return float(self.numbers(*names, count=1)[0])

    def transform(self, *names: str) -> Array:
        """A 4x4 rigid transform, with or without its last row."""
        values = self.numbers(*names, count=(12, 16))
        if len(values) == 16 and not np.allclose(values[12:], (0, 0, 0, 1), atol=1e-6):
            raise self.fault(f"{self.key(*names)} does not end in 0 0 0 1; write it row by row, not column by column")
        result = np.vstack([values[:12].reshape(3, 4), (0, 0, 0, 1)])
        result[:3, :3] = self._orthonormal(result[:3, :3], names)
        return result

    def rotation(self, *names: str) -> Array:
        return self._orthonormal(self.numbers(*names, count=9).reshape(3, 3), names)

    def _orthonormal(self, matrix: Array, names: tuple[str, ...]) -> Array:
        error = np.abs(matrix @ matrix.T - np.eye(3)).max()
        if error > 0.02 or np.linalg.det(matrix) < 0:
            raise self.fault(f"{self.key(*names)} does not hold a rotation; check its numbers and their signs")
        if error < 1e-12:  # so that a rig that is saved and read again is the same to the last bit
            return matrix
        u, _, vt = np.linalg.svd(matrix)  # typed matrices have few digits
        return np.asarray(u @ vt)


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from _words(value["data"] if "data" in value else list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _words(item)
    else:
        yield from number_words(str(value))


def number_words(text: str) -> list[str]:
    """Split a run of numbers. A comma is a decimal mark if something else separates them and none has a point."""
    text = text.replace("\N{MINUS SIGN}", "-")
    words = re.findall(r"[^\s;\[\]()]+", text)
    if all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", word) for word in words):
        return [word.replace(",", ".") for word in words]
    return re.findall(r"[^\s,;\[\]()]+", text)
