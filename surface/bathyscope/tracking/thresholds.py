"""How sharp and how light a picture must be for tracking to be worth trying.

Each threshold is where a running linear regression of the count of matches on that rating gives too few, after Nawaf
et al. So they follow the dive, and say nothing of whether a photograph is worth keeping.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.image import CameraImage
from bathyscope_common.quality import Quality


class ThresholdOptions(NamedTuple):
    wanted_matches: float = 1 / 3  # of the `features` setting
    memory: float = 0.998  # per frame, so the thresholds follow the water over some minutes
    blank_weight: float = 0.05  # of all frames: a made-up blank one, with no matches, so that alike frames give a line
    max_of_usual: float = 0.6  # pictures like those that track well are never called poor
    min_of_usual: float = 0.3  # and far poorer ones are not worth the slow ways of tracking
    decay: float = 0.97  # per unlocated frame: the water may have changed for good, and tracking must restart
    min_structure: float = 0.55  # see CameraImage.structure; with less, a picture is noise ...
    max_noise_sharpness: float = 20.0  # ... unless it is sharper than any sensor's noise, as fine gravel is
    min_detail: float = 0.5  # see CameraImage.detail; open water and silt have 0.3, and the darkest real seabed 1.1


OPTIONS = ThresholdOptions()


class Thresholds:
    def __init__(self, features: int) -> None:
        self._wanted_matches = OPTIONS.wanted_matches * features
        self._sums = np.zeros((5, 2))  # of 1, x, x squared, matches, and x by matches; x is sharpness, then lightness
        self.quality = Quality(0.0, 0.0)

    def learn(self, quality: Quality, matches: int) -> None:
        """From a frame that was tracked. One that was not says little: it may simply have jumped."""
        x = np.array([quality.sharpness, quality.lightness])
        self._sums = OPTIONS.memory * self._sums + np.array([np.ones(2), x, x * x, np.full(2, matches), x * matches])
        count, sum_x, sum_xx, sum_matches, sum_x_matches = self._sums
        weight = (1 + OPTIONS.blank_weight) * count
        slope = (sum_x_matches - sum_x * sum_matches / weight) / (sum_xx - sum_x * sum_x / weight + 1e-9)
        crossing = sum_x / weight + (self._wanted_matches - sum_matches / weight) / np.maximum(slope, 1e-9)
        lowest, highest = OPTIONS.min_of_usual * sum_x / count, OPTIONS.max_of_usual * sum_x / count
        self.quality = Quality(*map(float, np.clip(crossing, lowest, highest)))

    def decay(self) -> None:
        """For each frame that was not located."""
        self.quality = Quality(self.quality.sharpness * OPTIONS.decay, self.quality.lightness * OPTIONS.decay)

    def reject_reason(self, quality: Quality, image: CameraImage | None = None) -> str | None:
        """Why a picture is too poor to track, if it is."""
        if quality.lightness < self.quality.lightness:
            return f"too dark: lightness {quality.lightness:.0f}, needs {self.quality.lightness:.0f}"
        if quality.sharpness < self.quality.sharpness:
            return f"blurred or silted: sharpness {quality.sharpness:.1f}, needs {self.quality.sharpness:.1f}"
        if image is None:
            return None
        is_noise = image.structure < OPTIONS.min_structure and quality.sharpness < OPTIONS.max_noise_sharpness
        if is_noise or image.detail < OPTIONS.min_detail:
            return "nothing but noise in view: silt, or open water"
        return None
