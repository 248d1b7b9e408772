"""New landmarks for a keyframe. A partner camera gives them depth at once; without one, the depth filter does.

They are worked on in a table of their own, and enter the map only when they are complete.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.corners import find_corners, make_landmarks
from bathyscope.frontend.depth_prior import DepthPrior, prior_from_landmarks
from bathyscope.frontend.landmarks import OBSERVATION, landmarks_of, make_observations
from bathyscope.frontend.prediction import predict
from bathyscope.frontend.stereo import StereoMatcher, StereoPartner, by_preference, find_in_partner, stereo_partners
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import without_delay
from bathyscope.geometry.poses import adjoint, invert
from bathyscope.geometry.rig_state import RigState
from bathyscope.geometry.robust import median
from bathyscope.map.map import Map
from bathyscope.map.records import Scale
from bathyscope.mapping.online_extrinsics import ExtrinsicsCalibrator
from bathyscope.tracking.tracked_frame import TrackedFrame, depth_prior


class InitialiserOptions(NamedTuple):
    anchor_sigma_px: float = 0.12  # of a landmark's own first observation: what its later matches have in common
    min_prior_sigma: float = 0.12  # of an interpolated inverse depth; more than a landmark with a depth may have
    default_disparity: float = 0.05  # of the picture's width: where a landmark starts when nothing is known
    stereo_rounds: int = 3  # at the most; stereo runs again whenever it has moved the extrinsics by much
    min_stereo_matches: int = 30  # for a keyframe's scale to count as measured
    # A partner that has matched this many of the new landmarks sees well, so those that it missed are suspect.
    min_matches_to_suspect: int = 8
    min_share_to_suspect: float = 1 / 4
    scale_corners: int = 200  # cells of the grid on which a sub-map's scale is measured ...
    min_scale_share: float = 1 / 3  # ... and the share of them that must match, or the port may be fouled


OPTIONS = InitialiserOptions()
NO_OBSERVATIONS = np.zeros(0, OBSERVATION)


@dataclass(frozen=True, eq=False)
class _Draft:
    """A keyframe's landmarks while the new ones are given depth. Observations here refer to rows of this table."""

    landmarks: Array  # copies of the tracked ones, then the new ones
    tracked: Array  # the tracked camera's observations of the first
    new: Array  # and of the second


class LandmarkInitialiser:
    def __init__(self, map_: Map, calibrator: ExtrinsicsCalibrator, stereo_priors: str) -> None:
        self._map, self._calibrator, self._stereo = map_, calibrator, StereoMatcher(stereo_priors)

    def add_landmarks(
        self, keyframe: TrackedFrame, pixels: Array, prior: DepthPrior | None, tracked: Array | None = None
    ) -> Array:
        """Anchor landmarks at whole pixels of a keyframe, and return its own observations of them.

        Given its `tracked` observations of older landmarks, the partner cameras look for those too, and the
        extrinsics are refined.
        """
        map_, image = self._map, keyframe.frame.image
        older = NO_OBSERVATIONS if tracked is None else tracked
        older_idx = np.unique(landmarks_of(older))
        draft = self._draft(keyframe, pixels, older, older_idx)
        for _ in range(OPTIONS.stereo_rounds):
            # Stereo's metres must not be mixed into a sub-map that has another unit.
            has_stereo_scale = map_.submap_of(keyframe.keyframe_idx).scale is Scale.STEREO
            partners = self._partners(keyframe) if has_stereo_scale else []
            by_partners = self._triangulate(keyframe, draft, partners, prior)
            observations = np.concatenate([draft.tracked, draft.new, by_partners])
            if tracked is None or not self._refine_extrinsics(keyframe, draft.landmarks, observations, partners):
                break
        trusted = [each for each in partners if self._calibrator.is_trusted(image.camera, each.image.camera)]
        if len(trusted) < len(partners):
            by_partners = self._triangulate(keyframe, draft, trusted, prior)

        map_rows = np.append(older_idx, map_.add_landmarks(draft.landmarks[len(older_idx) :]))
        observations = np.concatenate([draft.new, by_partners])
        observations["landmark"] = map_rows[observations["landmark"]]
        map_.add_observations(keyframe.keyframe_idx, observations)
        if len(by_partners) >= OPTIONS.min_stereo_matches:
            map_.mark_stereo(keyframe.keyframe_idx)
        return observations[: len(draft.new)]

    def measure_scale(self, keyframe: TrackedFrame) -> float | None:
        """By how much the map around a keyframe must grow to agree with its stereo pair, if it has one.

        The pair's extrinsics are refined on the way.
        """
        image, world_from_camera = keyframe.frame.image, invert(keyframe.rig_state.camera_from_world)[None]
        for _ in range(OPTIONS.stereo_rounds):
            partners = by_preference(self._partners(keyframe), None)
            if not partners:
                return None
            partner, trial = partners[0], make_landmarks(image, find_corners(image, OPTIONS.scale_corners), anchor=0)
            trial["inverse_depth"] = trial["inverse_depth_sigma"] = partner.inverse_depth_at(OPTIONS.default_disparity)
            idx = np.arange(len(trial))
            by_partner = self._stereo.triangulate(trial, idx, world_from_camera, image, partner, None)
            observations = np.concatenate([make_observations(idx, image.camera, trial["xy"], 1.0), by_partner])
            if not self._refine_extrinsics(keyframe, trial, observations, [partner]):
                break
        matched = trial[by_partner["landmark"]]
        in_map = depth_prior(self._map, keyframe, keyframe.evidence.landmark_idx, matched["xy"])
        enough = len(matched) >= max(OPTIONS.min_stereo_matches, OPTIONS.min_scale_share * len(trial))
        if in_map and enough and self._calibrator.is_trusted(image.camera, partner.image.camera):
            return median(in_map.inverse_depth / matched["inverse_depth"])
        return None

    def _partners(self, keyframe: TrackedFrame) -> list[StereoPartner]:
        return stereo_partners(keyframe.frame, keyframe.rig_state, self._map.extrinsics)

    def _draft(self, keyframe: TrackedFrame, pixels: Array, older: Array, older_idx: Array) -> _Draft:
        image = keyframe.frame.image
        new = make_landmarks(image, pixels, keyframe.keyframe_idx)
        tracked = older.copy()
        tracked["landmark"] = np.searchsorted(older_idx, older["landmark"])
        new_idx, sigma = len(older_idx) + np.arange(len(new)), OPTIONS.anchor_sigma_px / image.lens.focal_px
        own = make_observations(new_idx, image.camera, new["xy"], sigma, image.delays_s(pixels))
        landmarks = np.empty(len(older_idx) + len(new), new.dtype)  # concatenating would lose the records' alignment
        landmarks[: len(older_idx)], landmarks[len(older_idx) :] = self._map.landmarks[older_idx], new
        return _Draft(landmarks, tracked, own)

    def _refine_extrinsics(
        self, keyframe: TrackedFrame, landmarks: Array, observations: Array, partners: list[StereoPartner]
    ) -> bool:
        """True if stereo should run again. The earlier camera of a pair is the one that stays put."""
        image, moved = keyframe.frame.image, False
        for partner in partners:
            if partner.image.camera > image.camera:
                moved |= self._calibrator.update(
                    keyframe.keyframe_idx, observations, landmarks["inverse_depth"], image, partner.image
                )
        return moved

    def _triangulate(
        self, keyframe: TrackedFrame, draft: _Draft, partners: list[StereoPartner], prior: DepthPrior | None
    ) -> Array:
        """Give the draft's new landmarks their depth. Returns the partners' observations of all its landmarks."""
        landmarks, anchors, new_idx = draft.landmarks, self._map.world_from_anchor, landmarks_of(draft.new)
        partners = by_preference(partners, median(prior.inverse_depth) if prior else None)
        default = np.full(len(new_idx), partners[0].inverse_depth_at(OPTIONS.default_disparity) if partners else 1.0)
        _seed(
            landmarks, draft.new, keyframe.rig_state, prior or DepthPrior(default, default, np.zeros((len(default), 2)))
        )
        if not partners:
            return NO_OBSERVATIONS

        matched = self._stereo.triangulate(landmarks, new_idx, anchors, keyframe.frame.image, partners[0], prior)
        further = [find_in_partner(landmarks, landmarks_of(draft.tracked), anchors, each)[1] for each in partners]
        for third in partners[1:]:
            matched, by_third = check_in_third_camera(landmarks, matched, anchors, third)
            further.append(by_third)

        unmatched = ~np.isin(new_idx, matched["landmark"])
        camera_from_world, xy = keyframe.rig_state.camera_from_world, draft.new["xy"].astype(float)
        prior = prior or prior_from_landmarks(landmarks, landmarks_of(matched), anchors, camera_from_world, xy)
        if prior:
            _seed(landmarks, draft.new[unmatched], keyframe.rig_state, prior.select(unmatched))
        if len(matched) >= max(OPTIONS.min_matches_to_suspect, OPTIONS.min_share_to_suspect * len(new_idx)):
            # What the partner should see and does not is likely a fish, and one that swims along the epipolar line
            # would pass for ground at some other depth.
            expected = predict(landmarks, new_idx[unmatched], anchors, partners[0].image, partners[0].rig_state)
            landmarks["is_suspect"][new_idx[unmatched]] = expected["visible"]
        return np.concatenate([matched, *further])


def check_in_third_camera(
    landmarks: Array, matched: Array, world_from_anchor: Array, third: StereoPartner
) -> tuple[Array, Array]:
    """The stereo matches that stand, and the third camera's observations of them.

    One that the third camera should see, and does not, is a mismatch: unless that camera misses most of them.
    """
    idx = landmarks_of(matched)
    _, by_third = find_in_partner(landmarks, idx, world_from_anchor, third)
    visible = predict(landmarks, idx, world_from_anchor, third.image, third.rig_state)["visible"]
    refuted = visible & ~np.isin(idx, by_third["landmark"])
    return matched[~refuted] if refuted.sum() < len(by_third) else matched, by_third


def _seed(landmarks: Array, own: Array, rig_state: RigState, prior: DepthPrior) -> None:
    """Start the landmarks of the anchor's observations `own` at the prior's depth."""
    idx, velocity = own["landmark"], adjoint(rig_state.camera_from_rig) @ rig_state.velocity
    min_sigma = 0.0 if prior.is_measured else OPTIONS.min_prior_sigma * prior.inverse_depth
    landmarks["xy"][idx] = without_delay(own["xy"], prior.inverse_depth, own["delay_s"], velocity)
    landmarks["inverse_depth"][idx] = prior.inverse_depth
    landmarks["inverse_depth_sigma"][idx] = np.maximum(prior.sigma, min_sigma)
    landmarks["tilt"][idx], landmarks["is_suspect"][idx] = prior.tilt, False
