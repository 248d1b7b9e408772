"""Every located frame, kept relative to a keyframe so that corrections move it."""

from collections import deque
from itertools import pairwise

import numpy as np

from bathyscope.backend.map import Map, with_room
from bathyscope.frontend.motion import refine
from bathyscope.frontend.view import Stance
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import move, ray_by_nearness, widened
from bathyscope.geometry.poses import invert, twist_from_pose
from bathyscope.geometry.robust import median
from bathyscope.odometry.fix import SHORTEST_INTERVAL, Fix
from bathyscope.odometry.results import Trajectory

OPEN_FRAMES = 2000  # the newest keep their sightings, to be located again when the map is final
BATCH = 32

FRAME = np.dtype(
    [
        ("index", np.int64),
        ("t_ns", np.int64),
        ("keyframe", np.int64),
        ("keyframe_from_rig", np.float64, (4, 4)),
        ("keyframe_scale", np.float64),  # as it was when keyframe_from_rig was written
        ("first_scale", np.float64),  # and when the frame was reported
        ("velocity", np.float64, 6),
    ]
)


class History:
    def __init__(self, map_: Map) -> None:
        self._map, self._table, self._count = map_, np.zeros(1024, FRAME), 0
        self.open: deque[tuple[int, Array]] = deque()  # rows that are no keyframes, and their sightings

    @property
    def frames(self) -> Array:
        return self._table[: self._count]

    def add(self, fix: Fix) -> None:
        self._table, self._count = with_room(self._table, self._count + 1), self._count + 1
        self._write(self._count - 1, fix)
        if not fix.is_keyframe:
            self.open.append((self._count - 1, fix.sightings))
        if len(self.open) > OPEN_FRAMES:
            self._locate_again([self.open.popleft() for _ in range(BATCH)])

    def promote(self, fix: Fix) -> None:
        """A frame has become a keyframe after all."""
        row = int(np.flatnonzero(self.frames["index"] == fix.prepared.index)[0])
        self._write(row, fix)
        self.open = deque(each for each in self.open if each[0] != row)

    def trajectory(self) -> Trajectory:
        map_, frames = self._map, self.frames[self._standing()]
        segments, segment = np.unique(map_.keyframes["segment"][frames["keyframe"]], return_inverse=True)
        scale = map_.keyframes["scale"][frames["keyframe"]] / frames["first_scale"]
        columns = frames["index"], frames["t_ns"], self._poses(frames), scale, segment
        return Trajectory(*columns, len(segments), map_.loops, map_.metric, map_.revision)

    def smooth_velocities(self) -> None:
        """Live, a velocity looks only backwards. Afterwards it can look both ways."""
        rows = self._standing()
        frames = self.frames[rows]
        poses, seconds = self._poses(frames), np.diff(frames["t_ns"]) / 1e9
        seconds[seconds <= max(SHORTEST_INTERVAL * median(seconds), 0)] = np.inf
        onward = twist_from_pose(invert(poses[:-1]) @ poses[1:]) / seconds[:, None]
        backward = twist_from_pose(invert(poses[1:]) @ poses[:-1]) / -seconds[:, None]
        weights = (np.diff(self._map.keyframes["segment"][frames["keyframe"]]) == 0) / seconds
        after, before = np.append(weights, 0)[: len(rows), None], np.append(0, weights)[: len(rows), None]
        total = np.zeros((len(rows), 6))
        total[:-1] += after[:-1] * onward
        total[1:] += before[1:] * backward
        self.frames["velocity"][rows] = velocity = total / np.maximum(after + before, 1e-9)
        own = self._map.keyframes["frame"][frames["keyframe"]] == frames["index"]
        self._map.keyframes["velocity"][frames["keyframe"][own]] = velocity[own]

    def locate_again(self) -> None:
        waiting = list(self.open)
        for first in range(0, len(waiting), BATCH):
            self._locate_again(waiting[first : first + BATCH])

    def _standing(self) -> Array:
        """Rows in the order of time. A sub-map of one frame is no more than its prediction, and is left out."""
        segment = self._map.keyframes["segment"][self.frames["keyframe"]]
        sizes = np.bincount(segment, minlength=1)
        rows = np.flatnonzero((sizes[segment] > 1) | ((sizes.max() == 1) & (segment == 0)))
        return np.asarray(rows[np.argsort(self.frames["index"][rows], kind="stable")])

    def _write(self, row: int, fix: Fix) -> None:
        pose = fix.keyframe, fix.keyframe_from_rig, fix.keyframe_scale, fix.keyframe_scale
        self._table[row] = (fix.prepared.index, fix.t_ns, *pose, fix.stance.velocity)

    def _poses(self, frames: Array) -> Array:
        keyframes, relative = self._map.keyframes, frames["keyframe_from_rig"].copy()
        relative[:, :3, 3] *= (keyframes["scale"][frames["keyframe"]] / frames["keyframe_scale"])[:, None]
        return np.asarray(keyframes["world_from_rig"][frames["keyframe"]] @ relative)

    def _locate_again(self, batch: list[tuple[int, Array]]) -> None:
        map_, rows, lengths = self._map, np.array([row for row, _ in batch]), [len(seen) for _, seen in batch]
        sightings, bounds = np.concatenate([seen for _, seen in batch]), np.cumsum([0, *lengths])
        frames, ids = self._table[rows], sightings["landmark"]
        keyframes = map_.keyframes[frames["keyframe"]]
        mounts = keyframes["camera_from_rig"][np.arange(len(rows)), sightings["camera"][bounds[:-1]]]
        poses, velocities = invert(self._poses(frames)), np.ascontiguousarray(frames["velocity"])

        anchors = map_.world_from_anchor[map_.landmarks["anchor"][ids], :, 3]
        camera_from_world, points = np.repeat(mounts @ poses, lengths, 0), map_.points(ids)
        slide = ray_by_nearness(move(camera_from_world, points), move(camera_from_world, anchors))
        sightings = widened(sightings, (slide * map_.landmarks["nearness_sigma"][ids, None])[:, :, None])
        for n, (first, end) in enumerate(pairwise(bounds)):
            fit = refine(Stance(poses[n], mounts[n], velocities[n]), points[first:end], sightings[first:end])
            poses[n] = fit.stance.rig_from_world
        self._table["keyframe_from_rig"][rows] = invert(poses @ keyframes["world_from_rig"])
        self._table["keyframe_scale"][rows] = keyframes["scale"]
