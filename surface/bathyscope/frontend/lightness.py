"""The lightness prior: a lamp's light falls with the square of range, so a bright patch is a near one.

After Nawaf et al., "Towards Guided Underwater Survey Using Light Visual Odometry". It bounds the stereo search.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.image import CameraImage
from bathyscope.geometry.arrays import Array
from bathyscope_common.quality import LIGHTNESS_OF_GREY


class LightnessOptions(NamedTuple):
    radius_px: int = 6  # of the window whose mean lightness is taken; the paper's is 13 to 15 px across
    stride_px: int = 3  # within it; the mean needs no more
    memory: float = 0.8  # the share of the evidence that outlives each keyframe, as water and ground change
    min_matches: int = 40  # before the fit is used: eight to a term
    search_sigmas: float = 2.0  # either side of the fit, as in the paper
    min_hit_rate: float = 0.8  # of matches inside those bounds; below it, as in sunlight, the prior steps aside
    min_matches_to_rate: int = 10  # in a keyframe; fewer say nothing of the hit rate


OPTIONS = LightnessOptions()
WINDOW = np.arange(-OPTIONS.radius_px, OPTIONS.radius_px + 1, OPTIONS.stride_px)


class LightnessPrior:
    """Least squares of squared inverse depth on lightness, with terms for the lamp's fall-off across the picture."""

    def __init__(self) -> None:
        self._moments = np.zeros((6, 6))  # of the five terms and the squared inverse depth
        self._hit_rate = 1.0

    @staticmethod
    def terms(image: CameraImage, pixels: Array, xy: Array) -> Array:
        """The regressors of each point: 1, lightness, x, y and the squared radius."""
        last = np.array(image.grey.shape[::-1]) - 1
        columns, rows = np.clip(np.nan_to_num(pixels), OPTIONS.radius_px, last - OPTIONS.radius_px).astype(int).T
        windows = image.grey[rows[:, None, None] + WINDOW[:, None], columns[:, None, None] + WINDOW]
        # L + 16 is the cube root of the light, so that is how exposure and gain are divided out.
        lightness = (LIGHTNESS_OF_GREY[windows].mean((1, 2)) + 16) / np.cbrt(image.exposure)
        return np.column_stack([np.ones(len(xy)), lightness, xy, (xy**2).sum(1)])

    def bounds(self, terms: Array) -> Array | None:
        """The range (n, 2) of inverse depth to search, or None while lightness does not predict it."""
        return self._bounds(terms) if self._hit_rate >= OPTIONS.min_hit_rate else None

    def learn(self, terms: Array, inverse_depth: Array) -> None:
        bounds = self._bounds(terms)
        if bounds is not None and len(inverse_depth) >= OPTIONS.min_matches_to_rate:
            hits = (bounds[:, 0] <= inverse_depth) & (inverse_depth <= bounds[:, 1])
            self._hit_rate += (hits.mean() - self._hit_rate) / 2
        rows = np.column_stack([terms, inverse_depth**2])
        self._moments = OPTIONS.memory * self._moments + rows.T @ rows

    def _bounds(self, terms: Array) -> Array | None:
        count, normal, moment = self._moments[0, 0], self._moments[:5, :5], self._moments[:5, 5]
        if count < OPTIONS.min_matches:
            return None
        line = np.linalg.solve(normal + np.diag(1e-9 * np.diag(normal) + 1e-12), moment)
        scatter = np.sqrt(max(self._moments[5, 5] - line @ moment, 0) / count)
        squared = (terms @ line)[:, None] + OPTIONS.search_sigmas * scatter * np.array([-1, 1])
        return np.asarray(np.sqrt(np.maximum(squared, 0)))
