"""What the front end measures: landmarks, and observations of them. Both are rows of structured arrays.

The functions here take any table of landmarks, the map's or one that is still being made, and `idx`, rows of it.
"""

from typing import Annotated, NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import whitening
from bathyscope.geometry.inverse_depth import homogeneous, transform_homogeneous
from bathyscope.kernels import READ_ONLY

PATCH_PX = 32  # the corner is the pixel at (16, 16)

# A landmark lives in the camera that first saw it, its anchor, and so follows every correction of that keyframe.
LANDMARK = np.dtype(
    [
        ("anchor", np.int64),  # a row of the keyframes
        ("xy", np.float64, 2),  # the normalised image point in the anchor, (x/z, y/z)
        ("inverse_depth", np.float64),
        ("inverse_depth_sigma", np.float64),
        ("tilt", np.float64, 2),  # of the surface: the relative change of inverse depth along x/z and y/z
        ("tilt_sigma", np.float64),
        ("xy_from_pixel", np.float64, (2, 2)),  # the lens's Jacobian at the patch
        ("times_found", np.int32),  # by later frames, where a still point would be
        ("times_missed", np.int32),  # by frames in a row that looked for it
        ("patch", np.uint8, (PATCH_PX, PATCH_PX)),  # from the anchor's conditioned picture
        ("grey", np.uint8),
        ("is_suspect", np.bool_),  # a stereo partner should have seen it and did not, so it may be a fish
    ],
    align=True,
)

OBSERVATION = np.dtype(
    [
        ("landmark", np.int32),  # a row of the landmarks
        ("camera", np.int32),
        ("xy", np.float32, 2),
        ("weight", np.float32, 3),  # (a, b, c) of the matrix [[a, b], [0, c]] that whitens the error of xy
        ("delay_s", np.float32),  # of this camera and row, after the frame set's time
    ]
)

Landmarks = Annotated[Array, LANDMARK, 1, READ_ONLY]
Observations = Annotated[Array, OBSERVATION, 1]


class LandmarkOptions(NamedTuple):
    min_times_found: int = 2  # to be trusted; a fish or a flake of snow does not stay put for that long
    max_depth_sigma: float = 0.1  # of the inverse depth; a landmark that is less certain is only a bearing


OPTIONS = LandmarkOptions()


def has_depth(landmarks: Array, idx: Array) -> Array:
    return np.asarray(landmarks["inverse_depth_sigma"][idx] < OPTIONS.max_depth_sigma * landmarks["inverse_depth"][idx])


def is_static(landmarks: Array, idx: Array) -> Array:
    """Which have stayed where they were for long enough to be taken for ground."""
    return np.asarray(landmarks["times_found"][idx] >= OPTIONS.min_times_found)


def is_missing(landmarks: Array, idx: Array) -> Array:
    """Which were not found by the last camera that looked."""
    return np.asarray((landmarks["times_missed"][idx] > 0) | landmarks["is_suspect"][idx])


def world_points(landmarks: Array, idx: Array, world_from_anchor: Array) -> Array:
    """Homogeneous, (n, 4)."""
    in_anchor = homogeneous(landmarks["xy"][idx], landmarks["inverse_depth"][idx])
    return transform_homogeneous(world_from_anchor[landmarks["anchor"][idx]], in_anchor)


def landmarks_of(observations: Array) -> Array:
    """The observed rows, in the integer type that kernels take."""
    return observations["landmark"].astype(np.int64)


def make_observations(idx: Array, camera: int, xy: Array, sigma: float, delay_s: Array | float = 0.0) -> Array:
    """Observations whose noise is the same in every direction."""
    result = np.zeros(len(idx), OBSERVATION)
    result["landmark"], result["camera"], result["xy"], result["delay_s"] = idx, camera, xy, delay_s
    result["weight"] = 1 / sigma, 0, 1 / sigma
    return result


def inflated(observations: Array, spread: Array) -> Array:
    """A copy whose covariances are larger by spread @ spread.T. `spread` is (n, 2, k): k errors of one sigma."""
    a, b, c = observations["weight"].astype(float).T
    xy, yy = -b / (a * c * c), 1 / (c * c)
    xx = (1 + b * b * yy) / (a * a)
    x, y = spread[:, 0], spread[:, 1]
    xx, xy, yy = xx + (x * x).sum(1), xy + (x * y).sum(1), yy + (y * y).sum(1)
    result = observations.copy()
    result["weight"] = np.stack(whitening(xx, xy, yy), -1)
    return result
