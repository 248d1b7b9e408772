"""A mapping in a calibration file, and the numbers, matrices and transforms that can be asked of it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import nearest_rotation, rotation_from_vector
from bathyscope_common.errors import InputError

CONFLICT = object()  # the value of a key that the file gives twice, differently; a fault only if it is needed
_MAX_ROTATION_ERROR = 0.02  # in any term of R R^T - I; a rotation typed to two decimals stays within it


def plain(key: str) -> str:
    """A key without its spelling: `cameraMatrix1`, `camera_matrix_1` and `Camera.Matrix1` are one."""
    return re.sub(r"[^a-z0-9]", "", key.lower())


@dataclass(frozen=True)
class Section:
    """Values are text, lists and mappings. Each method takes the names that a key goes by, best first."""

    path: Path
    entries: dict[str, Any]
    place: str = ""  # the keys that lead here, for messages

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {plain(key): key for key, value in self.entries.items() if value != ""}

    def key(self, *names: str) -> str | None:
        return next((self._spellings[name] for name in map(plain, names) if name in self._spellings), None)

    def has(self, *names: str) -> bool:
        return self.key(*names) is not None

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.place}{cause}")

    def section(self, *names: str) -> "Section | None":
        key = self.key(*names)
        if key is None or not isinstance(self._value(key), dict):
            return None
        return Section(self.path, self.entries[key], f"{self.place}{key}: ")

    def sections(self, name: str) -> list["Section"]:
        """The mappings listed under a key."""
        value = self.entries.get(name)
        listed = [entries for entries in (value if isinstance(value, list) else [value]) if isinstance(entries, dict)]
        return [Section(self.path, entries, f"{self.place}{name} {n}: ") for n, entries in enumerate(listed, 1)]

    def word(self, *names: str, default: str = "") -> str:
        key = self.key(*names)
        return default if key is None else str(self._value(key)).strip(' ".').lower()

    def numbers(self, *names: str, count: int | Sequence[int]) -> Array:
        """All the numbers under a key in reading order, be they a list, a list of rows or a matrix with `data`."""
        key = self.key(*names)
        if key is None:
            raise self.fault(f"{names[0]} is missing; add it, or export the calibration again")
        counts = (count,) if isinstance(count, int) else count
        texts = list(_texts(self._value(key)))
        readings = [  # a comma may be a decimal mark or a separator, and the count that is wanted tells which
            [word for text in texts for word in split_numbers(text, decimal_commas)] for decimal_commas in (True, False)
        ]
        words = next((reading for reading in readings if len(reading) in counts), readings[0])
        for word in words:
            if not re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", word) or abs(float(word)) > 1e15:
                raise self.fault(f"{key} holds {word[:30]!r} where a number should be; correct it, or calibrate again")
        if len(words) not in counts:
            raise self.fault(f"{key} has {len(words)} numbers, and should have {' or '.join(map(str, counts))}")
        return np.array([float(word) for word in words])

    def number(self, *names: str, default: float | None = None) -> float:
        if default is not None and not self.has(*names):
            return default
        return float(self.numbers(*names, count=1)[0])

    def count(self, key: str) -> int:
        """How many values stand under a key, numbers or not."""
        return sum(len(split_numbers(text)) for text in _texts(self.entries[key]))

    def transform(self, *names: str) -> Array:
        """A 4x4 rigid transform, with or without its last row."""
        values = self.numbers(*names, count=(12, 16))
        if len(values) == 16 and not np.allclose(values[12:], (0, 0, 0, 1), atol=1e-6):
            raise self.fault(f"{self.key(*names)} does not end in 0 0 0 1; write it row by row, not column by column")
        result = np.vstack([values[:12].reshape(3, 4), (0, 0, 0, 1)])
        result[:3, :3] = self._orthonormal(result[:3, :3], names)
        return result

    def rotation(self, *names: str) -> Array:
        """From a 3x3 matrix or a Rodrigues vector."""
        values = self.numbers(*names, count=(9, 3))
        return rotation_from_vector(values) if len(values) == 3 else self._orthonormal(values.reshape(3, 3), names)

    def _value(self, key: str) -> Any:
        if self.entries[key] is CONFLICT:
            raise self.fault(f"{key} is given twice, with different values; delete the one that is wrong")
        return self.entries[key]

    def _orthonormal(self, matrix: Array, names: Sequence[str]) -> Array:
        error = np.abs(matrix @ matrix.T - np.eye(3)).max()
        if error > _MAX_ROTATION_ERROR or np.linalg.det(matrix) < 0:
            raise self.fault(f"{self.key(*names)} does not hold a rotation; check its numbers and their signs")
        if error < 1e-12:  # so that a rig that is saved and read again is the same to the last bit
            return matrix
        return nearest_rotation(matrix)  # typed matrices have few digits


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from _texts(value["data"] if "data" in value else list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
    else:
        yield "duplicated" if value is CONFLICT else str(value)


def split_numbers(text: str, decimal_commas: bool = True) -> list[str]:
    """The words of a run of numbers. A comma is a decimal mark where no number has two marks, nor a point for one."""
    words = re.findall(r"[^\s;\[\]()]+", re.sub(r",(?!\d)", " ", text))
    if decimal_commas and all(re.fullmatch(r"[-+]?\d+(,\d+|\.)?([eE][-+]?\d+)?", word) for word in words):
        return [word.replace(",", ".") for word in words]
    return [part for word in words for part in word.split(",") if part]
