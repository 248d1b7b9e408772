"""The records of a keyframe and of a sub-map. Those of landmarks and observations are in `frontend/landmarks.py`."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from bathyscope.geometry.camera import MAX_CAMERAS

KEYFRAME = np.dtype(
    [
        ("frame", np.int64),  # Estimate.index
        ("camera", np.int64),  # the one that was tracked, and anchors this keyframe's landmarks
        ("world_from_rig", np.float64, (4, 4)),
        ("camera_from_rig", np.float64, (MAX_CAMERAS, 4, 4)),  # as it was then: a rig may be knocked
        ("velocity", np.float64, 6),
        ("range", np.float64),  # the median depth of the ground
        ("resized_by", np.float64),  # the factor that its surroundings have grown by since it was made
        ("has_stereo", np.bool_),  # so its scale is measured, and no loop may change it
        ("is_recorded", np.bool_),  # it, or a frame that refers to it, was kept on the rig's cards
        ("submap_id", np.int64),
        # Uncertainty is compounded down a spanning tree: see `uncertainty.py`.
        ("parent", np.int64),  # a row; -1 only for the main map's root: other roots hang from another sub-map
        ("step_covariance", np.float64, (6, 6)),  # relative to the parent, in this keyframe's axes
        ("covariance", np.float64, (6, 6)),  # relative to that root, in the world's axes
        ("path_length", np.float64),  # from the root, along the tree
    ]
)


class Scale(IntEnum):
    """What a sub-map's lengths rest on. Where two are merged, the greater gives the unit."""

    ARBITRARY = 0  # one camera, and at best the range at which another sub-map ended: not metres
    GIVEN = 1  # metres, from a known range, a depth log, or a pair whose calibration has since been corrected
    STEREO = 2  # metres, measured by a calibrated pair


@dataclass(frozen=True)
class Submap:
    """Keyframes that pictures tie together. Against other sub-maps it is placed only by dead reckoning."""

    # The id of its first keyframe, so it grows with age and is never used again. That keyframe is the root, which
    # adjustments hold fixed; the main map's is the world's origin.
    id: int
    scale: Scale
    is_confirmed: bool = False  # a second frame has been located in it

    @property
    def is_metric(self) -> bool:
        return self.scale is not Scale.ARBITRARY
