"""An array that grows at its end."""

from typing import Any

import numpy as np

from bathyscope.geometry.arrays import Array


class GrowingTable:
    """Appending costs a constant time on average. Rows that are not used yet take no memory."""

    def __init__(self, dtype: Any, capacity: int, row_shape: tuple[int, ...] = ()) -> None:
        self._storage, self._count = np.zeros((capacity, *row_shape), dtype), 0

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Array:
        return self._storage[: self._count]

    def append(self, rows: Array) -> Array:
        """Returns the places of the new rows."""
        first, end = self._count, self._count + len(rows)
        if end > len(self._storage):
            longer = np.zeros((end * 3 // 2, *self._storage.shape[1:]), self._storage.dtype)
            longer[:first] = self.rows
            self._storage = longer
        self._storage[first:end], self._count = rows, end
        return np.arange(first, end)

    def keep(self, mask: Array) -> None:
        """Drop the other rows, and close the gaps. Rows before the first gap are not touched."""
        first = len(mask) if mask.all() else int(mask.argmin())
        moved = self.rows[first:][mask[first:]]
        self._count = first
        self.append(moved)


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
