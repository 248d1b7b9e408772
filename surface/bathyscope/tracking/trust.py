"""How much each landmark counts when a pose is chosen.

A school of fish may outnumber the seabed's corners. But it has not stayed still, and it swims in front.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.depth_prior import ground_likelihood
from bathyscope.frontend.landmarks import has_depth, is_static
from bathyscope.geometry.arrays import Array


class TrustOptions(NamedTuple):
    untried_weight: float = 0.3  # at the most, for a landmark that has a depth but has not yet been seen to stay put
    bearing_weight: float = 0.05  # for one with no depth, which fits almost any translation
    min_trusted: int = 8  # to say by themselves how far away the ground is


OPTIONS = TrustOptions()


def trust_weights(landmarks: Array, idx: Array, inverse_depth: Array) -> Array:
    """1 for a trusted landmark, and less for others. `inverse_depth` is in the camera that looks at them."""
    known = has_depth(landmarks, idx)
    trusted = known & is_static(landmarks, idx)
    ground = inverse_depth[trusted if np.count_nonzero(trusted) >= OPTIONS.min_trusted else known]
    untried = OPTIONS.untried_weight * ground_likelihood(inverse_depth, ground)
    return np.where(trusted, 1.0, np.where(known, untried, OPTIONS.bearing_weight))
