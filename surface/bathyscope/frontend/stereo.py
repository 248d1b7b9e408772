"""Depth for new landmarks, by NCC along the epipolar line within what lightness and geometry allow."""

from dataclasses import dataclass

import numpy as np

from bathyscope.frontend.ground import FEWEST_POINTS, Guess, guess_ground
from bathyscope.frontend.lightness import LightnessPrior
from bathyscope.frontend.matching import REACH_SIGMAS, learn_tilts, match
from bathyscope.frontend.prediction import predict
from bathyscope.frontend.view import Stance, View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.robust import median

WIDEST_DISPARITY = 0.4  # of the picture's width; this is the full range
EASY_DISPARITY = 0.15  # up to here two views overlap well and look alike
SURE_SCORE = 0.8  # a weaker match inside a prior's window might be bettered outside it
OFF_LINE_PX = 1.0, 3.0  # the limit on y-parallax follows the calibration's quality between these


@dataclass(frozen=True, eq=False)
class Partner:
    """Another camera of the same frame set."""

    view: View
    stance: Stance
    baseline_m: float

    def nearness_at(self, disparity_share: float) -> float:
        return disparity_share * self.view.lens.width / (self.view.lens.focal_px * self.baseline_m)


def by_preference(partners: list[Partner], nearness: float | None) -> list[Partner]:
    """The widest baseline that the range allows comes first; if the range is unknown, the narrowest."""
    narrow_first = sorted(partners, key=lambda partner: partner.baseline_m)
    easy = [each for each in narrow_first if nearness is not None and nearness < each.nearness_at(EASY_DISPARITY)]
    return easy[::-1] + [each for each in narrow_first if each not in easy]


class Stereo:
    def __init__(self, prior: str) -> None:
        self._lightness = LightnessPrior() if prior in ("both", "lightness") else None
        self._geometry = prior in ("both", "geometry")

    def measure(
        self, landmarks: Array, ids: Array, world_from_anchor: Array, view: View, partner: Partner, guess: Guess | None
    ) -> Array:
        """Give a depth to the landmarks `ids` that `view` has just anchored. Returns the partner's sightings."""
        rays = landmarks["ray"][ids]
        terms = self._lightness.terms(view, view.lens.pixels(rays), rays) if self._lightness else None
        lit = self._lightness.bounds(terms) if self._lightness and terms is not None else None
        full = np.tile([0.0, partner.nearness_at(WIDEST_DISPARITY)], (len(ids), 1))
        window = _narrowest(lit, _window(guess) if self._geometry and guess else None)

        predictions = predict(landmarks, ids, world_from_anchor, partner.view, partner.stance)
        matches, sightings = match(landmarks, predictions, partner.view, full if window is None else window, 1.0)

        def retry(rows: Array, nearness_range: Array) -> None:
            again = predict(landmarks, ids[rows], world_from_anchor, partner.view, partner.stance)
            others, seen = match(landmarks, again, partner.view, nearness_range[rows], 1.0)
            better = others["score"] > matches["score"][rows] + 0.05
            matches[rows[better]], sightings[rows[better]] = others[better], seen[better]

        if window is not None:  # so a prior costs time when it is wrong, but never a match
            retry(np.flatnonzero(matches["score"] < SURE_SCORE), full)
        found = _on_line(matches)
        if self._geometry and guess is None and found.sum() >= FEWEST_POINTS:
            guess = guess_ground(rays[found], matches["nearness"][found], rays)
            landmarks["tilt"][ids[~found]] = guess.tilt[~found]
            retry(np.flatnonzero(~found), _window(guess))
            found = _on_line(matches)

        # The warp depends on the depth, so the last alignment comes once that is known.
        set_depths(landmarks, ids[found], matches[found])
        matches, sightings = confirm(landmarks, ids[found], world_from_anchor, partner)
        set_depths(landmarks, sightings["landmark"], matches)
        if self._lightness and terms is not None:
            self._lightness.learn(terms[found], landmarks["nearness"][ids[found]])
        return sightings


def confirm(landmarks: Array, ids: Array, world_from_anchor: Array, partner: Partner) -> tuple[Array, Array]:
    """The matches and sightings of those landmarks that the partner sees where their depth puts them."""
    predictions = predict(landmarks, ids, world_from_anchor, partner.view, partner.stance)
    matches, sightings = match(landmarks, predictions[predictions["visible"]], partner.view)
    found = matches["score"] > 0
    return matches[found], sightings[found]


def set_depths(landmarks: Array, ids: Array, matches: Array) -> None:
    landmarks["nearness"][ids] = np.maximum(matches["nearness"], 1e-6)
    landmarks["nearness_sigma"][ids] = np.sqrt(2) * matches["nearness_sigma"]  # both views are noisy
    learn_tilts(landmarks, ids, matches)


def _on_line(matches: Array) -> Array:
    found = (matches["score"] > 0) & (matches["nearness"] > -3 * matches["nearness_sigma"])
    limit_px = np.clip(3 * median(matches["off_line_px"][matches["score"] > SURE_SCORE]), *OFF_LINE_PX)
    return np.asarray(found & (matches["off_line_px"] < limit_px))


def _window(guess: Guess) -> Array:
    return np.asarray(np.maximum(guess.nearness[:, None] + REACH_SIGMAS * guess.sigma[:, None] * (-1, 1), 0))


def _narrowest(lit: Array | None, near: Array | None) -> Array | None:
    """Where the two priors disagree, geometry is believed."""
    if lit is None or near is None:
        return near if lit is None else lit
    both = np.column_stack([np.maximum(lit[:, 0], near[:, 0]), np.minimum(lit[:, 1], near[:, 1])])
    return np.where((both[:, 0] < both[:, 1])[:, None], both, near)
