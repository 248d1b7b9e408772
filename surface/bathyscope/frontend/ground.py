"""The depth of the ground at new pixels, guessed from the points around them."""

from dataclasses import dataclass

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.robust import median
from bathyscope.geometry.two_view import lifted

FEWEST_POINTS = 8
NEIGHBOURHOOD = 0.06  # in units of x/z


@dataclass(frozen=True, eq=False)
class Guess:
    nearness: Array
    sigma: Array
    tilt: Array
    measured: bool = False  # by triangulation, and so no guess at all


def guess_ground(rays: Array, nearness: Array, wanted: Array) -> Guess:
    """A robust plane through the known points, plus the relief of the nearest ones. Nearness is linear on a plane."""
    terms, typical = lifted(rays), max(median(nearness), 1e-6)
    plane, ridge = np.array([0, 0, typical]), np.diag([1e-2, 1e-2, 1e-9])
    for _ in range(4):
        relief = nearness - terms @ plane
        scatter = 1.5 * median(np.abs(relief)) + 0.005 * typical
        weights = 1 / (1 + (relief / (3 * scatter)) ** 2)
        plane = np.linalg.solve((terms.T * weights) @ terms + ridge, (terms.T * weights) @ nearness)
    relief = nearness - terms @ plane

    apart = (wanted**2).sum(1)[:, None] + (rays**2).sum(1) - 2 * wanted @ rays.T
    pull = weights / (1 + apart / NEIGHBOURHOOD**2) ** 2
    support = pull.sum(1) + 0.1  # far from every point the plane alone speaks
    lift = pull @ relief / support
    variance = (pull @ relief**2 + 0.1 * (2 * scatter + 0.03 * typical) ** 2) / support - lift**2
    guess = np.maximum(lifted(wanted) @ plane + lift, 0.1 * typical)
    sigma = np.sqrt(np.maximum(variance, 0)) + 0.02 * typical
    return Guess(guess, sigma, np.clip(plane[:2] / guess[:, None], -4, 4))


def groundness(nearness: Array, among: Array) -> Array:
    """From 0 to 1, how likely points are to be ground for their depth `among` the rest: what swims is in front."""
    farthest = np.partition(among, len(among) // 8)[len(among) // 8] if len(among) else np.inf
    return np.asarray(np.minimum(1.2 * farthest / np.maximum(nearness, 1e-9), 1) ** 4)
