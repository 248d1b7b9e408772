"""One camera's start: wait for parallax, then choose among the motions that two views allow by a third."""

from dataclasses import dataclass

import numpy as np

from bathyscope.backend.bundle import POSE, Bundle, make_points
from bathyscope.frontend import flow
from bathyscope.frontend.corners import cell_px, find_corners, first_in_each_cell, has_room
from bathyscope.frontend.ground import guess_ground
from bathyscope.frontend.motion import refine
from bathyscope.frontend.quads import describe, pair_up
from bathyscope.frontend.view import Stance, View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import homogeneous, sightings_of
from bathyscope.geometry.robust import median
from bathyscope.geometry.two_view import epipolar_errors, possible_motions, triangulate, unrotated_parallax
from bathyscope.odometry.cameras import Prepared
from bathyscope.settings import Settings

FEWEST_TRACKS = 30
SIGMA_PX = 0.4
LEAST_PARALLAX_PX = 2.0  # beyond what a rotation explains
LEAST_PARALLAX_OVER_MISS = 10.0
LEAST_BASELINE = 0.06  # as a share of the range
AMPLE_BASELINE = 0.2  # waiting longer than this will not tell two motions apart
CLEAR_MARGIN = 1.3  # of a rival's cost over the best


@dataclass(frozen=True, eq=False)
class Start:
    """Lengths are in units of the first view's median range."""

    prepared: Prepared  # the first view's
    view: View
    pixels: Array
    nearness: Array
    later_from_first: Array
    later_rays: Array


@dataclass(frozen=True, eq=False)
class _Solution:
    cost: float
    later_from_first: Array
    nearness: Array
    inliers: Array
    slant: float  # of the ground against the picture


class Starter:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._first: tuple[Prepared, View] | None = None
        self._previous: View | None = None
        self._tracks = np.zeros((0, 0, 2))  # by view, the pixels of the corners that are left
        self._began_with = 0

    def offer(self, prepared: Prepared, view: View) -> Start | None:
        if self._first and self._first[1].lens is view.lens and self._previous:
            following = self._follow(self._previous, view)
            if not following:
                self._match(self._first[1], view)
            self._previous, count = view, self._tracks.shape[1]
            can_wait = following and count > self._began_with / 2
            start = self._solve(*self._first, can_wait) if count >= FEWEST_TRACKS else None
            if start or (following and count > self._began_with / 3):
                return start
        self._first, self._previous = (prepared, view), view
        self._tracks = find_corners(view, self._settings.features)[None]
        self._began_with = self._tracks.shape[1]
        return None

    def _follow(self, previous: View, view: View) -> bool:
        pixels, tracks = self._tracks[-1], self._tracks
        guesses = 2 * pixels - tracks[-2] if len(tracks) > 1 else pixels
        unwarped = np.tile([1.0, 0, 0, 1], (len(pixels), 1))
        for wide in (len(tracks) == 1, True):
            places, held = flow.follow(previous, view, pixels, guesses, unwarped, wide, finest=0)
            held &= np.isfinite(view.lens.rays(places)[:, 0])
            if held.sum() >= max(FEWEST_TRACKS, 0.4 * len(pixels)):
                # While hovering, the views between the first and the last say nothing new.
                moved = len(tracks) < 3 or median(np.hypot(*(pixels - tracks[-2]).T)) > 4
                self._tracks = np.concatenate([tracks if moved else tracks[:-1], places[None]])[:, held]
                return True
        return False

    def _match(self, first: View, view: View) -> None:
        before, after = describe(first, self._settings.descriptor), describe(view, self._settings.descriptor)
        partner = pair_up(before, after)
        rows = np.flatnonzero((partner >= 0) & has_room(first, np.rint(before.pixels)))
        rows = rows[first_in_each_cell(before.pixels[rows], cell_px(view, 8 * self._settings.features))]
        origins = np.rint(before.pixels[rows])
        self._tracks = np.stack([origins, after.pixels[partner[rows]] + origins - before.pixels[rows]])

    def _solve(self, prepared: Prepared, view: View, can_wait: bool) -> Start | None:
        lens, views = view.lens, sorted({0, len(self._tracks) // 2, len(self._tracks) - 1})
        rays = np.array([lens.rays(self._tracks[n]) for n in views])
        pixels, rays = self._tracks[0][np.isfinite(rays).all((0, 2))], rays[:, np.isfinite(rays).all((0, 2))]
        parallax = unrotated_parallax(rays[0], rays[-1]) if len(pixels) >= FEWEST_TRACKS else 0.0
        if parallax * lens.focal_px < LEAST_PARALLAX_PX:
            return None
        motions = possible_motions(rays[0], rays[-1], 1 / lens.focal_px)
        tried = [each for motion in motions if (each := _adjust(motion, rays, SIGMA_PX / lens.focal_px))]
        if not tried:
            return None
        best = min(tried, key=lambda each: each.cost)
        close = [each for each in tried if each.cost < CLEAR_MARGIN * best.cost]
        course, baseline = best.later_from_first[:3, 3], np.linalg.norm(best.later_from_first[:3, 3])
        if any(np.linalg.norm(each.later_from_first[:3, 3] - course) > 0.3 * baseline for each in close):
            best = min(close, key=lambda each: each.slant)  # of flat ground's two motions, cameras face the ground
            if can_wait and np.linalg.norm(best.later_from_first[:3, 3]) < AMPLE_BASELINE:
                return None
        # Tracks that have merely drifted, as while turning on the spot, miss every motion by about their parallax.
        misses = np.abs(epipolar_errors(best.later_from_first, rays[0], rays[-1]))
        if parallax < LEAST_PARALLAX_OVER_MISS * np.quantile(misses, 0.3):
            return None
        kept = best.inliers
        if np.linalg.norm(best.later_from_first[:3, 3]) < LEAST_BASELINE or kept.sum() < FEWEST_TRACKS:
            return None
        return Start(prepared, view, pixels[kept], best.nearness[kept], best.later_from_first, rays[-1, kept])


def _adjust(later_from_first: Array, rays: Array, sigma: float) -> _Solution | None:
    """Bundle-adjust one motion over all the views, `rays` (views, n, 2)."""
    nearness = triangulate(later_from_first, rays[0], rays[-1])
    fitting = (nearness > 0) & (np.abs(epipolar_errors(later_from_first, rays[0], rays[-1])) < 8 * sigma)
    if fitting.sum() < FEWEST_TRACKS:
        return None
    views, count, typical = len(rays), int(fitting.sum()), median(nearness[fitting])
    poses, points = np.zeros(views, POSE), make_points(np.repeat(np.arange(count), views), count)
    poses["rig_from_world"], poses["camera_from_rig"], poses["unknown"] = (
        later_from_first,
        np.eye(4),
        np.arange(views) - 1,
    )
    poses["rig_from_world"][:, :3, 3] *= typical
    poses["rig_from_world"][0] = np.eye(4)
    points["value"] = points["prior"] = np.column_stack([rays[0, fitting], nearness[fitting] / typical])
    points["prior_weight"] = 1.0
    sightings = sightings_of(np.zeros(count * views), 0, rays[:, fitting].swapaxes(0, 1).reshape(-1, 2), sigma)
    for view in range(1, views - 1):
        cloud, still = (
            homogeneous(points["value"][:, :2], points["value"][:, 2]),
            Stance(np.eye(4), np.eye(4), np.zeros(6)),
        )
        rough = refine(still, cloud, sightings[view::views].copy(), width=100.0).stance
        poses["rig_from_world"][view] = refine(rough, cloud, sightings[view::views].copy()).stance.rig_from_world
    bundle = Bundle(poses, points, np.eye(4)[None], sightings, np.tile(np.arange(views), count))
    errors = np.full(len(nearness), np.inf)
    errors[fitting] = np.linalg.norm(bundle.solve(8).reshape(count, views), axis=1)
    nearness[fitting] = bundle.points["value"][:, 2]
    errors[nearness <= 0] = np.inf
    inliers = errors < 3
    if inliers.sum() < FEWEST_TRACKS:
        return None
    typical, motion = median(nearness[inliers]), bundle.poses["rig_from_world"][-1].copy()
    motion[:3, 3] *= typical
    slant = np.linalg.norm(guess_ground(rays[0, inliers], nearness[inliers] / typical, np.zeros((1, 2))).tilt)
    return _Solution(
        float(np.log1p(np.minimum(errors, 3) ** 2).sum()), motion, nearness / typical, inliers, float(slant)
    )
