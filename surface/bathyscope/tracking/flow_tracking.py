"""A rough pose from the last frame: optical flow on a few of its landmarks, then three-point RANSAC."""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.corners import cell_px, first_in_each_cell
from bathyscope.frontend.flow import optical_flow
from bathyscope.frontend.image import CameraImage
from bathyscope.frontend.landmarks import inflated, make_observations
from bathyscope.frontend.prediction import predict
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.rig_state import RigState
from bathyscope.map.map import Map
from bathyscope.tracking.pose_solver import ransac_pose, refine_pose
from bathyscope.tracking.tracked_frame import TrackedFrame
from bathyscope.tracking.trust import trust_weights


class FlowTrackingOptions(NamedTuple):
    tracks: int = 24  # cells of a grid; enough for a rough pose, if ...
    min_trusted: int = 48  # ... there are more trusted landmarks than this to choose from
    tracks_in_doubt: int = 72  # otherwise, and in a wide search, most may be fish or be lost
    sigma_px: float = 0.5  # of flow that stops at half size
    loss_sigmas: float = 2.0  # a fixed width, since most tracks may be wrong
    min_inliers: int = 8  # a sample of three, and five that agree


OPTIONS = FlowTrackingOptions()


def pose_by_flow(
    map_: Map, last: TrackedFrame, image: CameraImage, guess: RigState, local_idx: Array, wide: bool
) -> RigState | None:
    """`local_idx` are the landmarks of the local map, and `wide` is as for `optical_flow`."""
    landmarks, anchors, idx = map_.landmarks, map_.world_from_anchor, last.evidence.landmark_idx
    if last.is_keyframe:
        idx = np.union1d(idx, local_idx[landmarks["anchor"][local_idx] == last.keyframe_idx])
    before = predict(landmarks, idx, anchors, last.frame.image, last.rig_state)
    after = predict(landmarks, idx, anchors, image, guess)

    # The most trusted landmark of each cell is tracked.
    rows = np.flatnonzero(before["visible"] & after["visible"])
    weights = trust_weights(landmarks, idx[rows], before["inverse_depth"][rows])
    is_easy = np.count_nonzero(weights == 1) > OPTIONS.min_trusted and not wide
    side_px = cell_px(image, OPTIONS.tracks if is_easy else OPTIONS.tracks_in_doubt)
    order = np.argsort(-weights, kind="stable")
    order = order[first_in_each_cell(before["pixel"][rows[order]], side_px)]
    before, after, weights = before[rows[order]], after[rows[order]], weights[order]

    warps = np.linalg.solve(before["warp"].reshape(-1, 2, 2), after["warp"].reshape(-1, 2, 2)).reshape(-1, 4)
    pixels, valid = optical_flow(last.frame.image, image, before["pixel"], after["pixel"], warps, wide)
    xy = image.lens.unproject(pixels)
    valid &= np.isfinite(xy[:, 0])
    if valid.sum() < OPTIONS.min_inliers:
        return None

    before, after, sigma = before[valid], after[valid], OPTIONS.sigma_px / image.lens.focal_px
    observations = make_observations(after["landmark"], image.camera, xy[valid], sigma, image.delays_s(pixels[valid]))
    # An error of depth shifts a track only by as much as the two frames see it differently.
    by_inverse_depth = after["by_inverse_depth"] - before["by_inverse_depth"]
    spread = by_inverse_depth * landmarks["inverse_depth_sigma"][after["landmark"], None]
    observations = inflated(observations, spread[:, :, None])
    rough = ransac_pose(guess, after["world"], observations, weights[valid])
    fit = refine_pose(rough, after["world"], observations, OPTIONS.loss_sigmas)
    return fit.rig_state if fit.inliers.sum() >= OPTIONS.min_inliers else None
