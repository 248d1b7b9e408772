"""Zero-mean NCC of one template over a strip: along an epipolar line, or over a window."""

import numpy as np

from bathyscope.frontend.patches import Warp, Workspace, product, sample
from bathyscope.kernels import Image, part

SIDE = 12  # of the template, in pixels
MAX_STEPS = 40  # steps either way from a strip's middle, along it and across it
PEAK_RADIUS = 2  # steps; a score this close to the best belongs to the same peak
_ROOM = (2 * MAX_STEPS + SIDE + 1) ** 2

# Rows of the workspace
_TEMPLATE, _STRIP, _MATCH, _COLUMN_SUM, _COLUMN_SQUARE, _SUM, _SQUARE = range(7)


@part
def strip_workspace() -> Workspace:
    return np.empty((7, _ROOM), np.float32)


@part
def search(
    source: Image,
    origin: tuple[float, float],
    source_from_target: Warp,
    target: Image,
    middle: tuple[float, float],
    direction: tuple[float, float],
    reach: tuple[int, int],
    work: Workspace,
) -> tuple[float, float, float, float]:
    """Seek the patch at `origin` up to `reach` pixels from `middle`, along the unit `direction` and across it.

    Returns the best place, its score, and the best score away from that place.
    """
    rotation = (direction[0], -direction[1], direction[1], direction[0])
    along, across = min(reach[0], MAX_STEPS), min(reach[1], MAX_STEPS)
    columns, rows = 2 * along + SIDE, 2 * across + SIDE
    sample(source, origin[0], origin[1], product(source_from_target, rotation), SIDE, SIDE, work[_TEMPLATE])
    sample(target, middle[0], middle[1], rotation, columns, rows, work[_STRIP])
    _score(columns, 2 * across + 1, work)

    best, runner_up, best_row, best_column = -1.0, -1.0, 0, 0
    for row in range(2 * across + 1):
        for column in range(2 * along + 1):
            if work[_MATCH, row * columns + column] > best:
                best, best_row, best_column = work[_MATCH, row * columns + column], row, column
    for row in range(2 * across + 1):
        for column in range(2 * along + 1):
            if abs(row - best_row) > PEAK_RADIUS or abs(column - best_column) > PEAK_RADIUS:
                runner_up = max(runner_up, work[_MATCH, row * columns + column])
    x, y = best_column - along, best_row - across
    return middle[0] + rotation[0] * x + rotation[1] * y, middle[1] + rotation[2] * x + rotation[3] * y, best, runner_up


@part
def _score(columns: int, rows: int, work: Workspace) -> None:
    """Every offset at once. The innermost loops run over the offsets, so they are long and vectorise."""
    total = square = 0.0
    for n in range(SIDE * SIDE):
        total, square = total + work[_TEMPLATE, n], square + work[_TEMPLATE, n] * work[_TEMPLATE, n]
    mean = total / SIDE**2
    gain = 1 / np.sqrt(max(square - total * mean, 1e-3))
    count = rows * columns - SIDE + 1
    strip, match = work[_STRIP], work[_MATCH]
    column_sum, column_square, sums, squares = work[_COLUMN_SUM], work[_COLUMN_SQUARE], work[_SUM], work[_SQUARE]
    for n in range(rows * columns):
        match[n] = column_sum[n] = column_square[n] = sums[n] = squares[n] = 0
    for row in range(SIDE):
        for n in range(rows * columns):
            value = strip[np.uint64(n + row * columns)]
            column_sum[n] += value
            column_square[n] += value * value
        for column in range(SIDE):
            weight = np.float32((work[_TEMPLATE, row * SIDE + column] - mean) * gain)
            for n in range(count):
                match[n] += weight * strip[np.uint64(n + row * columns + column)]
    for column in range(SIDE):
        for n in range(count):
            sums[n] += column_sum[np.uint64(n + column)]
            squares[n] += column_square[np.uint64(n + column)]
    for n in range(count):
        match[n] /= np.sqrt(max(squares[n] - sums[n] * sums[n] * np.float32(1 / SIDE**2), np.float32(1)))
