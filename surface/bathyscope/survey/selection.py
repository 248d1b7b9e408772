"""Which frames become views, and which of those give the mosaic a photograph.

A frame becomes a view if no earlier one as good was taken from about the same pose. So the number of views grows with
the ground covered, and not with time. Pictures are compared part by part, since one may be spoilt only in places.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bathyscope.frames import Picture
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, transform
from bathyscope.odometry.results import Trajectory
from bathyscope.survey.depth_mesh import MeshCamera
from bathyscope.survey.photo import small_photo
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.trajectory import rows_of
from bathyscope.survey.views import FACETS, Interpolation, SurveyView, ViewPoses


class ViewNoveltyOptions(NamedTuple):
    station_spans: float = 0.1  # cameras nearer each other than this give no parallax, and are one viewpoint
    photo_spans: float = 0.27  # between the mosaic's photographs, so that it uses only their middles
    crowd_spans: float = 0.35  # within this, a crowd of views leaves nothing to add
    crowd_per_view_wanted: int = 2  # a crowd is this many views for each that is wanted,
    crowd_spare_views: int = 8  # and these, since each covers only part of the others' ground
    same_axis_rad: float = np.radians(12)  # a camera that is tilted by more sees other ground
    same_roll_rad: float = np.radians(20)  # and so do the corners of one that is rolled by more
    min_view_gain: float = 0.04  # of a picture, usable where earlier ones were not: two regions, as one may flicker
    min_photo_gain: float = 0.1  # likewise for the mosaic, whose photographs cost far more memory
    max_held: int = 6  # unlocated frames that are kept, with their pictures, besides the first
    max_waiting: int = 12  # held frames of earlier outages that may still be placed


OPTIONS = ViewNoveltyOptions()


@dataclass(frozen=True, eq=False)
class ViewCandidate:
    record: FrameRecord
    picture: Picture | None
    ned_from_camera: Array | None
    between: Interpolation | None = None  # if it was passed over; it then has no `picture`


class _Novelty(NamedTuple):
    view: bool
    photo: bool
    station: int


class ViewSelector:
    """Only the stepping thread uses it. `views` is only ever appended to, and `poses` only ever replaced."""

    def __init__(self, cameras: Sequence[MeshCamera], views_wanted: int, views: Sequence[SurveyView] = ()) -> None:
        self.views = list(views)
        self.poses = ViewPoses.of(views)
        self._cameras = cameras
        self._crowd = OPTIONS.crowd_per_view_wanted * views_wanted + OPTIONS.crowd_spare_views
        self._redundant: ViewCandidate | None = None  # the latest located frame, if it added no view
        self._held: list[ViewCandidate] = []
        self._waiting: list[tuple[ViewCandidate, ViewCandidate]] = []  # each with the frame that was located next

    def hold(self, candidate: ViewCandidate) -> None:
        """Keep a frame that the odometry may yet place, as it does one camera's first: the first and latest few."""
        self._held.append(candidate)
        del self._held[1 : -OPTIONS.max_held]

    def offer(self, candidate: ViewCandidate) -> bool:
        """Whether a located frame adds a view."""
        if self._held:
            self._waiting = self._waiting[-OPTIONS.max_waiting :] + [(held, candidate) for held in self._held]
            self._held = []
        return self._add_if_novel(candidate)

    def offer_interpolated(self, candidate: ViewCandidate) -> bool:
        """Likewise for a frame that was passed over. Without its Pi's verdict nothing is known of its picture."""
        return candidate.record.photo_quality is not None and self._add_if_novel(candidate)

    def close(self) -> None:
        """The last frame is a view however near it is to another, so that the maps reach the end of the track."""
        last, self._redundant = self._redundant, None
        if last and last.record.index > self.poses.index[~self.poses.interpolated].max(initial=-1):
            self._add_if_novel(last, forced=True)

    def update_poses(self, trajectory: Trajectory) -> None:
        """Move the views, and add those of the held frames that have been placed since."""
        self.poses = self.poses.corrected(trajectory)
        redundant, waiting, added = self._redundant, [], False
        for held, donor in self._waiting:
            if candidate := _placed_late(held, donor, trajectory):
                added |= self._add_if_novel(candidate)
            else:
                waiting.append((held, donor))
        if added:
            self.poses = self.poses.corrected(trajectory)
        self._redundant, self._waiting = redundant, waiting

    def _add_if_novel(self, candidate: ViewCandidate, forced: bool = False) -> bool:
        record, picture = candidate.record, candidate.picture
        camera, world_from_camera = self._cameras[record.camera], record.world_from_camera
        if record.range_m is None or world_from_camera is None or not np.isfinite(world_from_camera).all():
            return False
        span = record.range_m * float(camera.field.min())
        quality = record.photo_quality
        usable_facets = quality.usable(*FACETS) if quality else np.full(FACETS, record.usable)
        novelty = self._novelty(candidate, usable_facets, world_from_camera, span)
        if not (novelty.view or forced):
            self._redundant = self._redundant if candidate.between else candidate
            return False
        if (depths := camera.ground_depths(record.points)) is None:
            return False
        view = SurveyView(
            index=record.index,
            t_ns=record.t_ns,
            camera=record.camera,
            name=record.pictures[record.camera] if record.pictures else "",
            station=novelty.station,
            usable=record.usable,
            depths=depths,
            world_from_camera=world_from_camera,
            submap=record.segment,
            span=span,
            photo=small_photo(picture, int(camera.size.prod())) if picture and (novelty.photo or forced) else None,
            ned_from_camera=candidate.ned_from_camera,
            spoilt_facets=~usable_facets if record.usable and not usable_facets.all() else None,
            fault=quality.fault if quality else None,
            between=candidate.between,
        )
        self.views.append(view)
        self.poses = self.poses.appended(ViewPoses.of([view]))
        self._redundant = None
        return True

    def _novelty(
        self, candidate: ViewCandidate, usable_facets: Array, world_from_camera: Array, span: float
    ) -> _Novelty:
        """Compare a frame with the nearby views of its sub-map, in each part of the picture that it shows well."""
        record, poses, position = candidate.record, self.poses, world_from_camera[:3, 3]
        # One coordinate rules out nearly all of a long dive's views cheaply.
        near = np.flatnonzero(np.abs(poses.world_from_camera[:, 0, 3] - position[0]) < OPTIONS.crowd_spans * span)
        distance = np.linalg.norm(poses.world_from_camera[near, :3, 3] - position, axis=1) / span
        within = (distance < OPTIONS.crowd_spans) & (poses.submap[near] == record.segment)
        near, distance = near[within], distance[within]
        cosines = (poses.world_from_camera[near, :3, :3] * world_from_camera[:3, :3]).sum(1)  # of each axis
        same_axis = cosines[:, 2] > np.cos(OPTIONS.same_axis_rad)
        # Turned half round, a picture covers the same ground.
        alike = same_axis & (np.abs(cosines[:, 0]) > np.cos(OPTIONS.same_roll_rad))
        same_place = distance < OPTIONS.station_spans
        stations = [row for row in near[same_place].tolist() if self.views[row].station == row]

        if record.usable:
            as_good = self._usable_facets(near, turned=cosines[:, 0] < 0)[:, usable_facets]
        else:  # any picture is as good as one with nothing usable
            as_good = np.ones((len(near), usable_facets.size), bool)
        if candidate.between is None:  # an interpolated view has no photograph, so it stands in for no located frame
            as_good[poses.interpolated[near]] = False
        unseen = ~as_good[alike & same_place].any(0) & (as_good[same_axis].sum(0) < self._crowd)
        no_photo = ~as_good[alike & poses.has_photo[near] & (distance < OPTIONS.photo_spans)].any(0)
        return _Novelty(
            view=bool(unseen.all() or unseen.sum() >= OPTIONS.min_view_gain * usable_facets.size),
            photo=bool(no_photo.all() or no_photo.sum() >= OPTIONS.min_photo_gain * usable_facets.size),
            station=stations[0] if stations else len(poses),
        )

    def _usable_facets(self, rows: Array, turned: Array) -> Array:
        """One mask for each of these views, upside down for those that are `turned`."""
        masks = np.array([self.views[row].usable_facets for row in rows.tolist()], bool).reshape(-1, *FACETS)
        masks[turned] = masks[turned, ::-1, ::-1]
        return masks


def _placed_late(held: ViewCandidate, donor: ViewCandidate, trajectory: Trajectory) -> ViewCandidate | None:
    """A frame that was placed afterwards, with its own points; if it has none, with those of the next that has."""
    lender = held.record if len(held.record.points) else donor.record
    rows, found = rows_of(trajectory, np.array([held.record.index, lender.index]))
    if not found.all() or not len(lender.points):
        return None
    world_from_held, world_from_lender = trajectory.world_from_camera[rows]
    held_scale, lender_scale = trajectory.scale[rows].tolist()
    # A record has a range only if it was located at the time.
    range_m = float(np.median(lender.points[:, 2]) if lender.range_m is None else lender.range_m)
    if not 0 < range_m < np.inf:
        return None
    record = replace(
        held.record,
        world_from_camera=world_from_held,
        segment=int(trajectory.segment[rows[0]]),
        range_m=range_m * lender_scale / held_scale,
        points=transform(invert(world_from_held) @ world_from_lender, lender.points * lender_scale) / held_scale,
    )
    return replace(held, record=record)
