"""Seeded patterns that are functions of position alone, so that any piece of the seabed can be made by itself."""

import math
from typing import Annotated

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.kernels import kernel, part

Singles = Annotated[Array, np.float32, 1]


def clouds(x_m: Array, y_m: Array, size_m: float, seed: int, octaves: int = 1, fade: float = 0.5) -> Array:
    """Smooth noise of about unit deviation. Each further octave is half the size, and weaker by `fade`."""
    total = np.zeros(x_m.size, np.float32)
    for octave in range(octaves):
        angle, scale = 0.5 + 1.1 * (octave + seed % 7), 2**octave / size_m  # turned, to hide the lattice
        axis = scale * math.cos(angle), scale * math.sin(angle)
        _add_octave(total, _flat(x_m), _flat(y_m), *axis, (seed * 16 + octave) % 2**31, 2.1 * fade**octave)
    return total.reshape(x_m.shape) / math.sqrt(sum(fade ** (2 * octave) for octave in range(octaves)))


def cells(x_m: Array, y_m: Array, size_m: float, seed: int) -> tuple[Array, Array]:
    """Scatter one point in each square of `size_m`: the distance to the nearest, in squares, and its lot in [0, 1)."""
    distance, lot = _nearest(_flat(x_m), _flat(y_m), 1 / size_m, seed % 2**31)
    return distance.reshape(x_m.shape), lot.reshape(x_m.shape)


def ramp(value: Array, start: float, end: float) -> Array:
    """0 at `start`, rising smoothly to 1 at `end`."""
    share = np.clip((value - start) / (end - start), 0, 1)
    return np.asarray(share * share * (3 - 2 * share))


def _flat(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32).ravel()


@part
def _hash(column: int, row: int, seed: int) -> int:
    bits = (column * 374761393 + row * 668265263 + seed * 1442695041) & 0xFFFFFFFF
    bits = ((bits ^ (bits >> 13)) * 1274126177) & 0xFFFFFFFF
    return ((bits ^ (bits >> 16)) * 1911520717) & 0xFFFFFFFF


@kernel
def _add_octave(total: Singles, x: Singles, y: Singles, cosine: float, sine: float, seed: int, weight: float) -> None:
    for i in range(total.size):
        u, v = cosine * x[i] + sine * y[i], cosine * y[i] - sine * x[i]
        column, row = math.floor(u), math.floor(v)
        u, v = u - column, v - row
        u, v = u * u * (3 - 2 * u), v * v * (3 - 2 * v)
        low = _hash(column, row, seed) * (1 - u) + _hash(column + 1, row, seed) * u
        high = _hash(column, row + 1, seed) * (1 - u) + _hash(column + 1, row + 1, seed) * u
        total[i] += weight * ((low * (1 - v) + high * v) / 2**31 - 1)


@kernel
def _nearest(x: Singles, y: Singles, scale: float, seed: int) -> tuple[Array, Array]:
    squared, lot = np.full(x.size, np.float32(9)), np.zeros(x.size, np.float32)
    for neighbour in range(9):
        for i in range(x.size):
            u, v = x[i] * scale, y[i] * scale
            column, row = math.floor(u) + neighbour % 3 - 1, math.floor(v) + neighbour // 3 - 1
            bits = _hash(column, row, seed)
            candidate = (column + (bits >> 22) / 1024 - u) ** 2 + (row + (bits >> 12 & 1023) / 1024 - v) ** 2
            lot[i] = (bits & 4095) / 4096 if candidate < squared[i] else lot[i]
            squared[i] = min(squared[i], candidate)
    return np.sqrt(squared), lot
