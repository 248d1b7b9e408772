"""Solve symmetric normal equations that are given as square blocks: densely if small, otherwise by sparse LU."""

import numpy as np

from bathyscope.geometry.arrays import Array

MAX_DENSE_UNKNOWNS = 1200  # below this a dense solve is done before the sparse library has been imported


def solve_blocks(rows: Array, columns: Array, blocks: Array, gradient: Array) -> Array:
    """The step (n, size) that cancels `gradient`. Each place is given once, on one side of the diagonal."""
    count, size = gradient.shape
    off = rows != columns
    rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
    blocks = np.concatenate([blocks, blocks[off].swapaxes(1, 2)])
    if gradient.size <= MAX_DENSE_UNKNOWNS:
        dense = np.zeros((count, size, count, size))
        dense[rows, :, columns] = blocks
        return np.linalg.solve(dense.reshape(gradient.size, -1), -gradient.ravel()).reshape(count, size)

    from scipy.sparse import bsr_array
    from scipy.sparse.linalg import splu

    order = np.lexsort((columns, rows))
    starts = np.searchsorted(rows[order], np.arange(count + 1))
    matrix = bsr_array((blocks[order], columns[order], starts), shape=(gradient.size,) * 2).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return np.asarray(factors.solve(-gradient.ravel()).reshape(count, size))
