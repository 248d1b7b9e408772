"""What the landmarks learn from every tracked frame: trust, tilt, and depth.

Depth is a scalar Kalman filter on inverse depth, as in SVO's and LSD-SLAM's depth filters. Successive frames repeat
each other's errors, so a measurement is taken only if it is clearly better than all before it.

With one camera a new landmark starts at the depth of the ground around it, and tracking looks for it only near that
depth. On a wall or a wheelhouse that is wrong. So one that tracking misses is sought along its whole epipolar line,
once the frame's pose is known, and starts again from what is found. Otherwise the map would have no landmarks on
the nearer ground, and would lose its scale there.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import has_depth
from bathyscope.frontend.matching import match
from bathyscope.frontend.prediction import predict
from bathyscope.map.map import Map
from bathyscope.tracking.tracked_frame import Evidence, TrackedFrame


class DepthFilterOptions(NamedTuple):
    inflation: float = 2.0  # of a match's sigma, which leaves out the anchor's noise and the pose's
    min_sigma: float = 0.015  # of the inverse depth, while it rests on tracked poses and no adjustment has seen it
    min_sigma_gain: float = 0.8  # a measurement counts if its sigma is under this share of the landmark's
    wide_range: tuple[float, float] = (0.2, 5.0)  # times a missed landmark's inverse depth: the search that restarts it
    wide_ncc: float = 0.85  # a long search meets many likenesses, so its match must be a good one ...
    wide_off_line_px: float = 1.0  # ... and on the line, which few moving things are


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


def restart_missed_depths(map_: Map, tracked: TrackedFrame) -> None:
    landmarks, image = map_.landmarks, tracked.frame.image
    idx = np.setdiff1d(tracked.evidence.sought, tracked.evidence.landmark_idx)
    idx = idx[~has_depth(landmarks, idx)]
    if not len(idx):
        return
    predictions = predict(landmarks, idx, map_.world_from_anchor, image, tracked.rig_state)
    ranges = landmarks["inverse_depth"][idx, None] * OPTIONS.wide_range
    matches, _ = match(landmarks, predictions, image, ranges)
    inverse_depth = matches["inverse_depth"]
    sigma = np.hypot(OPTIONS.inflation * matches["inverse_depth_sigma"], OPTIONS.min_sigma * inverse_depth)
    found = (matches["ncc"] > OPTIONS.wide_ncc) & (matches["off_line_px"] < OPTIONS.wide_off_line_px)
    found &= (ranges[:, 0] < inverse_depth) & (inverse_depth < ranges[:, 1]) & (sigma < inverse_depth)
    map_.restart_landmarks(idx[found], inverse_depth[found], sigma[found])
