"""When a frame becomes a keyframe, and what the map gains by it. Every keyframe is made by `Mapper._insert`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.corners import find_corners
from bathyscope.frontend.depth_prior import DepthPrior
from bathyscope.frontend.landmarks import has_depth, landmarks_of
from bathyscope.frontend.stereo import stereo_partners
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.inverse_depth import transform_homogeneous
from bathyscope.geometry.poses import invert
from bathyscope.geometry.robust import median
from bathyscope.map.map import Map
from bathyscope.map.neighbours import novelty
from bathyscope.map.records import Scale
from bathyscope.mapping.depth_filter import restart_missed_depths, update_landmarks
from bathyscope.mapping.landmark_initialiser import LandmarkInitialiser
from bathyscope.mapping.online_extrinsics import ExtrinsicsCalibrator
from bathyscope.settings import Settings
from bathyscope.tracking.covariance import step_covariance
from bathyscope.tracking.motion_model import prediction_covariance
from bathyscope.tracking.tracked_frame import TrackedFrame, depth_prior


class KeyframeOptions(NamedTuple):
    novelty: float = 0.16  # the share of a picture that must be new; so some six keyframes see each landmark
    novelty_on_mapped_ground: float = 0.3  # there are landmarks already, and hovering must not grow the map
    thin_share: float = 0.5  # of the inliers' peak; a keyframe also comes when they have halved, as in UW-VO, if ...
    novelty_when_thin: float = 0.16 / 3  # ... the rig has moved at least this much,
    stale_frames: int = 45  # or the last keyframe is this old
    stale_inliers: int = 60  # and there are fewer inliers than this
    survival_margin: float = 0.1  # where few landmarks last, more corners are taken: by 1 / (inlier ratio + this),
    min_survival: float = 0.5  # but at most twice as many
    min_first_landmarks: int = 30  # with a depth, for a stereo pair to begin a sub-map
    seed_sigma: float = 0.03  # of an inverse depth from the monocular initialiser, whose baseline is short
    min_range: float = 1e-3  # in the map's unit; ranges are divided by


OPTIONS = KeyframeOptions()


@dataclass(frozen=True, eq=False)
class Seeds:
    """Points that one camera has triangulated, to begin a sub-map with."""

    pixels: Array
    inverse_depth: Array
    scale: Scale


class Mapper:
    def __init__(self, map_: Map, rig: Rig, settings: Settings, notices: list[str]) -> None:
        self._map, self._settings = map_, settings
        self.calibrator = ExtrinsicsCalibrator(map_, rig, notices)
        self._initialiser = LandmarkInitialiser(map_, self.calibrator, settings.stereo_prior)
        self._peak_inliers = 0  # since the last keyframe

    def attach(self, tracked: TrackedFrame) -> None:
        """Give a frame the most alike of the keyframes around its reference as its new reference."""
        map_ = self._map
        nearby = map_.covisible([tracked.keyframe_idx], hops=1)
        tracked.set_reference(map_, int(nearby[self._novelty(tracked, nearby).argmin()]))
        self._note_recording(tracked)
        self._peak_inliers = max(self._peak_inliers, tracked.evidence.inliers)

    def integrate(self, tracked: TrackedFrame) -> None:
        """Let the map learn from a frame that was matched against it, whether or not it will be a keyframe."""
        update_landmarks(self._map, tracked.evidence)
        restart_missed_depths(self._map, tracked)
        self.attach(tracked)

    def needs_keyframe(self, tracked: TrackedFrame) -> bool:
        keyframes, inliers = self._map.keyframes, tracked.evidence.inliers
        new_share = float(self._novelty(tracked, np.array([tracked.keyframe_idx]))[0])
        is_exploring = tracked.keyframe_idx == len(keyframes) - 1
        if new_share > (OPTIONS.novelty if is_exploring else OPTIONS.novelty_on_mapped_ground):
            return True
        is_old = tracked.frame.index - keyframes["frame"][-1] > OPTIONS.stale_frames
        is_stale = bool(is_old and inliers < OPTIONS.stale_inliers)
        return inliers < OPTIONS.thin_share * self._peak_inliers and (new_share > OPTIONS.novelty_when_thin or is_stale)

    def insert_keyframe(self, tracked: TrackedFrame, may_resize: bool = True) -> None:
        """Make a keyframe of a frame that was located in the map.

        A sub-map that one camera began is resized to metres by its first stereo keyframe, if that `may_resize`.
        """
        covariance = step_covariance(self._map, tracked, self._settings.covariance)
        self._insert(tracked, tracked.keyframe_idx, covariance, may_resize=may_resize)

    def begin_submap(self, first: TrackedFrame, last: TrackedFrame | None, seeds: Seeds | None = None) -> bool:
        """Make the root of a new sub-map of a frame whose pose was predicted from `last`.

        Its depths come from stereo, unless one camera's `seeds` are given. False if stereo gives too few.
        """
        map_ = self._map
        if seeds is None and not stereo_partners(first.frame, first.rig_state, map_.extrinsics):
            return False
        covariance = prediction_covariance(map_, last, first.frame.t_ns) if last else np.zeros((6, 6))
        scale = seeds.scale if seeds else Scale.STEREO
        self._insert(first, last.keyframe_idx if last else None, covariance, new_submap=scale, seeds=seeds)
        if seeds or has_depth(map_.landmarks, first.visible_landmarks(map_)).sum() >= OPTIONS.min_first_landmarks:
            return True
        map_.remove_submap(map_.submap_of(first.keyframe_idx))
        return False

    def add_landmarks(self, keyframe: TrackedFrame, pixels: Array) -> Array:
        """Anchor further landmarks at whole pixels of a keyframe. Returns their rows."""
        xy = keyframe.frame.image.lens.unproject(pixels)
        prior = depth_prior(self._map, keyframe, keyframe.visible_landmarks(self._map), xy)
        return landmarks_of(self._initialiser.add_landmarks(keyframe, pixels, prior))

    def _note_recording(self, tracked: TrackedFrame) -> None:
        if tracked.frame.prepared.frame.kept:
            self._map.mark_recorded(tracked.keyframe_idx)

    def _novelty(self, tracked: TrackedFrame, keyframes: Array) -> Array:
        world_from_camera = invert(tracked.rig_state.camera_from_world)
        return novelty(self._map, keyframes, world_from_camera, tracked.frame.image.lens.footprint)

    def _insert(
        self,
        tracked: TrackedFrame,
        parent_idx: int | None,
        covariance: Array,
        new_submap: Scale | None = None,
        seeds: Seeds | None = None,
        may_resize: bool = False,
    ) -> None:
        map_, frame, observations = self._map, tracked.frame, tracked.evidence.observations
        keyframe_idx = map_.add_keyframe(
            frame.index, frame.image.camera, tracked.rig_state, parent_idx, covariance, new_submap
        )
        tracked.set_reference(map_, keyframe_idx)
        tracked.is_keyframe, self._peak_inliers = True, 0
        self._note_recording(tracked)
        map_.add_observations(keyframe_idx, observations)
        if seeds:
            flat = np.zeros((len(seeds.pixels), 2))
            prior = DepthPrior(seeds.inverse_depth, OPTIONS.seed_sigma * seeds.inverse_depth, flat, is_measured=True)
            observations = self._initialiser.add_landmarks(tracked, seeds.pixels, prior)
        if may_resize and map_.submap_of(keyframe_idx).scale is not Scale.STEREO:
            self._take_stereo_scale(tracked)
        self._fill_empty_cells(tracked, observations)
        self._measure_range(tracked)

    def _take_stereo_scale(self, keyframe: TrackedFrame) -> None:
        if factor := self._initialiser.measure_scale(keyframe):
            self._map.resize_submap(self._map.submap_of(keyframe.keyframe_idx), factor)
            self._map.mark_stereo(keyframe.keyframe_idx)
            keyframe.update_pose(self._map)

    def _fill_empty_cells(self, keyframe: TrackedFrame, observations: Array) -> None:
        image = keyframe.frame.image
        occupied = image.lens.project(observations["xy"])
        survival = np.clip(keyframe.evidence.inlier_ratio + OPTIONS.survival_margin, OPTIONS.min_survival, 1)
        pixels = find_corners(image, round(self._settings.features / survival), occupied[np.isfinite(occupied[:, 0])])
        prior = depth_prior(self._map, keyframe, landmarks_of(observations), image.lens.unproject(pixels))
        self._initialiser.add_landmarks(keyframe, pixels, prior, observations)

    def _measure_range(self, keyframe: TrackedFrame) -> None:
        map_, idx = self._map, keyframe.visible_landmarks(self._map)
        known = has_depth(map_.landmarks, idx)
        points = map_.points(idx[known] if known.any() else idx)
        points = transform_homogeneous(keyframe.rig_state.camera_from_world, points)
        if len(points):
            map_.set_range(keyframe.keyframe_idx, max(median(points[:, 2] / points[:, 3]), OPTIONS.min_range))
