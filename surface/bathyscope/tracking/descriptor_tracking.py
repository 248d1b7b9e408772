"""When flow fails: a rough pose from descriptor matches with the last frame, however far the rig has jumped or turned.

Several solvers each propose a motion, since each fails on ground of its own. Every proposal is refined on all the
matches, and the one that most of the likely ground agrees with is taken.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.corners import cell_px, first_in_each_cell, has_room_for_patch
from bathyscope.frontend.depth_prior import ground_likelihood
from bathyscope.frontend.descriptors import (
    Features,
    circular_matches,
    describe,
    match_descriptors,
    match_stereo_descriptors,
)
from bathyscope.frontend.frame import Frame
from bathyscope.frontend.landmarks import inflated, make_observations
from bathyscope.frontend.stereo import stereo_partners
from bathyscope.geometry.alignment import pose_from_clouds, pose_from_projections
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import homogeneous, transform_homogeneous, unit_depth_points, xy_by_inverse_depth
from bathyscope.geometry.poses import invert
from bathyscope.geometry.rig_state import RigState
from bathyscope.geometry.robust import median
from bathyscope.geometry.two_view import possible_motions, triangulate
from bathyscope.map.map import Map
from bathyscope.tracking.motion_model import velocity_since
from bathyscope.tracking.pose_solver import PoseFit, refine_pose
from bathyscope.tracking.tracked_frame import TrackedFrame, depth_prior


class DescriptorTrackingOptions(NamedTuple):
    sigma_px: float = 0.7  # of a descriptor's place
    tolerance_px: float = 3.0  # in RANSAC, for points whose depth stereo has measured
    prior_tolerance_px: float = 12.0  # and for those whose depth is only interpolated
    epipolar_sigmas: float = 2.0  # the tolerance of the two-view solvers
    stereo_depth_sigma: float = 0.02  # of an inverse depth from stereo descriptors
    min_prior_sigma: float = 0.05  # of an interpolated one
    loss_sigmas: tuple[float, ...] = (6.0, 2.0, 2.0)  # the rounds of refinement: wide first, as a proposal is rough
    min_weight: float = 0.05  # what even a likely fish counts in the choice of a motion
    same_corner_px: float = 4.0  # one corner may have several descriptors, and counts once
    min_inliers: int = 12  # distinct corners; chance gives about half as many
    min_inlier_share: float = 1 / 8  # of the matches, since chance gives more among many
    max_landmarks: int = 1200  # cells of the grid that thins the matches which become landmarks


OPTIONS = DescriptorTrackingOptions()


@dataclass(frozen=True, eq=False)
class DescriptorTrack:
    rig_state: RigState
    pixels: Array  # whole pixels of the last frame's picture that matched, and could be landmarks
    observations: Array  # of those, in the new picture


@dataclass(frozen=True, eq=False)
class _StereoFeatures:
    """One frame set's features, and their stereo matches if it has a partner camera."""

    own: Features
    other: Features | None
    in_other: Array  # for each of `own`, its match or -1
    inverse_depth: Array  # or NaN

    def points(self, rows: Array) -> Array:
        return np.asarray(unit_depth_points(self.own.xy[rows]) / self.inverse_depth[rows, None])


def track_by_descriptors(map_: Map, last: TrackedFrame, frame: Frame, descriptor: str) -> DescriptorTrack | None:
    image = frame.image
    onward = match_descriptors(describe(last.frame.image, descriptor), describe(image, descriptor))
    rows = np.flatnonzero(onward >= 0)
    if len(rows) < OPTIONS.min_inliers:
        return None
    unmoved = map_.extrinsics.rig_state(image.camera, last.rig_state.world_from_rig, last.rig_state.velocity)
    before = _stereo_features(map_, last.frame, last.rig_state, descriptor)
    after = _stereo_features(map_, frame, unmoved, descriptor)

    # The matched features as points of the last frame: at their stereo depth, or else at that of the map nearby.
    prior = depth_prior(map_, last, last.visible_landmarks(map_), before.own.xy[rows])
    if prior is None:
        return None
    measured = np.isfinite(before.inverse_depth[rows])
    inverse_depth = np.where(measured, before.inverse_depth[rows], prior.inverse_depth)
    prior_sigma = np.maximum(prior.sigma, OPTIONS.min_prior_sigma * inverse_depth)
    depth_sigma = np.where(measured, OPTIONS.stereo_depth_sigma * inverse_depth, prior_sigma)
    points, xy = homogeneous(before.own.xy[rows], inverse_depth), after.own.xy[onward[rows]]
    ground = depth_prior(map_, last, last.evidence.landmark_idx, before.own.xy[rows])
    weights = ground_likelihood(inverse_depth, ground.inverse_depth if ground else inverse_depth)

    focal_px = image.lens.focal_px
    motions = [_align_quads(before, after, onward, focal_px), *_solve_motions(points, xy, measured, weights, focal_px)]
    delays_s = image.delays_s(after.own.pixels[onward[rows]])
    observations = make_observations(rows, image.camera, xy, OPTIONS.sigma_px / focal_px, delays_s)
    fits = [_refine(last, unmoved, each, points, depth_sigma, observations) for each in motions if each is not None]
    if not fits:
        return None
    best = max(fits, key=lambda fit: _score(fit, weights, last))

    pixels = np.rint(before.own.pixels[rows])
    inliers = np.flatnonzero(best.inliers)
    inliers = inliers[first_in_each_cell(pixels[inliers], OPTIONS.same_corner_px)]
    if len(inliers) < max(OPTIONS.min_inliers, OPTIONS.min_inlier_share * len(rows)):
        return None
    chosen = inliers[has_room_for_patch(last.frame.image, pixels[inliers])]
    chosen = chosen[first_in_each_cell(pixels[chosen], cell_px(image, OPTIONS.max_landmarks))]
    velocity = velocity_since(last, best.rig_state.rig_from_world, frame.t_ns)
    return DescriptorTrack(replace(best.rig_state, velocity=velocity), pixels[chosen], observations[chosen])


def _stereo_features(map_: Map, frame: Frame, rig_state: RigState, descriptor: str) -> _StereoFeatures:
    own, partners = describe(frame.image, descriptor), stereo_partners(frame, rig_state, map_.extrinsics)
    if not partners:
        return _StereoFeatures(own, None, np.full(len(own.xy), -1), np.full(len(own.xy), np.nan))
    other = describe(partners[0].image, descriptor)
    other_from_own = partners[0].rig_state.camera_from_rig @ invert(rig_state.camera_from_rig)
    return _StereoFeatures(own, other, *match_stereo_descriptors(own, other, other_from_own, frame.image.lens.focal_px))


def _align_quads(before: _StereoFeatures, after: _StereoFeatures, onward: Array, focal_px: float) -> Array | None:
    """after_from_before, by SVD alignment of the two clouds that were matched all round the quadruplet."""
    if not (before.other and after.other):
        return None
    quads = circular_matches(onward, before.in_other, after.in_other, match_descriptors(before.other, after.other))
    clouds = before.points(np.flatnonzero(quads)), after.points(onward[quads])
    return pose_from_clouds(*clouds, OPTIONS.tolerance_px / focal_px)


def _solve_motions(points: Array, xy: Array, measured: Array, weights: Array, focal_px: float) -> list[Array | None]:
    """Proposals for after_from_before, from homogeneous `points` before and their image points after."""
    cloud, tolerance = points[:, :3] / points[:, 3:], OPTIONS.tolerance_px / focal_px
    deepest = measured & (weights == 1)  # a school may hold most of the matches, but not these
    motions = [
        pose_from_projections(cloud[measured], xy[measured], tolerance),
        pose_from_projections(cloud[deepest], xy[deepest], tolerance),
        pose_from_projections(cloud, xy, OPTIONS.prior_tolerance_px / focal_px),
    ]
    if measured.sum() < len(xy) / 2:  # interpolated depths may be too poor for P3P, yet good enough for a scale
        for motion in possible_motions(points[:, :2], xy, OPTIONS.sigma_px * OPTIONS.epipolar_sigmas / focal_px):
            motion[:3, 3] *= median(triangulate(motion, points[:, :2], xy) / points[:, 3])
            motions.append(motion)
    return motions


def _refine(
    last: TrackedFrame,
    unmoved: RigState,
    after_from_before: Array,
    points: Array,
    depth_sigma: Array,
    observations: Array,
) -> PoseFit:
    """Refine a motion on all the matches. One of uncertain depth counts only across its epipolar line."""
    before_from_world = last.rig_state.camera_from_world
    in_world = transform_homogeneous(invert(before_from_world), points)
    for loss_sigmas in OPTIONS.loss_sigmas:
        jacobian = xy_by_inverse_depth(transform_homogeneous(after_from_before, points), after_from_before[:, 3])
        weighted = inflated(observations, (jacobian * depth_sigma[:, None])[:, :, None])
        rough = unmoved.with_camera_at(after_from_before @ before_from_world)
        fit = refine_pose(rough, in_world, weighted, loss_sigmas)
        after_from_before = fit.rig_state.camera_from_world @ invert(before_from_world)
    return fit


def _score(fit: PoseFit, weights: Array, last: TrackedFrame) -> float:
    """Weighted inliers. Flat ground fits two motions alike, and the one that tilts the camera less is the likelier."""
    cosine_of_tilt = fit.rig_state.camera_from_world[2, :3] @ last.rig_state.camera_from_world[2, :3]
    return float((weights + OPTIONS.min_weight)[fit.inliers].sum() * (2 + cosine_of_tilt))
