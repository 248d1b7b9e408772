"""How sharp and how light a picture must be, learned by regressing the count of matches on each."""

import numpy as np

from bathyscope_common.quality import Quality

MEMORY = 0.998  # per frame, so the thresholds follow the water over some minutes
RELAXING = 0.97
LEAST_STRUCTURE = 0.55
NOISE_SHARPNESS = 20.0  # fine gravel has little structure too, but is sharper than any sensor's noise
MOST_OF_USUAL = 0.6  # pictures like those that track well are never called poor


class Thresholds:
    def __init__(self, wanted_matches: float) -> None:
        self._wanted = wanted_matches
        self._sums = np.zeros((5, 2))  # 1, x, x squared, matches, and x by matches; for both indicators
        self.quality = Quality(0.0, 0.0)

    def learn(self, quality: Quality, matches: int) -> None:
        """From a frame that was tracked. One that was not says little: it may simply have jumped."""
        x = np.array([quality.sharpness, quality.lightness])
        self._sums = MEMORY * self._sums + np.array([np.ones(2), x, x * x, np.full(2, matches), x * matches])
        count, total, square, matched, both = self._sums
        weight = 1.05 * count  # a blank picture matches nothing, which anchors the line while all frames are alike
        slope = (both - total * matched / weight) / (square - total * total / weight + 1e-9)
        crossing = total / weight + (self._wanted - matched / weight) / np.maximum(slope, 1e-9)
        usual = MOST_OF_USUAL * total / count
        self.quality = Quality(*map(float, np.clip(crossing, usual / 2, usual)))

    def relax(self) -> None:
        """For each frame that was not located. The water may have changed for good, and tracking must restart."""
        self.quality = Quality(self.quality.sharpness * RELAXING, self.quality.lightness * RELAXING)

    def complaint(self, quality: Quality, structure: float = 1.0) -> str | None:
        if quality.lightness < self.quality.lightness:
            return f"too dark: lightness {quality.lightness:.0f}, needs {self.quality.lightness:.0f}"
        if quality.sharpness < self.quality.sharpness:
            return f"blurred or silted: sharpness {quality.sharpness:.1f}, needs {self.quality.sharpness:.1f}"
        if structure < LEAST_STRUCTURE and quality.sharpness < NOISE_SHARPNESS:
            return "nothing but noise in view: silt, or open water"
        return None
