"""Where the rig goes: routes over the site, in metres east and north, and their flight in time."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import rotation_from_vector

Heading = Literal["turning", "fixed"]

_STEP_M = 0.01
_STEP_S = 0.01
_CORNER_M = 0.25  # corners are rounded over about this distance
_EASE_S = 0.3  # and changes of speed over about this time
_TURN_RATE = np.radians(30)  # the rig slows down rather than turn faster, per second


class Stop(NamedTuple):
    """Hover for a time, turning on the spot if `turn_deg` (clockwise) is not 0."""

    at_m: float  # along the route
    seconds: float
    turn_deg: float = 0.0


@dataclass(frozen=True)
class Route:
    waypoints_m: tuple[tuple[float, float], ...]
    heading: Heading = "turning"  # "fixed" keeps the heading of the first leg
    stops: tuple[Stop, ...] = ()

    @property
    def centre_m(self) -> tuple[float, float]:
        east, north = (np.min(self.waypoints_m, 0) + np.max(self.waypoints_m, 0)) / 2
        return float(east), float(north)

    def fly(self, speed_m_s: float) -> Array:
        """Rows of time, east, north and compass heading (radians), a hundred to the second."""
        along_m, place_m = self._rounded()
        step_m = np.gradient(place_m, axis=0)
        heading = np.unwrap(np.arctan2(step_m[:, 0], step_m[:, 1]))
        if self.heading == "fixed":
            heading[:] = heading[0]
        takes_s = np.maximum(np.hypot(*np.diff(place_m, axis=0).T) / speed_m_s, np.abs(np.diff(heading)) / _TURN_RATE)
        rows = np.column_stack([np.cumsum([0, *takes_s]), place_m, heading])
        for stop in sorted(self.stops, reverse=True):
            at = min(int(np.searchsorted(along_m, stop.at_m)), len(along_m) - 1)
            rows = np.vstack([rows[: at + 1], rows[at:] + np.array([stop.seconds, 0, 0, np.radians(stop.turn_deg)])])
        t_s = np.arange(0, rows[-1, 0] + _STEP_S, _STEP_S)
        return np.column_stack([t_s, _smooth(_resample(t_s, rows[:, 0], rows[:, 1:]), _EASE_S / _STEP_S)])

    def _rounded(self) -> tuple[Array, Array]:
        corners_m = np.array(self.waypoints_m, float)
        reached_m = np.cumsum([0, *np.hypot(*np.diff(corners_m, axis=0).T)])
        along_m = np.linspace(0, reached_m[-1], 2 + int(reached_m[-1] / _STEP_M))
        return along_m, _smooth(_resample(along_m, reached_m, corners_m), _CORNER_M / _STEP_M)


def line(length_m: float = 3.0, stops: tuple[Stop, ...] = ()) -> Route:
    """Due north."""
    return Route(((0.0, 0.0), (0.0, length_m)), stops=stops)


def hover(seconds: float, turn_deg: float = 0.0) -> Route:
    """Stay at the start; with `turn_deg`, a pure rotation."""
    return Route(((0.0, 0.0),), stops=(Stop(0.0, seconds, turn_deg),))


def lawnmower(lanes: int = 4, length_m: float = 5.0, spacing_m: float = 1.3, heading: Heading = "turning") -> Route:
    """North and back, stepping east."""
    ends_m = ((0.0, length_m), (length_m, 0.0))
    return Route(tuple((lane * spacing_m, north) for lane in range(lanes) for north in ends_m[lane % 2]), heading)


def polygon(sides: int = 3, side_m: float = 4.0, laps: int = 1, heading: Heading = "turning") -> Route:
    """A closed loop, clockwise, that starts and ends in the middle of a side."""
    angles = 2 * np.pi / sides * np.arange(sides * laps)
    corners_m = side_m * np.cumsum(np.column_stack([np.sin(angles), np.cos(angles)]), axis=0) - (0, side_m / 2)
    return Route(((0.0, 0.0), *((east, north) for east, north in corners_m.tolist()), (0.0, 0.0)), heading)


def site_from_heading(heading: Array | float, tilt: float = 0.0) -> Array:
    """The rotation of a camera that looks down, with the top of its picture to a compass heading, tilted that way."""
    down_north = np.diag([1.0, -1.0, -1.0]) @ rotation_from_vector(np.array([tilt, 0, 0]))
    return np.asarray(rotation_from_vector(np.multiply.outer(heading, (0, 0, -1))) @ down_north)


def wobble(t_s: Array, seed: tuple[int, ...], axes: int, periods_s: tuple[float, float]) -> Array:
    """(n, axes) smooth swaying, never beyond 1."""
    rng = np.random.default_rng(seed)
    period_s, phase = rng.uniform(*periods_s, (3, axes)), rng.uniform(0, 2 * np.pi, (3, axes))
    return np.asarray(np.sin(2 * np.pi * t_s[..., None, None] / period_s + phase).mean(-2))


def _resample(wanted: Array, given: Array, values: Array) -> Array:
    return np.column_stack([np.interp(wanted, given, column) for column in values.T])


def _smooth(values: Array, sigma: float) -> Array:
    """Blur down the rows, keeping the place and the slope of both ends."""
    reach = int(4 * sigma)
    padded = np.pad(values, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    kernel = cv2.getGaussianKernel(2 * reach + 1, sigma).ravel()
    return np.column_stack([np.convolve(column, kernel, "valid") for column in padded.T])
