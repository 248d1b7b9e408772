"""Every located frame, kept relative to its reference keyframe so that corrections of the map move it."""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import inflated
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import transform_homogeneous, xy_by_inverse_depth
from bathyscope.geometry.poses import invert, twist_from_pose
from bathyscope.geometry.radial import corrected
from bathyscope.geometry.rig_state import RigState
from bathyscope.geometry.robust import median
from bathyscope.map.map import Map
from bathyscope.map.table import GrowingTable
from bathyscope.odometry.results import Trajectory
from bathyscope.tracking import motion_model
from bathyscope.tracking.pose_solver import refine_pose
from bathyscope.tracking.tracked_frame import TrackedFrame

FRAME = np.dtype(
    [
        ("index", np.int64),
        ("t_ns", np.int64),
        ("keyframe_id", np.int64),
        ("keyframe_from_rig", np.float64, (4, 4)),
        ("keyframe_resized_by", np.float64),  # the keyframe's, when keyframe_from_rig was written
        ("reported_resized_by", np.float64),  # and when the frame's Estimate went out
        ("velocity", np.float64, 6),
    ]
)


class HistoryOptions(NamedTuple):
    open_frames: int = 2000  # the newest keep their observations, some 12 MB, to be located again in the final map
    batch: int = 32  # frames that are located again together; so many leave that queue at once


OPTIONS = HistoryOptions()


class _OpenFrame(NamedTuple):
    row: int
    observations: Array  # their `landmark` is an identity here, not a row


class History:
    def __init__(self, map_: Map) -> None:
        self._map, self._frames = map_, GrowingTable(FRAME, 1024)
        self._open: deque[_OpenFrame] = deque()  # keyframes are not among them: the map has their observations

    def add(self, tracked: TrackedFrame) -> None:
        row = int(self._frames.append(_record(tracked))[0])
        if not tracked.is_keyframe:
            observations = tracked.evidence.observations.copy()
            observations["landmark"] = tracked.evidence.landmark_ids
            self._open.append(_OpenFrame(row, observations))
        if len(self._open) > OPTIONS.open_frames:
            self._refine([self._open.popleft() for _ in range(OPTIONS.batch)])

    def promote(self, keyframe: TrackedFrame) -> None:
        """A frame that was added has become a keyframe after all."""
        row = int(np.flatnonzero(self._frames.rows["index"] == keyframe.frame.index)[0])
        self._frames.rows[row] = _record(keyframe)[0]
        self._open = deque(each for each in self._open if each.row != row)

    def trajectory(self, expects_metres: bool) -> Trajectory:
        map_, frames = self._map, self._frames.rows[self._standing_rows()]
        keyframe_idx = map_.keyframe_rows(frames["keyframe_id"])
        metric_segments = tuple(submap.is_metric for submap in map_.segments)
        return Trajectory(
            index=frames["index"],
            t_ns=frames["t_ns"],
            world_from_camera=self._poses(frames),
            scale=map_.keyframes["resized_by"][keyframe_idx] / frames["reported_resized_by"],
            segment=map_.segment_numbers(keyframe_idx),
            segments=len(metric_segments),
            loops=map_.loop_count,
            metric=metric_segments[0] if metric_segments else expects_metres,
            metric_segments=metric_segments,
            revision=map_.revision,
        )

    def observations(self) -> Iterator[tuple[int, Array]]:
        """The index and the observations of each frame that is no keyframe, and still has them."""
        for each in self._open:
            yield int(self._frames.rows["index"][each.row]), self._in_map(each.observations)

    def smooth_velocities(self) -> None:
        """Live, a velocity looks only backwards. Afterwards it is a central difference, for keyframes too."""
        map_, rows = self._map, self._standing_rows()
        frames = self._frames.rows[rows]
        keyframe_idx = map_.keyframe_rows(frames["keyframe_id"])
        poses, seconds = self._poses(frames), np.diff(frames["t_ns"]) / 1e9
        seconds[seconds <= max(motion_model.OPTIONS.min_interval * median(seconds), 0)] = np.inf  # faulty stamps
        # Each step's velocity, in the axes of the frame before it and of the one after. Short steps count for more.
        leaving = twist_from_pose(invert(poses[:-1]) @ poses[1:]) / seconds[:, None]
        arriving = twist_from_pose(invert(poses[1:]) @ poses[:-1]) / -seconds[:, None]
        weights = np.where(np.diff(map_.keyframes["submap_id"][keyframe_idx]) == 0, 1 / seconds, 0.0)[:, None]
        total, total_weight = np.zeros((len(rows), 6)), np.zeros((len(rows), 1))
        total[:-1] += weights * leaving
        total[1:] += weights * arriving
        total_weight[:-1] += weights
        total_weight[1:] += weights
        self._frames.rows["velocity"][rows] = velocities = total / np.maximum(total_weight, 1e-9)
        is_keyframe = map_.keyframes["frame"][keyframe_idx] == frames["index"]
        map_.set_velocities(keyframe_idx[is_keyframe], velocities[is_keyframe])

    def correct_lenses(self, radial: Array) -> None:
        """As `Map.correct_lenses`."""
        for each in self._open:
            each.observations["xy"] = corrected(each.observations["xy"], radial)

    def refine_poses(self) -> None:
        """Locate the open frames again, against the landmarks as they are now."""
        waiting = list(self._open)
        for first in range(0, len(waiting), OPTIONS.batch):
            self._refine(waiting[first : first + OPTIONS.batch])

    def _standing_rows(self) -> Array:
        """In the order of time, and without the frames of sub-maps that have been forgotten."""
        frames = self._frames.rows
        rows = np.flatnonzero(self._map.keyframe_rows(frames["keyframe_id"]) >= 0)
        return np.asarray(rows[np.argsort(frames["index"][rows], kind="stable")])

    def _in_map(self, observations: Array) -> Array:
        """With rows for identities, and without the landmarks that have been removed."""
        result = observations.copy()
        result["landmark"] = self._map.landmark_rows(observations["landmark"])
        return np.asarray(result[result["landmark"] >= 0])

    def _poses(self, frames: Array) -> Array:
        keyframes, keyframe_idx = self._map.keyframes, self._map.keyframe_rows(frames["keyframe_id"])
        keyframe_from_rig = frames["keyframe_from_rig"].copy()
        keyframe_from_rig[:, :3, 3] *= (keyframes["resized_by"][keyframe_idx] / frames["keyframe_resized_by"])[:, None]
        return np.asarray(keyframes["world_from_rig"][keyframe_idx] @ keyframe_from_rig)

    def _refine(self, batch: list[_OpenFrame]) -> None:
        map_, table = self._map, self._frames.rows
        in_map = {each.row: seen for each in batch if len(seen := self._in_map(each.observations))}
        if not in_map:
            return
        rows, lengths = np.array(list(in_map)), [len(seen) for seen in in_map.values()]
        observations, bounds = np.concatenate(list(in_map.values())), np.cumsum([0, *lengths])
        frames, idx = table[rows], observations["landmark"]
        keyframes = map_.keyframes[map_.keyframe_rows(frames["keyframe_id"])]
        camera_from_rig = keyframes["camera_from_rig"][np.arange(len(rows)), observations["camera"][bounds[:-1]]]
        rig_from_world, velocities = invert(self._poses(frames)), np.ascontiguousarray(frames["velocity"])

        # As in tracking, a landmark of uncertain depth counts only across its epipolar line.
        camera_from_world, points = np.repeat(camera_from_rig @ rig_from_world, lengths, 0), map_.points(idx)
        anchor_centres = map_.world_from_anchor[map_.landmarks["anchor"][idx], :, 3]
        jacobian = xy_by_inverse_depth(
            transform_homogeneous(camera_from_world, points), transform_homogeneous(camera_from_world, anchor_centres)
        )
        observations = inflated(observations, (jacobian * map_.landmarks["inverse_depth_sigma"][idx, None])[:, :, None])
        for n, (first, end) in enumerate(pairwise(bounds)):
            start = RigState(rig_from_world[n], camera_from_rig[n], velocities[n])
            rig_from_world[n] = refine_pose(start, points[first:end], observations[first:end]).rig_state.rig_from_world
        table["keyframe_from_rig"][rows] = invert(rig_from_world @ keyframes["world_from_rig"])
        table["keyframe_resized_by"][rows] = keyframes["resized_by"]


def _record(tracked: TrackedFrame) -> Array:
    record, reference = np.zeros(1, FRAME), tracked.reference
    record["index"], record["t_ns"], record["velocity"] = (
        tracked.frame.index,
        tracked.frame.t_ns,
        tracked.rig_state.velocity,
    )
    record["keyframe_id"], record["keyframe_from_rig"] = reference.keyframe_id, reference.keyframe_from_rig
    record["keyframe_resized_by"] = record["reported_resized_by"] = reference.keyframe_resized_by
    return record
