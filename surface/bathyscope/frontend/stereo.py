"""Stereo depth for new landmarks: NCC along the epipolar line, within what the priors allow. Nothing is rectified.

Two priors narrow the search: lightness, and the depth of the landmarks nearby. A weak match inside them is searched
for again over the full range, so a prior that is wrong costs time, but never a match.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bathyscope.frontend import depth_prior
from bathyscope.frontend.depth_prior import DepthPrior, interpolate_depth
from bathyscope.frontend.frame import Frame
from bathyscope.frontend.image import CameraImage
from bathyscope.frontend.lightness import LightnessPrior
from bathyscope.frontend.matching import match, search_range
from bathyscope.frontend.prediction import predict
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import MIN_INVERSE_DEPTH
from bathyscope.geometry.rig_state import Extrinsics, RigState
from bathyscope.geometry.robust import median


class StereoOptions(NamedTuple):
    max_disparity: float = 0.4  # of the picture's width; this is the full range
    easy_disparity: float = 0.15  # of the width; up to here two cameras overlap well and see alike
    band_px: float = 1.0  # searched either side of the epipolar line
    strong_ncc: float = 0.8  # a weaker match inside a prior's window might be bettered outside it ...
    min_ncc_gain: float = 0.05  # ... by this much
    beyond_horizon_sigmas: float = 3.0  # noise may put a far point this far past infinity
    off_line_medians: float = 3.0  # the limit on y-parallax follows the calibration's quality ...
    off_line_px: tuple[float, float] = (1.0, 3.0)  # ... between these bounds


OPTIONS = StereoOptions()


@dataclass(frozen=True, eq=False)
class StereoPartner:
    """Another camera of the same frame set."""

    image: CameraImage
    rig_state: RigState
    baseline_m: float

    def inverse_depth_at(self, disparity_share: float) -> float:
        return disparity_share * self.image.lens.width / (self.image.lens.focal_px * self.baseline_m)


def stereo_partners(frame: Frame, rig_state: RigState, extrinsics: Extrinsics) -> list[StereoPartner]:
    """The other cameras that have a picture. One picture given twice is no pair."""
    own = frame.image
    return [
        StereoPartner(
            other,
            replace(rig_state, camera_from_rig=extrinsics.camera_from_rig[other.camera].copy()),
            extrinsics.baseline_m(own.camera, other.camera),
        )
        for other in frame.prepared.images()
        if other is not own and not np.array_equal(other.grey[::32], own.grey[::32])
    ]


def by_preference(partners: list[StereoPartner], inverse_depth: float | None) -> list[StereoPartner]:
    """The widest baseline that the range allows comes first; if the range is unknown, the narrowest."""
    narrow_first = sorted(partners, key=lambda partner: partner.baseline_m)
    if inverse_depth is None:
        return narrow_first
    easy = [each for each in narrow_first if inverse_depth < each.inverse_depth_at(OPTIONS.easy_disparity)]
    return easy[::-1] + [each for each in narrow_first if each not in easy]


class StereoMatcher:
    def __init__(self, priors: str) -> None:
        self._lightness = LightnessPrior() if priors in ("both", "lightness") else None
        self._uses_geometry = priors in ("both", "geometry")

    def triangulate(
        self,
        landmarks: Array,
        idx: Array,
        world_from_anchor: Array,
        image: CameraImage,
        partner: StereoPartner,
        prior: DepthPrior | None,
    ) -> Array:
        """Write the depths of the rows `idx`, which `image` anchors. Returns the partner's observations of them."""
        xy = landmarks["xy"][idx]
        terms = self._lightness.terms(image, image.lens.project(xy), xy) if self._lightness else None
        by_lightness = self._lightness.bounds(terms) if self._lightness and terms is not None else None
        by_geometry = search_range(prior.inverse_depth, prior.sigma) if self._uses_geometry and prior else None
        window = _intersection(by_lightness, by_geometry)
        full = np.tile([0.0, partner.inverse_depth_at(OPTIONS.max_disparity)], (len(idx), 1))

        def search(rows: Array, ranges: Array) -> Array:
            predictions = predict(landmarks, idx[rows], world_from_anchor, partner.image, partner.rig_state)
            return match(landmarks, predictions, partner.image, ranges[rows], OPTIONS.band_px)[0]

        def search_again(rows: Array, ranges: Array) -> None:
            others = search(rows, ranges)
            better = others["ncc"] > matches["ncc"][rows] + OPTIONS.min_ncc_gain
            matches[rows[better]] = others[better]

        matches = search(np.arange(len(idx)), full if window is None else window)
        if window is not None:
            search_again(np.flatnonzero(matches["ncc"] < OPTIONS.strong_ncc), full)
        found = _on_epipolar_line(matches)
        if self._uses_geometry and prior is None and found.sum() >= depth_prior.OPTIONS.min_points:
            # With no map yet, the first matches are the prior for the rest.
            prior = interpolate_depth(xy[found], matches["inverse_depth"][found], xy)
            landmarks["tilt"][idx[~found]] = prior.tilt[~found]
            search_again(np.flatnonzero(~found), search_range(prior.inverse_depth, prior.sigma))
            found = _on_epipolar_line(matches)

        # The warp depends on the depth, so the last alignment comes once that is known.
        _set_depths(landmarks, idx[found], matches[found])
        matches, observations = find_in_partner(landmarks, idx[found], world_from_anchor, partner)
        _set_depths(landmarks, observations["landmark"], matches)
        if self._lightness and terms is not None:
            self._lightness.learn(terms[found], landmarks["inverse_depth"][idx[found]])
        return observations


def find_in_partner(
    landmarks: Array, idx: Array, world_from_anchor: Array, partner: StereoPartner
) -> tuple[Array, Array]:
    """The matches and observations of those landmarks that the partner sees where their depth puts them."""
    predictions = predict(landmarks, idx, world_from_anchor, partner.image, partner.rig_state)
    matches, observations = match(landmarks, predictions[predictions["visible"]], partner.image)
    found = matches["ncc"] > 0
    return matches[found], observations[found]


def _set_depths(landmarks: Array, idx: Array, matches: Array) -> None:
    landmarks["inverse_depth"][idx] = np.maximum(matches["inverse_depth"], MIN_INVERSE_DEPTH)
    landmarks["inverse_depth_sigma"][idx] = np.sqrt(2) * matches["inverse_depth_sigma"]  # both images are noisy
    landmarks["tilt"][idx], landmarks["tilt_sigma"][idx] = matches["tilt"], matches["tilt_sigma"]


def _on_epipolar_line(matches: Array) -> Array:
    in_front = matches["inverse_depth"] > -OPTIONS.beyond_horizon_sigmas * matches["inverse_depth_sigma"]
    usual_px = median(matches["off_line_px"][matches["ncc"] > OPTIONS.strong_ncc])
    limit_px = np.clip(OPTIONS.off_line_medians * usual_px, *OPTIONS.off_line_px)
    return np.asarray((matches["ncc"] > 0) & in_front & (matches["off_line_px"] < limit_px))


def _intersection(by_lightness: Array | None, by_geometry: Array | None) -> Array | None:
    """Of two priors' ranges (n, 2). Where they do not meet, geometry is believed."""
    if by_lightness is None or by_geometry is None:
        return by_geometry if by_lightness is None else by_lightness
    low, high = np.maximum(by_lightness[:, 0], by_geometry[:, 0]), np.minimum(by_lightness[:, 1], by_geometry[:, 1])
    return np.where((low < high)[:, None], np.column_stack([low, high]), by_geometry)
