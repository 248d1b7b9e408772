"""A camera as two look-up tables, so that kernels need know nothing of lens models.

A table's first row holds its origin and step. Outside the picture, and where the model folds over, it holds NaN.
"""

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.kernels import Matrix, Stack, brief_kernel, part

STEP_PX = 6.0  # interpolates a usual lens to 0.01 px, and the corners of a fisheye to under 0.1
MARGIN_PX = 24.0
WIDEST_RAY = 2.75  # the tangent of 70 degrees; patches beyond it are too stretched to match


class Lens:
    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.width, self.height = camera.size
        self.focal_px = float(np.sqrt(camera.fx * camera.fy))

        pixels = _grid(np.full(2, -MARGIN_PX), np.array(camera.size) + MARGIN_PX, STEP_PX)
        rays = camera.rays(pixels)[..., :2]
        rays[~(np.linalg.norm(rays, axis=-1) < WIDEST_RAY)] = np.nan
        self.ray_table = _table(pixels, rays)

        low, high = np.nanmin(rays, (0, 1)), np.nanmax(rays, (0, 1))
        grid = _grid(low, high, STEP_PX / self.focal_px)
        pixels = camera.project(np.dstack([grid, np.ones(grid.shape[:2])]))
        pixels[np.linalg.norm(grid, axis=-1) > np.nanmax(np.linalg.norm(rays, axis=-1))] = np.nan
        self.pixel_table = _table(grid, pixels)
        self.span = min(float((high - low).min()), min(camera.size) / self.focal_px)  # the shorter side, at range 1

    def rays(self, pixels: Array) -> Array:
        """(x/z, y/z) through each pixel."""
        return _look_up_all(self.ray_table, np.ascontiguousarray(pixels, float))[:, :2]

    def pixels(self, rays: Array) -> Array:
        return _look_up_all(self.pixel_table, np.ascontiguousarray(rays, float))[:, :2]

    def ray_from_pixel(self, pixels: Array) -> Array:
        """The 2x2 derivative of `rays` at each pixel."""
        return _look_up_all(self.ray_table, np.ascontiguousarray(pixels, float))[:, 2:].reshape(-1, 2, 2)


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
    twist = table[row + 1, column + 1, axis] - corner - across - down
    return corner + x * across + y * (down + x * twist), across + y * twist, down + x * twist


@brief_kernel
def _look_up_all(table: Stack, points: Matrix) -> Matrix:
    result = np.empty((len(points), 6))
    for n in range(len(points)):
        values = look_up(table, points[n, 0], points[n, 1])
        for term in range(6):
            result[n, term] = values[term]
    return result
