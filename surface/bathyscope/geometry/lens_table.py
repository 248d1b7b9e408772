"""A camera as two look-up tables, so that kernels need know nothing of lens models.

A table's first row holds its origin and step. Outside the picture, and where the model folds over, it holds NaN.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.kernels import Matrix, Stack, brief_kernel, part


class LensTableOptions(NamedTuple):
    step_px: float = 6.0  # interpolates a usual lens to 0.01 px, and the corners of a fisheye to under 0.1
    margin_px: float = 24.0  # beyond the picture, so that searches may start just outside it
    max_tangent: float = 2.75  # 70 degrees off the axis; patches beyond it are too stretched to match


OPTIONS = LensTableOptions()


class LensTable:
    """Between pixels and normalised image points `xy`, which are (x/z, y/z), by bilinear interpolation."""

    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.width, self.height = camera.size
        self.focal_px = float(np.sqrt(camera.fx * camera.fy))

        pixels = _grid(np.full(2, -OPTIONS.margin_px), np.array(camera.size) + OPTIONS.margin_px, OPTIONS.step_px)
        xy = camera.rays(pixels)[..., :2]
        xy[~(np.linalg.norm(xy, axis=-1) < OPTIONS.max_tangent)] = np.nan
        self.unproject_table = _table(pixels, xy)

        low, high = np.nanmin(xy, (0, 1)), np.nanmax(xy, (0, 1))
        grid = _grid(low, high, OPTIONS.step_px / self.focal_px)
        pixels = camera.project(np.dstack([grid, np.ones(grid.shape[:2])]))
        pixels[np.linalg.norm(grid, axis=-1) > np.nanmax(np.linalg.norm(xy, axis=-1))] = np.nan
        self.project_table = _table(grid, pixels)
        # The shorter side of the picture's footprint, per unit of range.
        self.footprint = min(float((high - low).min()), min(camera.size) / self.focal_px)

    def unproject(self, pixels: Array) -> Array:
        return _look_up_all(self.unproject_table, np.ascontiguousarray(pixels, float))[:, :2]

    def project(self, xy: Array) -> Array:
        return _look_up_all(self.project_table, np.ascontiguousarray(xy, float))[:, :2]

    def xy_from_pixel(self, pixels: Array) -> Array:
        """The 2x2 derivative of `unproject` at each pixel."""
        return _look_up_all(self.unproject_table, np.ascontiguousarray(pixels, float))[:, 2:].reshape(-1, 2, 2)


def _grid(low: Array, high: Array, step: float) -> Array:
    return np.dstack(np.meshgrid(*(np.arange(a, b + step, step) for a, b in zip(low, high, strict=True))))


def _table(grid: Array, values: Array) -> Array:
    header = np.zeros_like(values[:1])
    header[0, 0], header[0, 1] = grid[0, 0], 1 / (grid[1, 1] - grid[0, 0])
    return np.concatenate([header, values])


@part
def look_up(table: Stack, x: float, y: float) -> tuple[float, float, float, float, float, float]:
    """The table's value (u, v), then du/dx, du/dy, dv/dx and dv/dy."""
    density = table[0, 1, 0]
    x, y = (x - table[0, 0, 0]) * density, (y - table[0, 0, 1]) * density + 1
    if not (0 <= x < table.shape[1] - 1 and 1 <= y < table.shape[0] - 1):
        return np.nan, np.nan, np.nan, np.nan, np.nan, np.nan
    column, row = int(x), int(y)
    u, u_x, u_y = _interpolate(table, row, column, 0, x - column, y - row)
    v, v_x, v_y = _interpolate(table, row, column, 1, x - column, y - row)
    return u, v, u_x * density, u_y * density, v_x * density, v_y * density


@part
def _interpolate(table: Stack, row: int, column: int, axis: int, x: float, y: float) -> tuple[float, float, float]:
    corner = table[row, column, axis]
    across, down = table[row, column + 1, axis] - corner, table[row + 1, column, axis] - corner
    mixed = table[row + 1, column + 1, axis] - corner - across - down
    return corner + x * across + y * (down + x * mixed), across + y * mixed, down + x * mixed


@brief_kernel
def _look_up_all(table: Stack, points: Matrix) -> Matrix:
    result = np.empty((len(points), 6))
    for n in range(len(points)):
        values = look_up(table, points[n, 0], points[n, 1])
        for term in range(6):
            result[n, term] = values[term]
    return result
