"""An endless seabed, made tile by tile as the cameras come near. The site's axes are east, north and up.

The true surface is the bilinear interpolation of `Patch.height_m`, and its true colour that of `Patch.colour`.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Literal

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.simulation import scenery
from bathyscope.simulation.noise import cells, clouds, ramp
from bathyscope.simulation.scenery import Thing, bgr, mix

Ground = Literal["wreck", "reef", "sand", "ripples"]

TILE = 256  # texels
LEVELS = 5  # of the colour pyramid
_SHADOW_M = 0.07  # how far the shade at the foot of a thing reaches


@dataclass(frozen=True, eq=False)
class Patch:
    """A rectangle of tiles. Texel (row, column) lies at `corner_m + texel_m * (column, row)`."""

    corner_m: tuple[float, float]
    texel_m: float
    height_m: Array  # (rows, columns) float32
    colour: Array  # BGR bytes, with a gamma of 2

    @cached_property
    def top_m(self) -> float:
        return float(self.height_m.max())

    @cached_property
    def pyramid(self) -> list[Array]:
        levels = [self.colour]
        while len(levels) < LEVELS:
            levels.append(cv2.pyrDown(levels[-1]))
        return levels


@dataclass(frozen=True)
class Seabed:
    seed: int
    ground: Ground
    relief: float  # multiplies every height: 0 is a plane
    texel_m: float
    centre_m: tuple[float, float]  # where the wreck lies
    repeat_m: float | None = None  # the ground repeats exactly, east and north, at this period rounded to texels

    def patch(self, low_m: Array, high_m: Array) -> Patch:
        """The ground between two corners, and enough around it for the pyramid's filter."""
        first = np.floor((low_m / self.texel_m - 2**LEVELS) / TILE).astype(int).tolist()
        last = np.floor((high_m / self.texel_m + 2**LEVELS) / TILE).astype(int).tolist()
        return _patch(self, range(first[0], last[0] + 1), range(first[1], last[1] + 1))

    def things(self, low_m: Array, high_m: Array) -> list[Thing]:
        """All that may reach into a rectangle."""
        if self.ground in ("sand", "ripples"):
            return []
        first = np.floor((low_m - scenery.REACH_M) / scenery.CELL_M).astype(int).tolist()
        last = np.floor((high_m + scenery.REACH_M) / scenery.CELL_M).astype(int).tolist()
        squares = product(range(first[0], last[0] + 1), range(first[1], last[1] + 1))
        things = [thing for square in squares for thing in scenery.scattered(self.seed, *square)]
        if self.ground == "reef":
            return [thing for thing in things if thing.shape is not scenery.amphora]
        clear = [
            thing for thing in things if thing.radius_m < 0.17 or math.dist((thing.x_m, thing.y_m), self.centre_m) > 1.9
        ]
        return [*clear, *scenery.wreck(self.seed, *self.centre_m)]


@lru_cache(maxsize=3)
def _patch(seabed: Seabed, columns: range, rows: range) -> Patch:
    tiles = [[_tile(seabed, column, row) for column in columns] for row in rows]
    height_m, colour = (cv2.vconcat([cv2.hconcat([tile[part] for tile in row]) for row in tiles]) for part in (0, 1))
    return Patch(
        (columns[0] * TILE * seabed.texel_m, rows[0] * TILE * seabed.texel_m), seabed.texel_m, height_m, colour
    )


@lru_cache(maxsize=320)  # 150 MB at most
def _tile(seabed: Seabed, column: int, row: int) -> tuple[Array, Array]:
    if seabed.repeat_m is None:
        return _make(seabed, column * TILE, row * TILE, TILE)
    height_m, colour = _slab(seabed, round(seabed.repeat_m / seabed.texel_m))
    texels = np.ix_(*((start * TILE + np.arange(TILE)) % len(height_m) for start in (row, column)))
    return height_m[texels], colour[texels]


@lru_cache(maxsize=1)
def _slab(seabed: Seabed, size: int) -> tuple[Array, Array]:
    """One period of repeating ground, level at its rim so that the copies meet."""
    height_m, colour = _make(seabed, 0, 0, size)
    rim = ramp(np.minimum(np.arange(size), np.arange(size)[::-1]), 0, size / 6).astype(np.float32)
    return height_m * rim * rim[:, None], colour


def _make(seabed: Seabed, first_column: int, first_row: int, size: int) -> tuple[Array, Array]:
    """Height and colour of a square of texels. It is made with a margin, so that filters leave no seam."""
    reach = max(1, round(_SHADOW_M / 2 / seabed.texel_m))
    margin = 2 * reach + 4
    steps = np.arange(-margin, size + margin)
    x_m, y_m = np.meshgrid(*(np.float32((first + steps) * seabed.texel_m) for first in (first_column, first_row)))
    floor_m = 0.09 * clouds(x_m, y_m, 3.5, seabed.seed, 3, fade=0.35)
    ripples_m, bump_m, colour = _sand(seabed, x_m, y_m)
    above_m = np.zeros_like(floor_m)
    for thing in seabed.things(np.array([x_m[0, 0], y_m[0, 0]]), np.array([x_m[-1, -1], y_m[-1, -1]])):
        _lay(thing, x_m, y_m, seabed.texel_m, above_m, bump_m, colour)
    height_m = cv2.GaussianBlur(floor_m + above_m + ripples_m * ramp(above_m, 0.04, 0), (5, 5), 1.2)
    colour *= _shade(height_m, bump_m, seabed.texel_m, reach)
    inner = slice(margin, -margin), slice(margin, -margin)
    planes = [cv2.convertScaleAbs(plane[inner], alpha=255) for plane in colour]
    return height_m[inner] * np.float32(seabed.relief), cv2.merge(planes)


def _sand(seabed: Seabed, x_m: Array, y_m: Array) -> tuple[Array, Array, Array]:
    """The height of the ripples, the finer relief, and the planes of the colour."""
    seed, regular = seabed.seed, seabed.ground == "ripples"
    drifts = clouds(x_m, y_m, 1.3, seed + 1, 3)
    wander = clouds(x_m, y_m, 0.55, seed + 2, 2, fade=0.3)
    crests = np.sin((0.8 * x_m + 0.6 * y_m) * (2 * np.pi / 0.16) + (0.3 if regular else 2.0) * wander)
    ripples_m = crests * (0.012 if regular else 0.009 * ramp(drifts, 0.8, -0.6))
    # Grains much finer than two texels would alias.
    octaves = max(1, int(math.log2(0.056 / seabed.texel_m) + 0.5))
    grains = clouds(x_m, y_m, 0.056, seed + 3, octaves, fade=1.25)
    colour = mix(bgr(0.7, 0.76, 0.82), bgr(0.52, 0.6, 0.62), ramp(drifts, -0.8, 1.8).ravel())
    colour *= (1 + 0.07 * grains + 5 * ripples_m).ravel()
    bump_m = 0.0003 * grains
    if regular:
        return ripples_m, bump_m, colour.reshape(3, *x_m.shape)
    for size_m, plenty in ((0.03, 0.08 + 0.45 * ramp(drifts, 0, 1.5)), (0.085, 0.1 + 0.25 * ramp(drifts, 0, 1.5))):
        distance, lot = cells(x_m, y_m, size_m, seed + round(1000 * size_m))
        radius = 0.14 + 0.2 * (lot * 7 - np.floor(lot * 7))
        inside_m = (radius - distance + 0.025 * grains) * size_m
        pebble = ramp(inside_m, -seabed.texel_m, seabed.texel_m) * ramp(plenty - lot, 0, 0.02)
        tone = (lot * 61 - np.floor(lot * 61)).ravel() ** 2
        colour = mix(colour, mix(bgr(0.3, 0.33, 0.38), bgr(0.92, 0.95, 0.98), tone), pebble.ravel())
        bump_m += 0.7 * pebble * np.maximum(inside_m, 0)
    return ripples_m, bump_m, colour.reshape(3, *x_m.shape)


def _lay(thing: Thing, x_m: Array, y_m: Array, texel_m: float, above_m: Array, bump_m: Array, colour: Array) -> None:
    """Put a thing on the ground, in place, where it stands above what is there."""
    cosine, sine = math.cos(thing.angle), math.sin(thing.angle)
    east_m, north_m = ((abs(part) * thing.length + 1) * thing.radius_m for part in (cosine, sine))
    box = (
        slice(*np.searchsorted(y_m[:, 0], (thing.y_m - north_m, thing.y_m + north_m))),
        slice(*np.searchsorted(x_m[0], (thing.x_m - east_m, thing.x_m + east_m))),
    )
    if not x_m[box].size:
        return
    east, north = (x_m[box] - thing.x_m) / thing.radius_m, (y_m[box] - thing.y_m) / thing.radius_m
    u, v = cosine * east + sine * north, cosine * north - sine * east
    near = (np.abs(u) < thing.length) & (np.abs(v) < 1)
    if not near.any():
        return
    shape = thing.shape(u[near], v[near], thing)
    height_m, under_m = shape.height * thing.radius_m, above_m[box][near]
    cover = ramp(shape.inside * thing.radius_m, -texel_m, texel_m) * ramp(height_m - under_m, -2 * texel_m, 0)
    above_m[box][near] = np.maximum(under_m, height_m)
    bump_m[box][near] += cover * (shape.bump - bump_m[box][near])
    for plane, paint in zip(colour, shape.colour, strict=True):
        plane[box][near] += cover * (paint - plane[box][near])


def _shade(height_m: Array, bump_m: Array, texel_m: float, reach: int) -> Array:
    """The shading that stays with the ground: hollows are dark, and slopes that face north-west are light."""
    window = (2 * reach + 1,) * 2
    hollow_m = cv2.blur(cv2.blur(height_m, window), window) - height_m
    slope = cv2.filter2D(bump_m + 0.4 * height_m, -1, np.array([[0, 1, 0], [-1, 0, 1], [0, -1, 0]]) / (2 * texel_m))
    return np.asarray((1 + 0.3 * np.tanh(slope)) * (1 - 0.5 * ramp(hollow_m, -0.008, 0.034)))
