"""Which part of the map an adjustment takes, how it is weighted, and how the result returns."""

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from bathyscope.backend.bundle import POSE, Bundle, make_points
from bathyscope.backend.map import Map
from bathyscope.backend.neighbours import nearest_views
from bathyscope.backend.uncertainty import between, in_own_axes, root
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import has_depth, homogeneous, move, ray_by_twist, widened
from bathyscope.geometry.poses import invert
from bathyscope.geometry.robust import MOST_SCALE, OUTLIER_SIGMAS, median, noise_scale
from bathyscope.settings import Settings

MOST_FIXED = 7
WINDOW_ITERATIONS = 2
FINAL_ITERATIONS = 6
LOOSE = 0.3  # a depth's prior, as a share of it: too weak to bias, but it holds one camera's scale


class Adjustment:
    """A copy of part of the map, which any thread may solve."""

    def __init__(self, map_: Map, moving: Array, fixed: Array, weighted: bool) -> None:
        self._map, self._keyframes = map_, np.concatenate([np.sort(moving), fixed]).astype(int)
        self._moving = len(moving)
        seen = [map_.sightings[keyframe] for keyframe in self._keyframes]
        self._lengths = [len(each) for each in seen]
        sightings, pose_of = np.concatenate(seen), np.repeat(np.arange(len(seen)), self._lengths)

        # Only a landmark that two keyframes saw, one of which moves, says anything about the poses.
        order = np.argsort(sightings["landmark"], kind="stable")
        ids = sightings["landmark"][order]
        firsts = np.flatnonzero(np.diff(ids, prepend=-1))
        counts = np.diff(firsts, append=len(ids))
        earliest, latest = pose_of[order[firsts]], pose_of[order[firsts + counts - 1]]
        useful = (earliest != latest) & (earliest < self._moving)
        self._rows, self._ids = order[np.repeat(useful, counts)], ids[firsts[useful]].astype(np.int64)
        point_of = np.repeat(np.arange(len(self._ids)), counts[useful])

        anchors = map_.landmarks["anchor"][self._ids]
        frames, frame_of = np.unique(anchors, return_inverse=True)
        points = make_points(point_of, len(self._ids))
        points["frame"] = frame_of
        self._set_priors(points, held=~np.isin(anchors, self._keyframes))
        sightings, pose_of = sightings[self._rows], pose_of[self._rows]
        if not weighted:
            sightings["weight"] = np.array([1, 0, 1]) * median(sightings["weight"][:, 0])
        self.bundle = Bundle(self._poses(), points, map_.world_from_anchor[frames], sightings, pose_of)
        self._point_of, self._errors = point_of, np.zeros(len(sightings))

    def doubt_fixed_poses(self, covariances: Array) -> None:
        """Add each fixed keyframe's uncertainty, given in its rig's axes and projected into its image."""
        bundle = self.bundle
        rows = np.flatnonzero(bundle.pose_of >= self._moving)
        which, sightings = bundle.pose_of[rows] - self._moving, bundle.sightings[rows]
        nearness = 1 / self._map.keyframes["range"][self._keyframes[self._moving :]]
        spread = ray_by_twist(sightings["ray"], nearness[which]) @ root(covariances)[which]
        bundle.sightings[rows] = widened(sightings, spread)

    def solve(self, iterations: int) -> "Adjustment":
        if len(self._ids):
            self._errors = self.bundle.solve(iterations)
        return self

    def apply(self) -> None:
        map_, bundle, ids = self._map, self.bundle, self._ids
        map_.place(self._keyframes[: self._moving], invert(bundle.poses["rig_from_world"][: self._moving]))
        landmarks, value, scale = map_.landmarks, bundle.points["value"], noise_scale(self._errors, MOST_SCALE)
        world = move(bundle.world_from_frame[bundle.points["frame"]], homogeneous(value[:, :2], value[:, 2]))
        local = move(invert(map_.world_from_anchor[landmarks["anchor"][ids]]), world)
        landmarks["ray"][ids] = local[:, :2] / local[:, 2:3]
        landmarks["nearness"][ids] = np.maximum(local[:, 3] / local[:, 2], 1e-6)
        sigma = max(scale, 1) * np.sqrt(np.abs(bundle.points["nearness_variance"]))
        former = landmarks["nearness_sigma"][ids]
        landmarks["nearness_sigma"][ids] = np.where((sigma > 0) & (sigma < 0.7 * former), sigma, former)

        keep = np.ones(sum(self._lengths), bool)
        keep[self._rows[self._errors > OUTLIER_SIGMAS * scale]] = False
        for keyframe, kept in zip(self._keyframes, np.split(keep, np.cumsum(self._lengths)), strict=False):
            if not kept.all():
                map_.sightings[keyframe] = map_.sightings[keyframe][kept]

    def _poses(self) -> Array:
        keyframes, poses = self._map.keyframes[self._keyframes], np.zeros(len(self._keyframes), POSE)
        poses["rig_from_world"] = invert(keyframes["world_from_rig"])
        poses["camera_from_rig"], poses["velocity"] = keyframes["camera_from_rig"], keyframes["velocity"]
        poses["unknown"] = np.where(np.arange(len(poses)) < self._moving, np.arange(len(poses)), -1)
        return poses

    def _set_priors(self, points: Array, held: Array) -> None:
        """A landmark whose anchor is not here has evidence that is not here either, and is `held` to what it was."""
        landmarks, ids = self._map.landmarks, self._ids
        nearness, sigma = landmarks["nearness"][ids], landmarks["nearness_sigma"][ids]
        points["value"] = points["prior"] = np.column_stack([landmarks["ray"][ids], nearness])
        points["prior_weight"][:, :2] = np.where(held, 5e3, 1.0)[:, None]
        points["prior_weight"][:, 2] = 1 / np.where(held | ~has_depth(landmarks, ids), sigma, LOOSE * nearness)


class Adjuster:
    """Adjusts the newest keyframes in a second thread. A result returns at a set point, so runs repeat exactly."""

    def __init__(self, map_: Map, settings: Settings) -> None:
        self._map, self._settings = map_, settings
        self._worker = ThreadPoolExecutor(1, "adjustment")
        self._pending: Future[Adjustment] | None = None

    def start(self, span: float) -> None:
        """Until `collect`, the map is the second thread's."""
        if self._settings.adjustment != "none":
            self._pending = self._worker.submit(lambda: self._window(span).solve(WINDOW_ITERATIONS))

    def collect(self) -> None:
        if self._pending:
            pending, self._pending = self._pending, None
            pending.result().apply()

    def adjust_all(self) -> None:
        segments = self._map.keyframes["segment"]
        fixed = np.unique(segments, return_index=True)[1]
        moving = np.setdiff1d(np.arange(len(segments)), fixed)
        if len(moving):
            Adjustment(self._map, moving, fixed, self._settings.uncertainty_weights).solve(FINAL_ITERATIONS).apply()
            self._map.revision += 1

    def _window(self, span: float) -> Adjustment:
        map_, settings, newest = self._map, self._settings, len(self._map.keyframes) - 1
        linked = map_.around([newest], hops=2)
        recent = linked[linked > newest - settings.window]
        earlier = np.setdiff1d(map_.around(recent, hops=1), recent)
        if settings.adjustment == "local":
            fixed = earlier[earlier > newest - settings.window - MOST_FIXED]
        else:
            middle = int(recent[len(recent) // 2])
            fixed = nearest_views(map_, middle, earlier, span, settings.neighbours)[:MOST_FIXED]
        fixed = fixed if len(fixed) else earlier[-MOST_FIXED:]
        first = np.argmax(map_.keyframes["segment"] == map_.keyframes["segment"][newest])
        if not len(fixed) or recent[0] == first:  # something must hold the window in place
            recent, fixed = recent[1:], np.append(fixed, recent[0])
        adjustment = Adjustment(map_, recent, fixed, settings.uncertainty_weights)
        if settings.uncertainty_weights and len(recent):
            poses = map_.keyframes["world_from_rig"][fixed]
            ends = [in_own_axes(between(map_, int(end), fixed, "covariance"), poses) for end in recent[[0, -1]]]
            surer = np.trace(ends[0], axis1=1, axis2=2) < np.trace(ends[1], axis1=1, axis2=2)
            adjustment.doubt_fixed_poses(np.where(surer[:, None, None], *ends))
        return adjustment
