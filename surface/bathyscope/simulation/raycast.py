"""Where rays meet the seabed.

A sparse grid of rays is marched to its first hit. Every pixel then starts from its neighbours on that grid and is
put on the surface by Newton's method, or is marched too where the neighbours disagree, as at the edge of a rock.
Rays have z = 1 in the camera, so the distance along one is a depth. Each row has its own pose: a rolling shutter.
"""

import math
from typing import Annotated

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.kernels import Stack, kernel, part
from bathyscope.simulation.seabed import Patch

_STRIDE = 3.0  # texels between the samples of a march; the surface is smooth over about as many
_SMALL_STEP = 1e-3  # of the depth: after a Newton step no longer than this, a second would change nothing

Triple = tuple[float, float, float]
Plane = Annotated[Array, np.float32, 2]
Planes = Annotated[Array, np.float32, 3]


def depths(patch: Patch, rays: Array, site_from_row: Array, sight_m: float) -> Array:
    """The depth of the first hit of each of (rows, columns, 3) rays, or NaN beyond sight."""
    return _march_all(patch.height_m, patch.top_m, rays, _in_texels(patch, site_from_row), sight_m)


def texels(patch: Patch, rays: Array, site_from_row: Array, guess_m: Array, doubt_m: Array) -> Array:
    """The texel (column, row) behind each ray, whose depth is `guess_m` give or take `doubt_m` (negative: no hit)."""
    guess_m, doubt_m = np.ascontiguousarray(guess_m), np.ascontiguousarray(doubt_m)
    return _refine_all(patch.height_m, rays, _in_texels(patch, site_from_row), guess_m, doubt_m)


def _in_texels(patch: Patch, site_from_row: Array) -> Array:
    """The poses, with east and north counted in the patch's texels. Height stays in metres."""
    poses = site_from_row[:, :3].copy()
    poses[:, :2, 3] -= patch.corner_m
    poses[:, :2] /= patch.texel_m
    return poses


@part
def _direction(poses: Array, row: int, x: float, y: float) -> Triple:
    return (
        poses[row, 0, 0] * x + poses[row, 0, 1] * y + poses[row, 0, 2],
        poses[row, 1, 0] * x + poses[row, 1, 1] * y + poses[row, 1, 2],
        poses[row, 2, 0] * x + poses[row, 2, 1] * y + poses[row, 2, 2],
    )


@part
def _clearance(height: Array, origin: Triple, ray: Triple, depth: float) -> tuple[float, float]:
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


@part
def _march(height: Array, origin: Triple, ray: Triple, near: float, far: float) -> float:
    """The first hit between two depths, or -1."""
    step = min(_STRIDE / (math.sqrt(ray[0] ** 2 + ray[1] ** 2) + 1e-9), 0.1)
    while _clearance(height, origin, ray, near + step)[0] > 0:
        near += step
        if near > far:
            return -1.0
    far, depth = near + step, near + step / 2
    for _ in range(12):  # Newton's method, kept inside the bracket by bisection
        above, rate = _clearance(height, origin, ray, depth)
        if abs(above) < 1e-5:
            break
        near, far = (depth, far) if above > 0 else (near, depth)
        depth -= above / min(rate, -1e-9)
        if not near <= depth <= far:
            depth = (near + far) / 2
    return depth


@kernel
def _march_all(height: Plane, top: float, rays: Planes, poses: Stack, sight: float) -> Array:
    result = np.full(rays.shape[:2], np.float32(np.nan))
    for row in range(rays.shape[0]):
        origin = poses[row, 0, 3], poses[row, 1, 3], poses[row, 2, 3]
        for column in range(rays.shape[1]):
            x, y = rays[row, column, 0], rays[row, column, 1]
            ray, far = _direction(poses, row, x, y), sight / math.sqrt(1 + x * x + y * y)
            near = max((top + 0.001 - origin[2]) / min(ray[2], -1e-9), 0.0)
            depth = _march(height, origin, ray, near, far) if near < far else -1.0
            if depth > 0:
                result[row, column] = depth
    return result


@kernel
def _refine_all(height: Plane, rays: Planes, poses: Stack, guess: Plane, doubt: Plane) -> Array:
    result = np.empty((*rays.shape[:2], 2), np.float32)
    for row in range(rays.shape[0]):
        origin = poses[row, 0, 3], poses[row, 1, 3], poses[row, 2, 3]
        for column in range(rays.shape[1]):
            ray = _direction(poses, row, rays[row, column, 0], rays[row, column, 1])
            depth, slack = guess[row, column], doubt[row, column]
            above, rate = _clearance(height, origin, ray, depth)
            if abs(above) < -_SMALL_STEP * depth * rate:
                depth -= above / rate
            elif slack >= 0:
                hit = _march(height, origin, ray, depth - slack, depth + 2 * slack)
                depth = hit if hit > 0 else depth
            result[row, column, 0], result[row, column, 1] = origin[0] + depth * ray[0], origin[1] + depth * ray[1]
    return result
