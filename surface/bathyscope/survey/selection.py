"""Which frames become views, and which of those give the mosaic a photograph.

Distances here are shares of the span: the short side of the ground in view.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bathyscope.frames import Picture
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, transform
from bathyscope.odometry.results import Trajectory
from bathyscope.survey.ground import Lens
from bathyscope.survey.photo import small_photo
from bathyscope.survey.readings import Reading
from bathyscope.survey.views import Placement, View, rows_of

_STATION = 0.1  # cameras nearer each other than this are one viewpoint
_PHOTO = 0.27  # the mosaic takes photographs this far apart
_CROWD = 0.35  # within this, a crowd of views leaves nothing to add
_SAME_AXIS, _SAME_ROLL = np.cos(np.radians(12)), np.cos(np.radians(20))
_MOST_HELD = 6


@dataclass(frozen=True, eq=False)
class Candidate:
    reading: Reading
    picture: Picture | None
    points: Array  # as in Estimate
    ned_from_camera: Array | None


class _Novelty(NamedTuple):
    view: bool
    photo: bool
    station: int


class Selector:
    """Only the stepping thread uses it. `views` is only ever appended to, and `placed` only ever replaced."""

    def __init__(self, lenses: Sequence[Lens], views_wanted: int, views: Sequence[View] = ()) -> None:
        self.views, self.placed = list(views), Placement.of(views)
        self._lenses, self._crowd = lenses, 2 * views_wanted + 8
        self._passed_over: Candidate | None = None
        self._held: list[Candidate] = []
        self._waiting: list[tuple[Candidate, Candidate]] = []  # each with the frame that was located next

    def hold(self, candidate: Candidate) -> None:
        """Keep a frame that the odometry may yet place, as it does one camera's first: the first and latest few."""
        self._held.append(candidate)
        del self._held[1:-_MOST_HELD]

    def offer(self, candidate: Candidate) -> list[View]:
        """The view that a located frame adds, if any."""
        if self._held:
            self._waiting = [*self._waiting[-2 * _MOST_HELD :], *((held, candidate) for held in self._held)]
            self._held = []
        return self._consider(candidate)

    def close(self) -> list[View]:
        """The last frame is a view however near it is to another, so that the maps reach the end of the track."""
        last, self._passed_over = self._passed_over, None
        return (
            self._consider(last, forced=True) if last and last.reading.index > self.placed.index.max(initial=-1) else []
        )

    def follow(self, trajectory: Trajectory) -> list[View]:
        """Move the views. Returns those that are added by held frames which have been placed since."""
        self.placed, last = self.placed.following(trajectory), self._passed_over
        late = [(pair, _placed_late(*pair, trajectory)) for pair in self._waiting]
        self._waiting = [pair for pair, candidate in late if candidate is None]
        views = [view for _, candidate in late if candidate for view in self._consider(candidate)]
        if views:
            self.placed = self.placed.following(trajectory)
        self._passed_over = last
        return views

    def _consider(self, candidate: Candidate, forced: bool = False) -> list[View]:
        reading, picture, lens = candidate.reading, candidate.picture, self._lenses[candidate.reading.camera]
        place = reading.world_from_camera
        if reading.range_m is None or place is None or not np.isfinite(place).all():
            return []
        span = reading.range_m * float(lens.field.min())
        news = self._novelty(reading, place, span)
        if not (news.view or forced):
            self._passed_over = candidate
            return []
        if (depths := lens.ground_depths(candidate.points)) is None:
            return []
        view = View(
            index=reading.index,
            t_ns=reading.t_ns,
            camera=reading.camera,
            name=picture.name if picture else "",
            station=news.station,
            usable=reading.usable,
            depths=depths,
            world_from_camera=place,
            segment=reading.segment,
            span=span,
            photo=small_photo(picture, int(lens.size.prod())) if picture and (news.photo or forced) else None,
            ned_from_camera=candidate.ned_from_camera,
        )
        self.views.append(view)
        self.placed, self._passed_over = self.placed.joined(Placement.of([view])), None
        return [view]

    def _novelty(self, reading: Reading, world_from_camera: Array, span: float) -> _Novelty:
        """Compare a frame with the views that are at least as good, in the same piece of the map."""
        placed = self.placed
        near = np.flatnonzero(np.abs(placed.world_from_camera[:, 0, 3] - world_from_camera[0, 3]) < _CROWD * span)
        distance = np.linalg.norm(placed.world_from_camera[near, :3, 3] - world_from_camera[:3, 3], axis=1) / span
        within = (distance < _CROWD) & (placed.segment[near] == reading.segment)
        near, distance = near[within], distance[within]
        cosines = (placed.world_from_camera[near, :3, :3] * world_from_camera[:3, :3]).sum(1)  # of each axis
        as_good = (placed.usable[near] | (not reading.usable)) & (cosines[:, 2] > _SAME_AXIS)
        alike = as_good & (np.abs(cosines[:, 0]) > _SAME_ROLL)  # turned half round, a picture covers the same ground
        stations = [row for row in near[distance < _STATION].tolist() if self.views[row].station == row]
        return _Novelty(
            view=not (alike & (distance < _STATION)).any() and as_good.sum() < self._crowd,
            photo=not (alike & placed.has_photo[near] & (distance < _PHOTO)).any(),
            station=stations[0] if stations else len(placed),
        )


def _placed_late(held: Candidate, donor: Candidate, trajectory: Trajectory) -> Candidate | None:
    """A frame that was placed afterwards has no points of its own, so it borrows those of the next that has."""
    rows, found = rows_of(trajectory, np.array([held.reading.index, donor.reading.index]))
    if not found.all() or donor.reading.range_m is None:
        return None
    (place, donor_place), (scale, donor_scale) = trajectory.world_from_camera[rows], trajectory.scale[rows].tolist()
    segment, range_m = int(trajectory.segment[rows[0]]), donor.reading.range_m * donor_scale / scale
    points = transform(invert(place) @ donor_place, donor.points * donor_scale) / scale
    reading = replace(held.reading, world_from_camera=place, segment=segment, range_m=range_m)
    return replace(held, reading=reading, points=points)
