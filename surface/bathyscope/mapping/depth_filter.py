"""What the landmarks learn from every tracked frame: trust, tilt, and depth.

Depth is a scalar Kalman filter on inverse depth, as in SVO's and LSD-SLAM's depth filters. Successive frames repeat
each other's errors, so a measurement is taken only if it is clearly better than all before it.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.map.map import Map
from bathyscope.tracking.tracked_frame import Evidence


class DepthFilterOptions(NamedTuple):
    inflation: float = 2.0  # of a match's sigma, which leaves out the anchor's noise and the pose's
    min_sigma: float = 0.015  # of the inverse depth, while it rests on tracked poses and no adjustment has seen it
    min_sigma_gain: float = 0.8  # a measurement counts if its sigma is under this share of the landmark's


OPTIONS = DepthFilterOptions()


def update_landmarks(map_: Map, evidence: Evidence) -> None:
    idx, matches = evidence.landmark_idx, evidence.matches
    if not len(idx):
        return
    map_.record_search(evidence.sought, idx)
    map_.set_tilts(idx, matches["tilt"], matches["tilt_sigma"])

    mean, sigma = map_.landmarks["inverse_depth"][idx], map_.landmarks["inverse_depth_sigma"][idx]
    noise = np.hypot(OPTIONS.inflation * matches["inverse_depth_sigma"], OPTIONS.min_sigma * mean)
    new = noise < OPTIONS.min_sigma_gain * sigma
    gain = sigma[new] ** 2 / (sigma[new] ** 2 + noise[new] ** 2)
    filtered = mean[new] + gain * (matches["inverse_depth"][new] - mean[new])
    map_.set_depths(idx[new], filtered, noise[new] * np.sqrt(gain))
