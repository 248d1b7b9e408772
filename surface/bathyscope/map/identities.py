"""Serial numbers for the rows of a table, which stay with them when other rows are removed."""

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.map.table import GrowingTable, read_only


class Identities:
    def __init__(self) -> None:
        self._ids, self._next_id = GrowingTable(np.int64, 1024), 0

    @property
    def ids(self) -> Array:
        """By row, and so rising."""
        return read_only(self._ids.rows)

    def add(self, count: int) -> Array:
        ids = np.arange(self._next_id, self._next_id + count)
        self._ids.append(ids)
        self._next_id += count
        return ids

    def keep(self, mask: Array) -> None:
        self._ids.keep(mask)

    def rows(self, ids: Array) -> Array:
        """-1 for an identity that is no longer here."""
        known = self._ids.rows
        if not len(known):
            return np.full(np.shape(ids), -1)
        rows = np.minimum(np.searchsorted(known, ids), len(known) - 1)
        return np.where(known[rows] == ids, rows, -1)
