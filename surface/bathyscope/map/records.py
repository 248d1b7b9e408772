"""The records of a keyframe and of a sub-map. Those of landmarks and observations are in `frontend/landmarks.py`."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

MAX_CAMERAS = 3

KEYFRAME = np.dtype(
    [
        ("frame", np.int64),  # Estimate.index
        ("camera", np.int64),  # the one that was tracked, and anchors this keyframe's landmarks
        ("world_from_rig", np.float64, (4, 4)),
        ("camera_from_rig", np.float64, (MAX_CAMERAS, 4, 4)),  # as it was then: a rig may be knocked
        ("velocity", np.float64, 6),
        ("range", np.float64),  # the median depth of the ground
        ("scale", np.float64),  # by how much its surroundings have been resized since it was made
        ("has_stereo", np.bool_),  # so its scale is measured, and no loop may change it
        ("submap_id", np.int64),
        # Uncertainty is compounded down a spanning tree: see `uncertainty.py`.
        ("parent", np.int64),  # a row; -1 for a root
        ("step_covariance", np.float64, (6, 6)),  # relative to the parent, in this keyframe's axes
        ("covariance", np.float64, (6, 6)),  # relative to the root, in the world's axes
        ("path_length", np.float64),  # from the root, along the tree
    ]
)


class Scale(Enum):
    """What a sub-map's lengths rest on."""

    ARBITRARY = "arbitrary"  # one camera, and nothing else: not metres
    GIVEN = "given"  # metres, from a known range, a depth log, or a pair whose calibration has since been corrected
    STEREO = "stereo"  # metres, measured by a calibrated pair


@dataclass(frozen=True)
class Submap:
    """Keyframes that pictures tie together. Against other sub-maps it is placed only by dead reckoning."""

    id: int  # grows with age, and is never used again
    root_id: int  # its first keyframe, which adjustments hold fixed
    scale: Scale
    is_confirmed: bool = False  # a second frame has been located in it
