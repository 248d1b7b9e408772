"""Where rays meet the seabed, and its colour there.

A sparse grid of rays is marched to its first hit. Every pixel then starts from its neighbours on that grid and is
put on the surface by Newton's method, or is marched too where the neighbours disagree, as at the edge of a rock.
Rays have z = 1 in the camera, so the distance along one is a depth. Each row has its own pose: a rolling shutter.
"""

import math

import numpy as np
from numba import njit

from bathyscope.geometry.arrays import Array
from bathyscope.simulation.seabed import LEVELS, Patch

GRID_PX = 4  # node i of the sparse grid is at pixel GRID_PX * i + GRID_START_PX, as cv2.resize expects
GRID_START_PX = -(GRID_PX + 1) / 2
_STRIDE = 3.0  # texels between the samples of a march; the surface is smooth over about as many

Vector = tuple[float, float, float]


def depths(patch: Patch, rays: Array, site_from_row: Array, sight_m: float) -> Array:
    """The depth of the first hit of each of (rows, columns, 3) rays, or NaN beyond sight."""
    return np.asarray(_march_all(patch.height_m, patch.top_m, rays, _in_texels(patch, site_from_row), sight_m))


def colours(patch: Patch, rays: Array, site_from_row: Array, grid_depth_m: Array, grid_level: Array) -> Array:
    """The share of light that the ground reflects to each pixel, given the sparse grid's depths and pyramid levels."""
    poses = _in_texels(patch, site_from_row)
    return np.asarray(_paint(patch.height_m, patch.colour, patch.starts, rays, poses, grid_depth_m, grid_level))


def _in_texels(patch: Patch, site_from_row: Array) -> Array:
    """The poses, with east and north counted in the patch's texels. Height stays in metres."""
    poses = site_from_row[:, :3].copy()
    poses[:, :2, 3] -= patch.corner_m
    poses[:, :2] /= patch.texel_m
    return poses


@njit(cache=True, nogil=True, fastmath=True)
def _direction(poses: Array, row: int, x: float, y: float) -> Vector:
    return (
        poses[row, 0, 0] * x + poses[row, 0, 1] * y + poses[row, 0, 2],
        poses[row, 1, 0] * x + poses[row, 1, 1] * y + poses[row, 1, 2],
        poses[row, 2, 0] * x + poses[row, 2, 1] * y + poses[row, 2, 2],
    )


@njit(cache=True, nogil=True, fastmath=True)
def _clearance(height: Array, origin: Vector, ray: Vector, depth: float) -> tuple[float, float]:
    """How far a point of a ray is above the ground, and the rate at which that changes with depth."""
    u = min(max(origin[0] + depth * ray[0], 0.0), height.shape[1] - 1.001)
    v = min(max(origin[1] + depth * ray[1], 0.0), height.shape[0] - 1.001)
    column, row, one = np.uint32(u), np.uint32(v), np.uint32(1)  # unsigned, to spare the check for negative indices
    u, v = u - column, v - row
    base = height[row, column]
    east, north = height[row, column + one] - base, height[row + one, column] - base
    twist = height[row + one, column + one] - base - east - north
    ground = base + u * east + v * (north + u * twist)
    return origin[2] + depth * ray[2] - ground, ray[2] - (east + v * twist) * ray[0] - (north + u * twist) * ray[1]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _march(height: Array, origin: Vector, ray: Vector, near: float, far: float) -> float:
    """The first hit between two depths, or -1."""
    step = min(_STRIDE / (math.sqrt(ray[0] ** 2 + ray[1] ** 2) + 1e-9), 0.1)
    while _clearance(height, origin, ray, near + step)[0] > 0:
        near += step
        if near > far:
            return -1.0
    far = depth = near + step
    for _ in range(12):  # Newton's method, kept inside the bracket by bisection
        above, rate = _clearance(height, origin, ray, depth)
        if abs(above) < 1e-5:
            break
        near, far = (depth, far) if above > 0 else (near, depth)
        depth -= above / min(rate, -1e-9)
        if not near < depth < far:
            depth = (near + far) / 2
    return depth


@njit(cache=True, nogil=True, error_model="numpy")
def _march_all(height: Array, top: float, rays: Array, poses: Array, sight: float) -> Array:
    result = np.full(rays.shape[:2], np.float32(np.nan))
    for row in range(rays.shape[0]):
        origin = poses[row, 0, 3], poses[row, 1, 3], poses[row, 2, 3]
        for column in range(rays.shape[1]):
            x, y = rays[row, column, 0], rays[row, column, 1]
            ray, far = _direction(poses, row, x, y), sight / math.sqrt(1 + x * x + y * y)
            near = max((top - origin[2]) / min(ray[2], -1e-9), 0.0)
            depth = _march(height, origin, ray, near, far) if near < far else -1.0
            if depth > 0:
                result[row, column] = depth
    return result


@njit(cache=True, nogil=True, fastmath=True)
def _texture(colour: Array, start: int, rows: int, columns: int, u: float, v: float) -> Vector:
    u, v = min(max(u, 0.0), columns - 1.001), min(max(v, 0.0), rows - 1.001)
    column, row = int(u), int(v)
    u, v = u - column, v - row
    low = start + 3 * (row * columns + column)
    high = low + 3 * columns

    def channel(c: int) -> float:
        below = colour[np.uint64(low + c)] * (1 - u) + colour[np.uint64(low + c + 3)] * u
        above = colour[np.uint64(high + c)] * (1 - u) + colour[np.uint64(high + c + 3)] * u
        return float(below + (above - below) * v)

    return channel(0), channel(1), channel(2)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _paint(
    height: Array, colour: Array, starts: Array, rays: Array, poses: Array, grid_depth: Array, grid_level: Array
) -> Array:
    result = np.zeros(rays.shape, np.float32)
    rows, columns = height.shape
    for row in range(rays.shape[0]):
        origin = poses[row, 0, 3], poses[row, 1, 3], poses[row, 2, 3]
        down = (row - GRID_START_PX) / GRID_PX
        i, down = int(down), down - int(down)
        for column in range(rays.shape[1]):
            across = (column - GRID_START_PX) / GRID_PX
            j, across = int(across), across - int(across)
            a, b, c, d = grid_depth[i, j], grid_depth[i, j + 1], grid_depth[i + 1, j], grid_depth[i + 1, j + 1]
            near, far = min(a, b, c, d), max(a, b, c, d)
            if near <= 0:
                continue
            ray = _direction(poses, row, rays[row, column, 0], rays[row, column, 1])
            depth = (a + (b - a) * across) * (1 - down) + (c + (d - c) * across) * down
            above, rate = _clearance(height, origin, ray, depth)
            if far < 1.03 * near and abs(above) < -5e-4 * depth * rate:
                depth -= above / rate
            else:
                depth = _march(height, origin, ray, 0.98 * near, 1.2 * far)
                depth = depth if depth > 0 else far
            u, v = origin[0] + depth * ray[0], origin[1] + depth * ray[1]
            level = int(grid_level[i, j])
            share, shrink = grid_level[i, j] - level, 1 / (1 << level)
            blue, green, red = _texture(colour, starts[level], rows >> level, columns >> level, u * shrink, v * shrink)
            if share > 0 and level + 1 < LEVELS:
                level, shrink = level + 1, shrink / 2
                coarse = _texture(colour, starts[level], rows >> level, columns >> level, u * shrink, v * shrink)
                blue += share * (coarse[0] - blue)
                green += share * (coarse[1] - green)
                red += share * (coarse[2] - red)
            # Colours are stored with a gamma of 2.
            result[row, column, 0] = blue * blue / 255**2
            result[row, column, 1] = green * green / 255**2
            result[row, column, 2] = red * red / 255**2
    return result
