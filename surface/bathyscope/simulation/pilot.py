"""A simulated pilot who flies a sloppy survey, and may then follow the guidance and nothing else.

The survey is given true poses and ground points, with no pictures. What got done is judged from the simulator's own
footprints, not from the survey's map.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, pose, rotation_from_vector, transform
from bathyscope.odometry.results import Estimate, State
from bathyscope.settings import make_settings
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.routes import line, site_from_heading, wobble
from bathyscope.survey.survey import Survey
from bathyscope_common.guidance import Guidance, Instruction
from bathyscope_common.photo_quality import PhotoQuality, Verdict

_RATE_HZ = 3
_ALTITUDE_M = 1.8
_CRUISE_M_S = 0.4
_TURN_RAD_S = np.radians(40)
_BLURS_ABOVE_M_S, _DARK_ABOVE_M = 0.65, 2.5
_CELL_M, _APART_M = 0.04, 0.15  # of the judge: its grid, and how far apart two viewpoints are distinct

Stick = tuple[float, float, float]  # the heading, speed and altitude that the pilot wants


@dataclass(frozen=True)
class Outcome:
    share_done: float  # by the truth
    share_claimed: float  # by the survey
    seconds: float


class Pilot:
    """Over a rectangle of seabed from the origin to `area_m`, east and north."""

    def __init__(self, seed: int, area_m: tuple[float, float] = (8.0, 6.0)) -> None:
        self._site = SimulatedDive(seed=seed, route=line(), ground="reef", altitude_m=_ALTITUDE_M)
        self._seed = seed
        self._area_m = np.array(area_m)
        self._rng = np.random.default_rng([seed, 20])
        self.survey = Survey(self._site.rig, make_settings())
        self.instructions: list[Guidance] = []  # as read, once a second
        self._judge = _Judge(self._area_m, self.survey.settings.views_wanted)
        self._place = np.array([0.6, 0.3, _ALTITUDE_M])
        self._heading = 0.0
        self._speed = 0.0
        self._index, self._world_from_camera = 0, np.eye(4)
        self._fly((0.0, 0.0, _ALTITUDE_M))
        corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]) * (*area_m, 0)
        self.survey.set_area(self.survey.chart().plane.xy(transform(invert(self._site.site_from_world), corners)))

    @property
    def outcome(self) -> Outcome:
        return Outcome(self._judge.share_done, self.survey.chart().share_done or 0.0, self._index / _RATE_HZ)

    def fly_sloppily(self, until_s: float = np.inf) -> Outcome:
        """Lanes by eye: unevenly spaced, crooked, cut short, at times too fast or too high. Repeated until a time."""
        while True:
            for corner in self._corners():
                while np.linalg.norm(offset := corner - self._place[:2]) > 0.3 and self._index < until_s * _RATE_HZ:
                    veer, haste, rise = wobble(np.array(self._index / _RATE_HZ), (self._seed, 21), 3, (9.0, 25.0))
                    speed = _CRUISE_M_S * (1 + 1.3 * max(haste, 0))
                    self._fly((np.arctan2(*offset) + 0.4 * veer, speed, _ALTITUDE_M + 1.1 * max(rise, -0.4)))
            if not self._index < until_s * _RATE_HZ < np.inf:
                return self.outcome

    def follow_guidance(self, most_s: float = 600.0) -> Outcome:
        """Glance at the monitor once a second, read the arrow to about 10 degrees, and stop when it says done."""
        heading = self._heading
        speed = self._speed
        altitude = float(self._place[2])
        for _ in range(round(most_s)):
            told = self.survey.guidance()
            self.instructions.append(told)
            if told.instruction is Instruction.DONE:
                break
            if told.bearing_deg is not None:
                heading, speed = self._heading + np.radians(told.bearing_deg + self._rng.normal(0, 10)), _CRUISE_M_S
            speed *= 0.7 if told.instruction is Instruction.SLOW_DOWN else 1
            altitude += {Instruction.CLOSER: -0.2, Instruction.BACK_OFF: 0.2}.get(told.instruction, 0)
            for _ in range(_RATE_HZ):
                self._fly((heading, speed, altitude))
        return self.outcome

    def _corners(self) -> Iterator[Array]:
        east, ends = self._rng.uniform(0.5, 1.0), [0, 1]
        while east < self._area_m[0]:
            for end in ends:
                yield np.array(
                    [east + self._rng.normal(0, 0.2), abs(end * self._area_m[1] - self._rng.uniform(0, 0.9))]
                )
            east, ends = east + self._rng.uniform(1.4, 3.2), ends[::-1]

    def _fly(self, stick: Stick) -> None:
        """One frame's worth: turn and climb at a limited rate, easing off in a sharp turn."""
        heading, speed, altitude = stick
        off = (heading - self._heading + np.pi) % (2 * np.pi) - np.pi
        self._heading += float(np.clip(off, -_TURN_RAD_S / _RATE_HZ, _TURN_RAD_S / _RATE_HZ))
        self._speed += 0.5 * (speed * max(np.cos(off), 0.1) - self._speed)
        climb = np.clip(altitude - self._place[2], -0.3, 0.3)
        self._place += (
            np.array([self._speed * np.sin(self._heading), self._speed * np.cos(self._heading), climb]) / _RATE_HZ
        )
        sway = rotation_from_vector(0.05 * wobble(np.array(self._index / _RATE_HZ), (self._seed, 22), 3, (3.0, 9.0)))
        self._photograph(
            invert(self._site.site_from_world) @ pose(site_from_heading(self._heading) @ sway, self._place)
        )

    def _photograph(self, world_from_camera: Array) -> None:
        blurred, dark = self._speed > _BLURS_ABOVE_M_S, self._place[2] > _DARK_ABOVE_M
        verdict = Verdict.TOO_DARK if dark else Verdict.MOVING_TOO_FAST if blurred else Verdict.GOOD
        estimate = Estimate(
            index=self._index,
            t_ns=round(self._index * 1e9 / _RATE_HZ),
            state=State.TRACKING,
            world_from_camera=world_from_camera,
            previous_from_camera=invert(self._world_from_camera) @ world_from_camera,
            points=self._site.ground_points(world_from_camera, grid=(14, 10)),
            photo_quality=PhotoQuality.uniform(verdict),
        )
        self.survey.add(None, estimate)
        if not (blurred or dark):
            self._judge.see(self._site.footprint(world_from_camera), self._place)
        self._index, self._world_from_camera = self._index + 1, world_from_camera


class _Judge:
    """For each cell of the area, the first few distinct places from which a good picture showed it."""

    def __init__(self, area_m: Array, views_wanted: int) -> None:
        columns, rows = np.rint(area_m / _CELL_M).astype(int)
        self._counts = np.zeros((rows, columns), int)
        self._eyes = np.full((rows, columns, views_wanted, 3), np.inf)

    @property
    def share_done(self) -> float:
        return float((self._counts == self._eyes.shape[2]).mean())

    def see(self, outline_m: Array, eye_m: Array) -> None:
        inside = np.zeros(self._counts.shape, np.uint8)
        corners = [np.rint((outline_m / _CELL_M - 0.5) * 16).astype(np.int32)]
        cv2.fillPoly(inside, corners, (1,), shift=4)
        cv2.polylines(inside, corners, True, (0,), shift=4)  # cells on the edge are not given to the pilot
        rows, columns = np.nonzero((inside > 0) & (self._counts < self._eyes.shape[2]))
        new = (np.linalg.norm(self._eyes[rows, columns] - eye_m, axis=-1) >= _APART_M).all(-1)
        rows, columns = rows[new], columns[new]
        self._eyes[rows, columns, self._counts[rows, columns]] = eye_m
        self._counts[rows, columns] += 1
