"""Locate a frame against the local map.

Optical flow gives a rough pose. From there each landmark's own first patch is aligned, and the pose that minimises
their reprojection errors is the exact one. A wrong pose shows itself by finding few of the landmarks that it expects.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.corners import cell_px, first_in_each_cell
from bathyscope.frontend.frame import Frame
from bathyscope.frontend.landmarks import inflated, is_missing, is_static
from bathyscope.frontend.matching import for_tracking, match
from bathyscope.frontend.prediction import predict
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.rig_state import RigState
from bathyscope.geometry.robust import ROBUST, cauchy_weights, median
from bathyscope.map.map import Map
from bathyscope.map.neighbours import novelty
from bathyscope.settings import Settings
from bathyscope.tracking.flow_tracking import pose_by_flow
from bathyscope.tracking.motion_model import predict_pose, velocity_since
from bathyscope.tracking.pose_solver import ransac_pose, refine_pose
from bathyscope.tracking.tracked_frame import Evidence, TrackedFrame, better
from bathyscope.tracking.trust import trust_weights


class TrackerOptions(NamedTuple):
    # Which landmarks are sought
    local_keyframes: int = 7  # whose landmarks are the local map: those that look most like the reference keyframe
    retrack_frames: int = 5  # a lost landmark is sought for so long, as in UW-VO; a trusted one then once in so many
    senior_times_found: int = 10  # landmarks are preferred by how often they were found, up to this
    cell_sides: tuple[float, ...] = (0.55, 0.8)  # of the corner grid's; old ground is crowded, and needs the coarser
    max_expected: float = 1.2  # times the `features` setting: with more inliers to expect, the next grid is taken
    blind_radius_px: float = 8.0  # of the search when flow has failed: its coarse patches do not fit between fish
    # How a match counts
    min_matches: int = 8  # to fit a pose at all
    ransac_sigma_px: float = 0.5  # added to each match in RANSAC, whose three-point poses are rough
    missing_weight: float = 0.1  # how much a landmark that was last missed is expected
    ncc_floor: float = 0.5  # repetitive ground, such as ripples, gives false matches of low NCC: so a match's weight
    ncc_span: float = 0.35  # rises from the floor to 1 over this span ...
    min_match_weight: float = 0.2  # ... and is at least this, also for a match that flow or descriptors stand in for
    # Which poses are believed. Ratios are shares of the usual inlier ratio, which follows the water.
    min_inliers: int = 15
    min_ratio: float = 0.3  # a wrong pose finds up to a fifth by chance
    min_score: float = 8.0  # then the rest may be hidden by fish (see Evidence.score)
    confident_inliers: int = 22
    confident_ratio: float = 0.55  # ground that merely looks alike gives far less
    good_ratio: float = 0.8  # no other rough pose would do better
    # Ripples and look-alikes match by chance, but then fit far worse than the true ground has.
    max_error_ratio: float = 2.5  # times the usual error, which follows the lens and the water
    allowed_error_px: float = 1.0  # whatever is usual: a large step or a wave brings this much
    first_error_px: float = 0.65  # the usual error before any is known: that of real stills
    usual_frames: int = 10  # the usual ratio and error are running means over about so many


OPTIONS = TrackerOptions()


class Tracker:
    def __init__(self, map_: Map, settings: Settings) -> None:
        self._map, self._settings = map_, settings
        self._usual_ratio, self._usual_error_px, self._frames_counted = 1.0, OPTIONS.first_error_px, 1
        self._local_map_key: tuple[int, ...] = ()
        self._local_map = np.zeros(0, np.int64)

    def track(self, last: TrackedFrame, frame: Frame, is_usable: Callable[[], bool]) -> TrackedFrame | None:
        """The best of several rough poses, tried until one finds about as many landmarks as usual.

        The slower ones are tried only if the picture `is_usable`.
        """
        local_idx, best = self.local_map(last), None
        for rough, radius_px in self._rough_poses(last, frame, local_idx, is_usable):
            if rough is not None:
                rough = replace(rough, velocity=velocity_since(last, rough.rig_from_world, frame.t_ns))
                best = better(best, self.verify(frame, rough, local_idx, radius_px))
            if best and self.is_acceptable(best) and self._has_ratio(best, OPTIONS.good_ratio):
                break
        return best

    def verify(self, frame: Frame, rough: RigState, idx: Array, radius_px: float) -> TrackedFrame | None:
        """The exact pose near a rough one, if enough of the landmarks `idx` are there to be found."""
        tracked = self.match_and_fit(frame, rough, idx, radius_px)
        if tracked and (radius_px or not self._has_ratio(tracked, OPTIONS.good_ratio)):
            # The rough pose may have been too far off at one side of the picture.
            tracked = better(tracked, self.match_and_fit(frame, tracked.rig_state, idx))
        if tracked and tracked.evidence.inliers >= OPTIONS.min_inliers and self._has_ratio(tracked, OPTIONS.min_ratio):
            return tracked
        return None

    def match_and_fit(
        self, frame: Frame, rough: RigState, idx: Array, radius_px: float = 0.0, fallback: Array | None = None
    ) -> TrackedFrame | None:
        """Match landmarks within `radius_px` of where a rough pose puts them, and fit the pose to the matches.

        `fallback` observations, from flow or descriptors, stand in where their landmarks' patches are not found.
        """
        landmarks, image = self._map.landmarks, frame.image
        predictions = predict(landmarks, idx, self._map.world_from_anchor, image, rough)
        predictions = predictions[self._select(predictions, frame, fallback)]
        matches, observations = match(landmarks, predictions, image, radius_px=radius_px)
        if fallback is not None:
            _fill_in(landmarks, predictions, matches, observations, fallback)
        found, sought = np.flatnonzero(matches["ncc"] > 0), predictions["landmark"]
        if len(found) < OPTIONS.min_matches:
            return None

        points, weighted = predictions["world"][found], for_tracking(observations[found], matches[found])
        trust = trust_weights(landmarks, sought, predictions["inverse_depth"])
        if radius_px:
            spread = np.eye(2)[None] * OPTIONS.ransac_sigma_px / image.lens.focal_px
            rough = ransac_pose(rough, points, inflated(weighted, spread), trust[found])
        fit = refine_pose(rough, points, weighted)

        inliers = found[fit.inliers]
        expected = trust * np.where(is_missing(landmarks, sought), OPTIONS.missing_weight, 1.0)
        likeness = np.clip(
            (matches["ncc"][inliers] - OPTIONS.ncc_floor) / OPTIONS.ncc_span, OPTIONS.min_match_weight, 1
        )
        evidence = Evidence(
            observations=observations[inliers],
            matches=matches[inliers],
            landmark_ids=self._map.landmark_ids[sought[inliers]],
            sought=sought,
            covariance=fit.covariance,
            inlier_ratio=float(expected[inliers] @ likeness / expected.sum()),
            error_px=median((fit.errors * _least_sigma(weighted))[fit.inliers]) * image.lens.focal_px,
            score=float(trust[inliers] * likeness @ cauchy_weights(fit.errors[fit.inliers], ROBUST.cauchy_sigmas)),
        )
        return TrackedFrame(frame, fit.rig_state, evidence)

    def is_confident(self, tracked: TrackedFrame) -> bool:
        """Whether the picture leaves no doubt of this pose, even with no frame before it to go by."""
        enough = tracked.evidence.inliers >= OPTIONS.confident_inliers
        return enough and self._fits(tracked) and self._has_ratio(tracked, OPTIONS.confident_ratio)

    def is_acceptable(self, tracked: TrackedFrame) -> bool:
        """Enough if another way agrees: many landmarks may be hidden, if trusted ones are in place."""
        return self.is_confident(tracked) or (self._fits(tracked) and tracked.evidence.score >= OPTIONS.min_score)

    def is_beyond_doubt(self, tracked: TrackedFrame) -> bool:
        """Whether it has found about as much as usual, so that no other pose could find more."""
        return self.is_confident(tracked) and self._has_ratio(tracked, OPTIONS.good_ratio)

    def learn_what_is_usual(self, evidence: Evidence) -> None:
        """From a pose that has been accepted."""
        if evidence.inliers:
            self._frames_counted = min(self._frames_counted + 1, OPTIONS.usual_frames)
            self._usual_ratio += (evidence.inlier_ratio - self._usual_ratio) / self._frames_counted
            self._usual_error_px += (evidence.error_px - self._usual_error_px) / self._frames_counted

    def local_map(self, tracked: TrackedFrame) -> Array:
        """The landmarks of the covisible keyframes that are most like a frame's reference. Cached until it grows."""
        map_, keyframe_idx = self._map, tracked.keyframe_idx
        sizes = len(map_.keyframes), len(map_.landmarks), len(map_.observations(keyframe_idx))
        key = (keyframe_idx, map_.row_revision, *sizes)
        if key != self._local_map_key:
            nearby, footprint = map_.covisible([keyframe_idx], hops=2), tracked.frame.image.lens.footprint
            order = np.argsort(novelty(map_, nearby, map_.world_from_anchor[keyframe_idx], footprint), kind="stable")
            self._local_map_key, self._local_map = key, map_.observed_by(nearby[order[: OPTIONS.local_keyframes]])
        return self._local_map

    def _fits(self, tracked: TrackedFrame) -> bool:
        return tracked.evidence.error_px < max(OPTIONS.allowed_error_px, OPTIONS.max_error_ratio * self._usual_error_px)

    def _has_ratio(self, tracked: TrackedFrame, share_of_usual: float) -> bool:
        return tracked.evidence.inlier_ratio >= share_of_usual * self._usual_ratio

    def _rough_poses(
        self, last: TrackedFrame, frame: Frame, local_idx: Array, is_usable: Callable[[], bool]
    ) -> Iterator[tuple[RigState | None, float]]:
        """Pairs of a pose hypothesis and a search radius. Narrow windows come first, so that fast movers drop out."""
        map_, image, velocity = self._map, frame.image, last.rig_state.velocity
        predicted = map_.extrinsics.rig_state(image.camera, predict_pose(last, frame.t_ns), velocity)
        yield pose_by_flow(map_, last, image, predicted, local_idx, wide=False), 0.0
        yield pose_by_flow(map_, last, image, predicted, local_idx, wide=True), 0.0
        if is_usable():
            yield predicted, OPTIONS.blind_radius_px
            stopped = map_.extrinsics.rig_state(image.camera, last.rig_state.world_from_rig, velocity)
            yield pose_by_flow(map_, last, image, stopped, local_idx, wide=True), 0.0

    def _select(self, predictions: Array, frame: Frame, fallback: Array | None) -> Array:
        """The rows of the predictions that are worth seeking: spread over the picture, the best proven first."""
        landmarks, features = self._map.landmarks, self._settings.features
        rows = np.flatnonzero(predictions["visible"])
        idx = predictions["landmark"][rows]
        missing = is_missing(landmarks, idx)
        wanted = ~missing
        if self._settings.retracking:
            recent = (landmarks["times_missed"][idx] <= OPTIONS.retrack_frames) & ~landmarks["is_suspect"][idx]
            its_turn = (idx + frame.index) % OPTIONS.retrack_frames == 0
            wanted = recent | (is_static(landmarks, idx) & its_turn)
        seniority = np.minimum(landmarks["times_found"][idx], OPTIONS.senior_times_found)
        rows = rows[wanted][np.lexsort((-seniority[wanted], missing[wanted]))]
        for side in OPTIONS.cell_sides:
            rows = rows[first_in_each_cell(predictions["pixel"][rows], side * cell_px(frame.image, features))]
            if len(rows) * self._usual_ratio < OPTIONS.max_expected * features:
                break
        if fallback is not None:
            rows = np.union1d(rows, np.flatnonzero(np.isin(predictions["landmark"], fallback["landmark"])))
        return rows


def _least_sigma(observations: Array) -> Array:
    """Of each, roughly, in the direction in which it is most certain."""
    return np.asarray(1 / np.linalg.norm(observations["weight"], axis=1))


def _fill_in(landmarks: Array, predictions: Array, matches: Array, observations: Array, fallback: Array) -> None:
    """Put fallback observations in the place of failed matches. They say nothing of depth or tilt."""
    _, rows, fallback_rows = np.intersect1d(predictions["landmark"], fallback["landmark"], return_indices=True)
    failed = matches["ncc"][rows] == 0
    rows, idx = rows[failed], predictions["landmark"][rows[failed]]
    observations[rows] = fallback[fallback_rows[failed]]
    spread = predictions["by_inverse_depth"][rows] * landmarks["inverse_depth_sigma"][idx, None]
    matches["tracking_weight"][rows] = inflated(observations[rows], spread[:, :, None])["weight"]
    matches["ncc"][rows], matches["inverse_depth_sigma"][rows] = OPTIONS.ncc_floor, np.inf
    matches["tilt"][rows], matches["tilt_sigma"][rows] = landmarks["tilt"][idx], landmarks["tilt_sigma"][idx]
