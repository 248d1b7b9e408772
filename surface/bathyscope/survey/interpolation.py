"""Frames that a live rig recorded, but that were passed over to keep up: their poses, their ground and their overlap.

Each is placed by its time between the two located frames around it, and borrows the ground that those two saw.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bathyscope.frames import PassedOverSet
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import interpolate, invert, transform, vector_from_rotation
from bathyscope.odometry.results import Estimate, State, Trajectory
from bathyscope.survey.depth_mesh import MeshCamera
from bathyscope.survey.records import FrameRecord, forward_overlap, make_record
from bathyscope.survey.selection import ViewCandidate
from bathyscope.survey.trajectory import rows_of
from bathyscope.survey.views import Interpolation


class InterpolationOptions(NamedTuple):
    max_gap_ns: int = 2_000_000_000  # a swerve of 0.3 m/s^2 strays 15 cm from the chord in it: about one station
    max_turn_rad: float = np.radians(45)  # between the two frames; a larger turn is unlikely to have been steady


OPTIONS = InterpolationOptions()


class Stretch(NamedTuple):
    """From one tracked frame up to the next."""

    interpolated: list[ViewCandidate]  # in order of time; each has the index of `last`
    last: FrameRecord  # its motion and overlap are from the last of those


class Interpolator:
    def __init__(self, cameras: Sequence[MeshCamera], min_overlap: float) -> None:
        self._cameras, self._min_overlap = cameras, min_overlap

    def fill(
        self, earlier: FrameRecord | None, passed_over: Sequence[PassedOverSet], later: FrameRecord, path: Trajectory
    ) -> Stretch:
        """`path` is the trajectory as of the later frame's revision."""
        if earlier is None or not (sets := _taken_between(earlier, passed_over, later)):
            return Stretch([], later)
        step = _measured_step(earlier, later, path)
        if step is None or later.range_m is None or later.world_from_camera is None:
            return Stretch([], replace(later, forward_overlap=None))
        earlier_from_later, earlier_points = step
        camera, gap_ns = self._cameras[later.camera], later.t_ns - earlier.t_ns
        shares = np.array([(each.t_ns - earlier.t_ns) / gap_ns for each in sets])
        earlier_from_frames = interpolate(np.eye(4), earlier_from_later, np.concatenate([[0.0], shares, [1.0]]))
        motions = invert(earlier_from_frames[:-1]) @ earlier_from_frames[1:]
        overlap = forward_overlap(motions[-1], later.range_m, camera)
        turn_rad = np.linalg.norm(vector_from_rotation(earlier_from_later[:3, :3]))
        if gap_ns > OPTIONS.max_gap_ns or turn_rad > OPTIONS.max_turn_rad:
            # No path is shorter than the chord, so too little overlap along it is a fact, and enough only a guess.
            return Stretch([], replace(later, forward_overlap=overlap if overlap < self._min_overlap else None))

        ground = np.concatenate([earlier_points, transform(earlier_from_later, later.points)])
        world_from_earlier = later.world_from_camera @ invert(earlier_from_later)
        candidates, previous = [], earlier
        for n, each in enumerate(sets):
            picture, earlier_from_frame = each.pictures[later.camera], earlier_from_frames[n + 1]
            estimate = Estimate(
                later.index,
                each.t_ns,
                State.TRACKING,
                world_from_camera=world_from_earlier @ earlier_from_frame,
                previous_from_camera=motions[n],
                segment=later.segment,
                metric=later.metric,
                points=transform(invert(earlier_from_frame), ground),
                camera=later.camera,
                photo_quality=picture.photo_quality if picture else None,
                camera_faults=later.camera_faults,
            )
            previous = replace(
                make_record(None, estimate, previous, camera, None),
                kept=picture is not None and picture.kept,
                pictures=tuple(other.name if other else "" for other in each.pictures),
            )
            candidates.append(ViewCandidate(previous, None, None, Interpolation(earlier.index, float(shares[n]))))
        return Stretch(candidates, replace(later, previous_from_camera=motions[-1], forward_overlap=overlap))


def _taken_between(
    earlier: FrameRecord, passed_over: Sequence[PassedOverSet], later: FrameRecord
) -> list[PassedOverSet]:
    """Those with a picture from the tracked camera. While the rig records, only a recorded one gives any overlap."""
    return [
        each
        for each in passed_over
        if earlier.t_ns < each.t_ns < later.t_ns
        and (picture := each.pictures[later.camera]) is not None
        and (picture.kept or not later.kept)
    ]


def _measured_step(earlier: FrameRecord, later: FrameRecord, path: Trajectory) -> tuple[Array, Array] | None:
    """earlier_from_later and the earlier frame's points, in the later one's unit; None unless tracking held between."""
    motion = later.previous_from_camera
    if motion is None or not np.isfinite(motion).all() or not later.located or later.index != earlier.index + 1:
        return None
    if earlier.revision == later.revision:
        # A frame that began a piece is not yet located, and bears the number of the piece before.
        return None if earlier.located and earlier.segment != later.segment else (motion, earlier.points)
    # The map has been corrected in between, which may have changed its unit.
    rows, found = rows_of(path, np.array([earlier.index, later.index]))
    if not found.all() or path.segment[rows[0]] != path.segment[rows[1]]:
        return None
    world_from_earlier, world_from_later = path.world_from_camera[rows]
    return invert(world_from_earlier) @ world_from_later, earlier.points * path.scale[rows[0]]
