"""Bundle adjustment of the map: which keyframes move, which hold them in place, and how the result returns.

After each keyframe a window of the newest moves. It is semi-global, after Nawaf et al.: the fixed keyframes are the
nearest by Bhattacharyya distance, from whichever pass, and their observations count for less the more uncertain
their poses are relative to the window. At the end of a dive everything moves but each sub-map's root.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import has_depth, inflated
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import in_own_axes, matrix_root
from bathyscope.geometry.inverse_depth import homogeneous, transform_homogeneous, xy_by_twist, xy_of
from bathyscope.geometry.poses import invert
from bathyscope.geometry.robust import ROBUST, median, noise_scale
from bathyscope.map.map import Map
from bathyscope.map.neighbours import overlapping_keyframes
from bathyscope.map.uncertainty import relative_covariance
from bathyscope.mapping.bundle import POSE, Bundle, make_points
from bathyscope.settings import Settings


class AdjustmentOptions(NamedTuple):
    max_fixed: int = 7  # keyframes that hold a window; more cost time, and add little
    window_iterations: int = 2  # a keyframe passes through several windows, so these add up
    final_iterations: int = 6  # the cost has mostly stopped falling before
    held_xy_sigma: float = 2e-4  # a tenth of a pixel, for a landmark whose anchor's observation is not in the problem
    free_depth_sigma: float = 0.3  # of the inverse depth: too weak to bias it, but it holds one camera's scale
    min_sigma_gain: float = 0.7  # a depth's sigma is replaced only by one under this share, as windows share evidence


OPTIONS = AdjustmentOptions()


class Adjustment:
    """A copy of part of the map, which any thread may solve."""

    def __init__(self, map_: Map, moving: Array, fixed: Array, weighted: bool) -> None:
        """Unless `weighted`, all observations count alike."""
        self._map, self._keyframes = map_, np.concatenate([np.sort(moving), fixed]).astype(int)
        self._moving = len(moving)  # the poses that move come first
        by_keyframe = [map_.observations(keyframe_idx) for keyframe_idx in self._keyframes]
        self._lengths = [len(each) for each in by_keyframe]
        observations, pose_of = np.concatenate(by_keyframe), np.repeat(np.arange(len(by_keyframe)), self._lengths)

        # Only a landmark that two keyframes saw, one of which moves, says anything about the poses.
        order = np.argsort(observations["landmark"], kind="stable")
        idx = observations["landmark"][order]
        firsts = np.flatnonzero(np.diff(idx, prepend=-1))
        counts = np.diff(firsts, append=len(idx))
        first_pose, last_pose = pose_of[order[firsts]], pose_of[order[firsts + counts - 1]]
        useful = (first_pose != last_pose) & (first_pose < self._moving)
        self._rows, self._landmark_idx = order[np.repeat(useful, counts)], idx[firsts[useful]].astype(np.int64)

        anchors = map_.landmarks["anchor"][self._landmark_idx]
        points = make_points(np.repeat(np.arange(len(anchors)), counts[useful]), len(anchors))
        frames, points["frame"] = np.unique(anchors, return_inverse=True)
        self._set_priors(points, held=~np.isin(anchors, self._keyframes))
        observations, pose_of = observations[self._rows], pose_of[self._rows]
        if not weighted:
            observations["weight"] = np.array([1, 0, 1]) * median(observations["weight"][:, 0])
        self.bundle = Bundle(self._poses(), points, map_.world_from_anchor[frames], observations, pose_of)
        self._errors = np.zeros(len(observations))

    def inflate_fixed_observations(self, covariances: Array) -> None:
        """Add each fixed keyframe's uncertainty, given in its rig's axes and projected into its image."""
        bundle = self.bundle
        rows = np.flatnonzero(bundle.pose_of >= self._moving)
        fixed_of, observations = bundle.pose_of[rows] - self._moving, bundle.observations[rows]
        inverse_depth = 1 / self._map.keyframes["range"][self._keyframes[self._moving :]]
        spread = xy_by_twist(observations["xy"], inverse_depth[fixed_of]) @ matrix_root(covariances)[fixed_of]
        bundle.observations[rows] = inflated(observations, spread)

    def solve(self, iterations: int) -> "Adjustment":
        if len(self._landmark_idx):
            self._errors = self.bundle.solve(iterations)
        return self

    def apply(self) -> None:
        """Write poses and landmarks back into the map, and drop the outliers among its observations."""
        map_, bundle, idx = self._map, self.bundle, self._landmark_idx
        map_.move_keyframes(self._keyframes[: self._moving], invert(bundle.poses["rig_from_world"][: self._moving]))

        # The points were solved for in their anchors as those stood before.
        value, scale = bundle.points["value"], noise_scale(self._errors, ROBUST.max_noise_scale)
        world_from_frame = bundle.world_from_frame[bundle.points["frame"]]
        in_world = transform_homogeneous(world_from_frame, homogeneous(value[:, :2], value[:, 2]))
        in_anchor = transform_homogeneous(invert(map_.world_from_anchor[map_.landmarks["anchor"][idx]]), in_world)
        sigma = max(scale, 1) * np.sqrt(np.abs(bundle.points["inverse_depth_variance"]))
        former = map_.landmarks["inverse_depth_sigma"][idx]
        sigma = np.where((sigma > 0) & (sigma < OPTIONS.min_sigma_gain * former), sigma, former)
        map_.set_depths(idx, in_anchor[:, 3] / in_anchor[:, 2], sigma, xy_of(in_anchor))

        inliers = np.ones(sum(self._lengths), bool)
        inliers[self._rows[self._errors > ROBUST.outlier_sigmas * scale]] = False
        for keyframe_idx, own in zip(self._keyframes, np.split(inliers, np.cumsum(self._lengths)[:-1]), strict=True):
            if not own.all():
                map_.keep_observations(keyframe_idx, own)

    def _poses(self) -> Array:
        keyframes, poses = self._map.keyframes[self._keyframes], np.zeros(len(self._keyframes), POSE)
        poses["rig_from_world"] = invert(keyframes["world_from_rig"])
        poses["camera_from_rig"], poses["velocity"] = keyframes["camera_from_rig"], keyframes["velocity"]
        poses["unknown"] = np.where(np.arange(len(poses)) < self._moving, np.arange(len(poses)), -1)
        return poses

    def _set_priors(self, points: Array, held: Array) -> None:
        """A landmark whose anchor is not here has evidence that is not here either, and is `held` to what it was."""
        landmarks, idx = self._map.landmarks, self._landmark_idx
        inverse_depth, sigma = landmarks["inverse_depth"][idx], landmarks["inverse_depth_sigma"][idx]
        points["value"] = points["prior"] = np.column_stack([landmarks["xy"][idx], inverse_depth])
        points["prior_weight"][:, :2] = np.where(held, 1 / OPTIONS.held_xy_sigma, 1.0)[:, None]
        is_free = ~held & has_depth(landmarks, idx)
        points["prior_weight"][:, 2] = 1 / np.where(is_free, OPTIONS.free_depth_sigma * inverse_depth, sigma)


class LocalAdjuster:
    """Adjusts the newest keyframes in a second thread. A result returns at a set point, so runs repeat exactly."""

    def __init__(self, map_: Map, settings: Settings) -> None:
        self._map, self._settings = map_, settings
        self._worker = ThreadPoolExecutor(1, "adjustment")
        self._pending: Future[Adjustment] | None = None

    def start(self, footprint: float) -> None:
        """The second thread reads the map, so nothing may change it until `collect`."""
        if self._settings.adjustment != "none":
            self._pending = self._worker.submit(
                lambda: window_adjustment(self._map, footprint, self._settings).solve(OPTIONS.window_iterations)
            )

    def collect(self) -> None:
        """Wait for the second thread, and write its result into the map."""
        if self._pending:
            pending, self._pending = self._pending, None
            pending.result().apply()


def window_adjustment(map_: Map, footprint: float, settings: Settings) -> Adjustment:
    """The problem around the newest keyframe. `footprint` is a picture's side at range 1."""
    newest = len(map_.keyframes) - 1
    nearby = map_.covisible([newest], hops=2)
    moving = nearby[nearby > newest - settings.window]
    earlier = np.setdiff1d(map_.covisible(moving, hops=1), moving)
    if settings.adjustment == "local":
        fixed = earlier[earlier > newest - settings.window - OPTIONS.max_fixed]
    else:
        middle = int(moving[len(moving) // 2])
        fixed = overlapping_keyframes(map_, middle, earlier, footprint, settings.neighbours)[: OPTIONS.max_fixed]
    if not len(fixed):
        fixed = earlier[-OPTIONS.max_fixed :]
    root_idx = map_.root_idx(map_.submap_of(newest))
    if root_idx in moving or not len(fixed):  # the root never moves, and something must fix the gauge
        held = root_idx if root_idx in moving else moving[0]
        moving, fixed = moving[moving != held], np.append(fixed, held)

    adjustment = Adjustment(map_, moving, fixed, settings.uncertainty_weights)
    if settings.uncertainty_weights and len(moving):
        adjustment.inflate_fixed_observations(_covariances_from_window(map_, moving, fixed))
    return adjustment


def _covariances_from_window(map_: Map, moving: Array, fixed: Array) -> Array:
    """Of each fixed keyframe in its own axes, relative to whichever end of the window knows it better."""
    poses = map_.keyframes["world_from_rig"][fixed]
    from_first = in_own_axes(relative_covariance(map_.keyframes, int(moving[0]), fixed), poses)
    from_last = in_own_axes(relative_covariance(map_.keyframes, int(moving[-1]), fixed), poses)
    first_is_better = np.trace(from_first, axis1=1, axis2=2) < np.trace(from_last, axis1=1, axis2=2)
    return np.where(first_is_better[:, None, None], from_first, from_last)


def adjust_whole_map(map_: Map, settings: Settings) -> None:
    roots = np.array([map_.root_idx(submap) for submap in map_.submaps])
    moving = np.setdiff1d(np.arange(len(map_.keyframes)), roots)
    if len(moving):
        Adjustment(map_, moving, roots, settings.uncertainty_weights).solve(OPTIONS.final_iterations).apply()
        map_.count_revision()
