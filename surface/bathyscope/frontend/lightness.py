"""The lightness prior: a lamp's light falls with the square of range, so a bright patch is a near one."""

import numpy as np

from bathyscope.frontend.view import View
from bathyscope.geometry.arrays import Array
from bathyscope_common.quality import LIGHTNESS_OF_GREY

WINDOW = np.arange(-6, 7, 3)  # every third pixel of about 15 across
MEMORY = 0.8  # the share of the evidence that outlives each keyframe
FEWEST_MATCHES = 40
SIGMAS = 2.0
LEAST_HIT_RATE = 0.8


class LightnessPrior:
    """Least squares of squared nearness on lightness, with terms for the fall-off of the lamp across the picture."""

    def __init__(self) -> None:
        self._moments = np.zeros((6, 6))  # of the five terms and the squared nearness
        self._hit_rate = 1.0

    @staticmethod
    def terms(view: View, pixels: Array, rays: Array) -> Array:
        columns, rows = np.clip(np.nan_to_num(pixels), 6, np.array(view.grey.shape[::-1]) - 7).astype(int).T
        windows = view.grey[rows[:, None, None] + WINDOW[:, None], columns[:, None, None] + WINDOW]
        # L + 16 is the cube root of the light, so that is how exposure and gain are divided out.
        lightness = (LIGHTNESS_OF_GREY[windows].mean((1, 2)) + 16) / np.cbrt(view.exposure)
        return np.column_stack([np.ones(len(rays)), lightness, rays, (rays**2).sum(1)])

    def bounds(self, terms: Array) -> Array | None:
        """The range (n, 2) of nearness to search, or None while lightness does not predict it."""
        return self._bounds(terms) if self._hit_rate >= LEAST_HIT_RATE else None

    def learn(self, terms: Array, nearness: Array) -> None:
        bounds = self._bounds(terms)
        if bounds is not None and len(nearness) >= 10:
            hits = (bounds[:, 0] <= nearness) & (nearness <= bounds[:, 1])
            self._hit_rate += (hits.mean() - self._hit_rate) / 2
        rows = np.column_stack([terms, nearness**2])
        self._moments = MEMORY * self._moments + rows.T @ rows

    def _bounds(self, terms: Array) -> Array | None:
        count, normal, moment = self._moments[0, 0], self._moments[:5, :5], self._moments[:5, 5]
        if count < FEWEST_MATCHES:
            return None
        line = np.linalg.solve(normal + np.diag(1e-9 * np.diag(normal) + 1e-12), moment)
        scatter = np.sqrt(max(self._moments[5, 5] - line @ moment, 0) / count)
        return np.asarray(np.sqrt(np.maximum((terms @ line)[:, None] + SIGMAS * scatter * np.array([-1, 1]), 0)))
