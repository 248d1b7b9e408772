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
from bathyscope.survey.views import Placement, View

_STATION = 0.1  # cameras nearer each other than this are one viewpoint
_PHOTO = 0.27  # the mosaic takes photographs this far apart
_CROWD = 0.35  # within this, a crowd of views leaves nothing to add
_SAME_AXIS, _SAME_ROLL = np.cos(np.radians(12)), np.cos(np.radians(20))
_MOST_WAITING = 6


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
        self._waiting: list[Candidate] = []
        self._passed_over: Candidate | None = None

    def hold(self, candidate: Candidate) -> None:
        """Keep a frame from before one camera had a map: the first such, and the latest few."""
        self._waiting.append(candidate)
        del self._waiting[1:-_MOST_WAITING]

    def offer(self, candidate: Candidate, trajectory: Trajectory) -> list[View]:
        """The views that a located frame adds: itself perhaps, and any held frames that have been placed since."""
        late = [placed for held in self._waiting if (placed := _placed_late(held, candidate, trajectory))]
        self._waiting.clear()
        return [view for each in (*late, candidate) if (view := self._consider(each))]

    def close(self) -> list[View]:
        """The last frame is a view however near it is to another, so that the maps reach the end of the track."""
        last, self._passed_over = self._passed_over, None
        return [view] if last and (view := self._consider(last, forced=True)) else []

    def follow(self, trajectory: Trajectory) -> None:
        self.placed = self.placed.following(trajectory)

    def _consider(self, candidate: Candidate, forced: bool = False) -> View | None:
        reading, picture, lens = candidate.reading, candidate.picture, self._lenses[candidate.reading.camera]
        place = reading.world_from_camera
        if reading.range_m is None or place is None or not np.isfinite(place).all():
            return None
        span = reading.range_m * float(lens.field.min())
        news = self._novelty(reading, place, span)
        if not (news.view or forced):
            self._passed_over = candidate
            return None
        if (depths := lens.ground_depths(candidate.points)) is None:
            return None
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
        return view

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


def _placed_late(held: Candidate, located: Candidate, trajectory: Trajectory) -> Candidate | None:
    """A frame that was placed afterwards has no points of its own, so it borrows those of the first that has."""
    rows = np.flatnonzero(trajectory.index == held.reading.index)
    if not len(rows) or located.reading.world_from_camera is None:
        return None
    place, segment = trajectory.world_from_camera[rows[0]], int(trajectory.segment[rows[0]])
    reading = replace(held.reading, world_from_camera=place, segment=segment, range_m=located.reading.range_m)
    points = transform(invert(place) @ located.reading.world_from_camera, located.points)
    return replace(held, reading=reading, points=points)
