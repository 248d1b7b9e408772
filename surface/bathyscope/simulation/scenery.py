"""What lies on the sand: rocks, corals, starfish, and a wreck with its cargo.

A shape takes coordinates about its own centre, in units of its radius, and returns a `Shape`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.simulation.noise import cells, clouds, ramp

CELL_M = 1.0  # things are scattered square by square
REACH_M = 2.0  # no thing reaches further than this from its centre

_STONE = ((0.46, 0.47, 0.50), (0.36, 0.42, 0.49), (0.50, 0.53, 0.55))  # BGR
_CRUST = ((0.46, 0.42, 0.66), (0.28, 0.44, 0.4), (0.28, 0.5, 0.72), (0.24, 0.33, 0.34), (0.62, 0.66, 0.68))
_CORAL = ((0.34, 0.70, 0.84), (0.56, 0.50, 0.90), (0.66, 0.52, 0.66), (0.40, 0.70, 0.60), (0.30, 0.52, 0.92))


class Shape(NamedTuple):
    inside: Array  # how far inside the outline, in radii; negative outside
    height: Array  # in radii
    bump: Array  # metres; relief so fine that it is only shaded
    colour: Array  # (3, n) BGR, 0 to 1


@dataclass(frozen=True)
class Thing:
    shape: Callable[[Array, Array, "Thing"], Shape]
    x_m: float
    y_m: float
    radius_m: float
    angle: float
    seed: int
    length: float = 1.0  # half its length, in radii

    def grain(self, u: Array, v: Array, size_m: float, octaves: int = 1, salt: int = 0) -> Array:
        return clouds(u, v, size_m / self.radius_m, self.seed + salt, octaves, fade=0.7)

    def pick(self, palette: tuple[tuple[float, float, float], ...], salt: int = 0) -> Array:
        return bgr(*palette[(self.seed // (1 + salt)) % len(palette)])


def bgr(blue: float, green: float, red: float) -> Array:
    return np.array([[blue], [green], [red]], np.float32)


def mix(under: Array, over: Array, share: Array) -> Array:
    return np.asarray(under + (over - under) * share)


def _dome(inside: Array) -> Array:
    """A rounded top whose foot meets the ground at a finite slope."""
    return np.asarray((np.sqrt(1.04 - (1 - np.clip(inside, 0, 1)) ** 2) - 0.2) / 0.82)


def _encrust(colour: Array, u: Array, v: Array, thing: Thing, bare: float) -> Array:
    """Patches of algae and sponge, and the white dots of tube worms. The higher `bare`, the fewer patches."""
    for salt in (1, 2):
        patches = ramp(thing.grain(u, v, 0.11, 5, salt), bare - 0.4, bare + 0.7)
        colour = mix(colour, thing.pick(_CRUST, salt), 0.8 * patches)
    distance, lot = cells(u, v, 0.04 / thing.radius_m, thing.seed)
    return mix(colour, bgr(0.8, 0.84, 0.86), ramp(distance, 0.24, 0.06) * ramp(lot, 0.75, 1) * patches)


def rock(u: Array, v: Array, thing: Thing) -> Shape:
    lumps = clouds(u, v, 0.7, thing.seed, 4, fade=0.45)
    inside = 0.85 - np.hypot(u / thing.length, v) + 0.12 * np.tanh(lumps)
    rough = thing.grain(u, v, 0.07, 4, salt=3)
    colour = _encrust(thing.pick(_STONE) * (1 + 0.1 * rough), u, v, thing, bare=0.55)
    return Shape(inside, _dome(inside) * (0.58 + 0.07 * lumps), 0.006 * rough, colour)


def brain_coral(u: Array, v: Array, thing: Thing) -> Shape:
    inside = 0.9 - np.hypot(u, v) + 0.04 * np.tanh(clouds(u, v, 0.7, thing.seed))
    ridges = np.cos(3.0 * thing.grain(u, v, 0.055, salt=1))
    colour = thing.pick(_CORAL) * (0.8 + 0.16 * ridges)
    return Shape(inside, 0.7 * _dome(inside), 0.002 * ridges, colour)


def finger_coral(u: Array, v: Array, thing: Thing) -> Shape:
    distance, lot = cells(u, v, 0.045 / thing.radius_m, thing.seed)
    tips = ramp(distance, 0.7, 0.0)
    mound = 0.72 - np.hypot(u, v) + 0.1 * np.tanh(clouds(u, v, 0.5, thing.seed))
    colour = mix(thing.pick(_CORAL) * (0.4 + 0.6 * tips), bgr(0.9, 0.93, 0.96), 0.6 * lot * tips**4)
    return Shape(mound + 0.16 * tips, 0.5 * _dome(mound + 0.16), 0.008 * tips, colour)


def starfish(u: Array, v: Array, thing: Thing) -> Shape:
    radius = np.hypot(u, v)
    off_arm = np.abs((np.arctan2(v, u) + 0.25 * radius) % (2 * np.pi / 5) - np.pi / 5)
    inside = 0.21 - 0.22 * radius * np.cos(off_arm) - radius * np.sin(off_arm)
    colour = bgr(0.18, 0.33, 0.92) * (0.9 + 0.1 * thing.grain(u, v, 0.012))
    return Shape(inside, 0.14 * _dome(inside * 5), 0 * inside, colour)


def amphora(u: Array, v: Array, thing: Thing) -> Shape:
    """On its side and half sunk, the toe at u = -length."""
    along = u / thing.length
    girth = np.interp(
        along,
        (-1.0, -0.96, -0.8, -0.6, -0.35, -0.1, 0.15, 0.3, 0.4, 0.48, 0.82, 0.85, 0.94, 0.97, 1.0),
        (-0.1, 0.13, 0.18, 0.47, 0.76, 0.93, 0.98, 0.92, 0.62, 0.3, 0.27, 0.38, 0.38, -0.1, -0.3),
    ).astype(np.float32)
    body = girth - np.abs(v)
    loop = (np.abs((along - 0.5) * thing.length / 0.85) ** 4 + np.abs(v / 0.68) ** 4) ** 0.25
    handles = np.minimum(0.1 - 0.7 * np.abs(loop - 1), along - 0.3)
    height = np.maximum(np.maximum(girth, 0) * _dome(body / np.maximum(girth, 0.05)), 0.2 * _dome(handles * 10))
    rough = thing.grain(u, v, 0.06, 4, salt=3)
    clay = bgr(0.34, 0.47, 0.7 + 0.03 * (thing.seed % 5)) * (1 + 0.07 * rough)
    colour = mix(_encrust(clay, u, v, thing, bare=1.2), bgr(0.72, 0.78, 0.82), 0.6 * ramp(rough, 0.9, 1.6))
    return Shape(np.maximum(body, handles), 0.9 * height, 0.001 * rough, colour)


def timber(u: Array, v: Array, thing: Thing) -> Shape:
    rot = thing.grain(u, v, 0.12, 3, salt=3)
    v = v + 0.25 * ((u / thing.length) ** 2 - 0.5)
    grain = thing.grain(u / 12, v, 0.025, 2, salt=4)
    inside = np.minimum(0.72 - np.abs(v), thing.length - 1.5 - np.abs(u) + 0.5 * np.tanh(grain)) + 0.06 * np.tanh(rot)
    wood = bgr(0.25, 0.33, 0.44) * (1 + 0.15 * grain + 0.08 * rot)
    return Shape(inside, _dome(inside * 2.5), 0.002 * grain, _encrust(wood, u, v, thing, bare=1.3))


@lru_cache(maxsize=4096)
def scattered(seed: int, column: int, row: int) -> tuple[Thing, ...]:
    """The things whose centres lie in one square. They gather in reefs, with open sand between."""
    rng = np.random.default_rng([seed, 1, column % 2**32, row % 2**32])
    x_m, y_m = (column + 0.5) * CELL_M, (row + 0.5) * CELL_M
    reef = float(ramp(clouds(np.array([x_m], np.float32), np.array([y_m], np.float32), 3.0, seed + 11), -0.5, 0.9)[0])
    kinds = (  # shape, number in a square, least and greatest radius
        (rock, 0.08 + 0.9 * reef, 0.2, 0.48),
        (rock, 1.0 + 2.0 * reef, 0.05, 0.15),
        (brain_coral, 0.05 + 0.6 * reef, 0.1, 0.24),
        (finger_coral, 0.08 + 0.9 * reef, 0.12, 0.3),
        (starfish, 0.16, 0.08, 0.13),
        (amphora, 0.05, 0.13, 0.16),
    )
    things = []
    for shape, number, least_m, greatest_m in kinds:
        for _ in range(rng.poisson(number)):
            east, north = rng.uniform(-CELL_M / 2, CELL_M / 2, 2).tolist()
            length = {rock: rng.uniform(1, 1.5), amphora: 3.1}.get(shape, 1.0)
            radius_m, angle = rng.uniform(least_m, greatest_m), rng.uniform(0, 2 * np.pi)
            things.append(Thing(shape, x_m + east, y_m + north, radius_m, angle, int(rng.integers(2**24)), length))
    return tuple(things)


def wreck(seed: int, x_m: float, y_m: float) -> tuple[Thing, ...]:
    """A keel, its frames and a spill of amphorae, about 6 m long."""
    rng = np.random.default_rng([seed, 2])
    heading = rng.uniform(0.9, 1.3)

    def place(
        shape: Callable[[Array, Array, Thing], Shape], at_m: complex, turn: float, radius_m: float, length: float
    ) -> Thing:
        centre = complex(x_m, y_m) + at_m * np.exp(1j * heading)
        seed = int(rng.integers(2**24))
        return Thing(shape, float(centre.real), float(centre.imag), radius_m, heading + turn, seed, length)

    things = [place(timber, along_m, rng.normal(0, 0.02), 0.13, 13.0) for along_m in (-1.45, 1.45)]
    for along_m in np.arange(-2.4, 2.5, 0.4).tolist():
        half_m = 1.35 * (1 - (along_m / 3.1) ** 2) * rng.uniform(0.75, 1.05)
        at_m = complex(along_m, rng.normal(0, 0.1))
        things.append(place(timber, at_m, np.pi / 2 + rng.normal(0, 0.04), 0.085, half_m / 0.085 + 1.5))
    for along_m in np.arange(-1.6, 1.7, 0.42).tolist():
        for side in (-1, 1):
            if rng.random() < 0.7:
                at_m = complex(along_m, side * rng.uniform(0.6, 1.3))
                things.append(place(amphora, at_m, side * np.pi / 2 + rng.normal(0, 0.35), 0.15, 3.1))
    return tuple(things)
