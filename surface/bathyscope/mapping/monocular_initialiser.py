"""One camera's start: wait for parallax, then choose among the motions that two views allow by a third.

Corners are tracked from a first frame. The essential matrix and a homography each offer motions between it and the
newest. Each is bundle-adjusted over those two and one between them, and the lowest cost wins.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.corners import cell_px, find_corners, first_in_each_cell, has_room_for_patch
from bathyscope.frontend.depth_prior import interpolate_depth
from bathyscope.frontend.descriptors import describe, match_descriptors
from bathyscope.frontend.flow import optical_flow
from bathyscope.frontend.frame import Frame
from bathyscope.frontend.image import CameraImage
from bathyscope.frontend.landmarks import make_observations
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import homogeneous
from bathyscope.geometry.rig_state import RigState
from bathyscope.geometry.robust import median
from bathyscope.geometry.two_view import epipolar_errors, possible_motions, triangulate, unrotated_parallax
from bathyscope.mapping.bundle import POSE, Bundle, make_points
from bathyscope.settings import Settings
from bathyscope.tracking.pose_solver import refine_pose


class MonocularOptions(NamedTuple):
    # Tracking the corners
    min_tracks: int = 30  # several times what five points need, as flat ground is nearly degenerate
    min_flow_share: float = 0.4  # of the tracks; if flow keeps fewer through one frame, descriptors take over
    hover_px: float = 4.0  # a frame that moved less says nothing new, and is replaced by the next
    descriptor_cells: int = 8  # times the `features` setting: the grid that thins descriptor matches
    patience_share: float = 1 / 2  # while more of the tracks are left, a choice between two motions can wait
    restart_share: float = 1 / 3  # when fewer are left, a new first frame is taken
    # Solving
    sigma_px: float = 0.4  # of a track, which drifts
    ransac_px: float = 1.0  # for the essential matrix
    gate_sigmas: float = 8.0  # a track farther from its epipolar line is kept out of the adjustment
    rough_loss_sigmas: float = 100.0  # in effect least squares: the middle view's pose starts from nothing
    iterations: int = 8  # of the adjustment, which starts far from its minimum
    inlier_sigmas: float = 3.0  # over all views; also what an outlier costs
    # Believing the result
    min_parallax_px: float = 2.0  # beyond what a rotation explains
    min_parallax_over_error: float = 10.0  # tracks that only drifted miss every motion by about their parallax
    error_quantile: float = 0.3  # of the epipolar errors, for that test; low, since most tracks may be fish
    min_baseline: float = 0.06  # of the range; depths are then good to some percent
    rival_cost: float = 1.3  # a motion that costs less than this many times the best is its rival ...
    rival_distance: float = 0.3  # ... if its translation differs by more than this share
    ample_baseline: float = 0.2  # of the range; waiting for more will not tell rivals apart


OPTIONS = MonocularOptions()


@dataclass(frozen=True, eq=False)
class TwoViewStart:
    """Lengths are in units of the first frame's median range."""

    first: Frame
    pixels: Array  # in the first frame
    inverse_depth: Array
    later_from_first: Array
    later_xy: Array


@dataclass(frozen=True, eq=False)
class _Solution:
    cost: float
    later_from_first: Array
    inverse_depth: Array
    inliers: Array
    slant: float  # of the ground against the picture

    @property
    def translation(self) -> Array:
        return self.later_from_first[:3, 3]

    @property
    def baseline(self) -> float:
        return float(np.linalg.norm(self.translation))


class MonocularInitialiser:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._first: Frame | None = None
        self._previous: CameraImage | None = None
        self._tracks = np.zeros((0, 0, 2))  # by view, the pixels of the corners that are left
        self._first_count = 0

    def add_frame(self, frame: Frame) -> TwoViewStart | None:
        """Returns a start once this frame and an earlier one allow it."""
        image = frame.image
        if self._first and self._previous and self._first.image.lens is image.lens:
            by_flow = self._extend_tracks(self._previous, image)
            if not by_flow:
                self._match_descriptors(self._first.image, image)
            self._previous, count = image, self._tracks.shape[1]
            can_wait = by_flow and count > OPTIONS.patience_share * self._first_count
            start = self._solve(self._first, can_wait) if count >= OPTIONS.min_tracks else None
            if start or (by_flow and count > OPTIONS.restart_share * self._first_count):
                return start
        self._first, self._previous = frame, image
        self._tracks = find_corners(image, self._settings.features)[None]
        self._first_count = self._tracks.shape[1]
        return None

    def _extend_tracks(self, previous: CameraImage, image: CameraImage) -> bool:
        pixels, tracks = self._tracks[-1], self._tracks
        has_velocity = len(tracks) > 1
        guesses = 2 * pixels - tracks[-2] if has_velocity else pixels
        unwarped = np.tile([1.0, 0, 0, 1], (len(pixels), 1))
        for wide in (False, True) if has_velocity else (True,):
            places, valid = optical_flow(previous, image, pixels, guesses, unwarped, wide, finest_level=0)
            valid &= np.isfinite(image.lens.unproject(places)[:, 0])
            if valid.sum() >= max(OPTIONS.min_tracks, OPTIONS.min_flow_share * len(pixels)):
                hovered = len(tracks) > 2 and median(np.hypot(*(pixels - tracks[-2]).T)) <= OPTIONS.hover_px
                self._tracks = np.concatenate([tracks[:-1] if hovered else tracks, places[None]])[:, valid]
                return True
        return False

    def _match_descriptors(self, first: CameraImage, image: CameraImage) -> None:
        """Replace the tracks by ones of two views."""
        before, after = describe(first, self._settings.descriptor), describe(image, self._settings.descriptor)
        in_after = match_descriptors(before, after)
        rows = np.flatnonzero((in_after >= 0) & has_room_for_patch(first, np.rint(before.pixels)))
        side_px = cell_px(image, OPTIONS.descriptor_cells * self._settings.features)
        rows = rows[first_in_each_cell(before.pixels[rows], side_px)]
        whole = np.rint(before.pixels[rows])  # a landmark begins at a whole pixel, and its match moves with it
        self._tracks = np.stack([whole, after.pixels[in_after[rows]] + whole - before.pixels[rows]])

    def _solve(self, first: Frame, can_wait: bool) -> TwoViewStart | None:
        lens, views = first.image.lens, sorted({0, len(self._tracks) // 2, len(self._tracks) - 1})
        xy = np.array([lens.unproject(self._tracks[n]) for n in views])
        finite = np.isfinite(xy).all((0, 2))
        pixels, xy = self._tracks[0][finite], xy[:, finite]
        parallax = unrotated_parallax(xy[0], xy[-1]) if len(pixels) >= OPTIONS.min_tracks else 0.0
        if parallax * lens.focal_px < OPTIONS.min_parallax_px:
            return None
        motions = possible_motions(xy[0], xy[-1], OPTIONS.ransac_px / lens.focal_px)
        solutions = [_adjust(motion, xy, OPTIONS.sigma_px / lens.focal_px) for motion in motions]
        best = _choose([each for each in solutions if each], can_wait)
        if best is None or best.baseline < OPTIONS.min_baseline:
            return None
        errors = np.abs(epipolar_errors(best.later_from_first, xy[0], xy[-1]))
        if parallax < OPTIONS.min_parallax_over_error * np.quantile(errors, OPTIONS.error_quantile):
            return None
        kept = best.inliers
        return TwoViewStart(first, pixels[kept], best.inverse_depth[kept], best.later_from_first, xy[-1, kept])


def _choose(solutions: list[_Solution], can_wait: bool) -> _Solution | None:
    if not solutions:
        return None
    best = min(solutions, key=lambda each: each.cost)
    close = [each for each in solutions if each.cost < OPTIONS.rival_cost * best.cost]
    distances = [np.linalg.norm(each.translation - best.translation) for each in close]
    if max(distances, default=0.0) <= OPTIONS.rival_distance * best.baseline:
        return best
    # Flat ground fits two motions alike. Cameras mostly face the ground, so the one with less slant is the likelier.
    best = min(close, key=lambda each: each.slant)
    return None if can_wait and best.baseline < OPTIONS.ample_baseline else best


def _adjust(later_from_first: Array, xy: Array, sigma: float) -> _Solution | None:
    """Bundle-adjust one motion over all the views, `xy` (views, n, 2)."""
    inverse_depth = triangulate(later_from_first, xy[0], xy[-1])
    near_line = np.abs(epipolar_errors(later_from_first, xy[0], xy[-1])) < OPTIONS.gate_sigmas * sigma
    fitting = (inverse_depth > 0) & near_line
    if fitting.sum() < OPTIONS.min_tracks:
        return None
    bundle = _make_bundle(later_from_first, xy[:, fitting], inverse_depth[fitting], sigma)
    errors = np.full(len(inverse_depth), np.inf)
    errors[fitting] = np.linalg.norm(bundle.solve(OPTIONS.iterations).reshape(-1, len(xy)), axis=1)
    inverse_depth[fitting] = bundle.points["value"][:, 2]
    errors[inverse_depth <= 0] = np.inf
    inliers = errors < OPTIONS.inlier_sigmas
    if inliers.sum() < OPTIONS.min_tracks:
        return None

    typical, motion = median(inverse_depth[inliers]), bundle.poses["rig_from_world"][-1].copy()
    motion[:3, 3] *= typical
    inverse_depth /= typical
    slant = np.linalg.norm(interpolate_depth(xy[0, inliers], inverse_depth[inliers], np.zeros((1, 2))).tilt)
    cost = np.log1p(np.minimum(errors, OPTIONS.inlier_sigmas) ** 2).sum()
    return _Solution(float(cost), motion, inverse_depth, inliers, float(slant))


def _make_bundle(later_from_first: Array, xy: Array, inverse_depth: Array, sigma: float) -> Bundle:
    """In the first view's frame, at a median range of 1. Weak priors on the points hold that scale."""
    (views, count, _), typical = xy.shape, median(inverse_depth)
    points = make_points(np.repeat(np.arange(count), views), count)
    points["value"] = points["prior"] = np.column_stack([xy[0], inverse_depth / typical])
    points["prior_weight"] = 1.0
    observations = make_observations(np.zeros(count * views), 0, xy.swapaxes(0, 1).reshape(-1, 2), sigma)

    poses = np.zeros(views, POSE)
    poses["rig_from_world"], poses["camera_from_rig"], poses["unknown"] = np.eye(4), np.eye(4), np.arange(views) - 1
    poses["rig_from_world"][-1] = later_from_first
    poses["rig_from_world"][-1, :3, 3] *= typical
    cloud, at_first = homogeneous(xy[0], inverse_depth / typical), RigState(np.eye(4), np.eye(4), np.zeros(6))
    for view in range(1, views - 1):
        seen = observations[view::views].copy()
        rough = refine_pose(at_first, cloud, seen, OPTIONS.rough_loss_sigmas).rig_state
        poses["rig_from_world"][view] = refine_pose(rough, cloud, seen).rig_state.rig_from_world
    return Bundle(poses, points, np.eye(4)[None], observations, np.tile(np.arange(views), count))
