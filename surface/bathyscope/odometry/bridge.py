"""When flow fails: the pose from descriptors alone, however far the rig has jumped or turned."""

from dataclasses import dataclass, replace

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.frontend.corners import cell_px, first_in_each_cell, has_room
from bathyscope.frontend.ground import groundness
from bathyscope.frontend.motion import Fit, refine
from bathyscope.frontend.quads import Features, closed_circles, describe, pair_stereo, pair_up
from bathyscope.frontend.view import Stance, View
from bathyscope.geometry.alignment import pose_from_clouds, pose_from_rays
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import homogeneous, move, ray_by_nearness, sightings_of, widened
from bathyscope.geometry.poses import invert
from bathyscope.geometry.robust import median
from bathyscope.geometry.two_view import lifted, possible_motions, triangulate
from bathyscope.odometry.cameras import Cameras, Prepared
from bathyscope.odometry.fix import Fix
from bathyscope.odometry.planter import Planter

FEWEST_INLIERS = 12
SIGMA_PX = 0.7
TOLERANCE_PX = 3.0
GUESSED_TOLERANCE_PX = 12.0  # for points whose depth is only guessed


@dataclass(frozen=True, eq=False)
class Crossing:
    stance: Stance
    pixels: Array  # whole pixels of the earlier picture that matched
    sightings: Array  # of those, in the later one


@dataclass(frozen=True, eq=False)
class _Side:
    """One frame set's features, and their stereo matches if it has a partner camera."""

    own: Features
    other: Features | None
    partner: Array
    nearness: Array

    def points(self, rows: Array) -> Array:
        return np.asarray(lifted(self.own.rays[rows]) / self.nearness[rows, None])


class Bridge:
    def __init__(self, map_: Map, cameras: Cameras, planter: Planter, descriptor: str) -> None:
        self._map, self._cameras, self._planter, self._descriptor = map_, cameras, planter, descriptor

    def cross(self, last: Fix, prepared: Prepared, view: View) -> Crossing | None:
        onward = pair_up(describe(last.view, self._descriptor), describe(view, self._descriptor))
        rows = np.flatnonzero(onward >= 0)
        if len(rows) < FEWEST_INLIERS:
            return None
        still = self._cameras.stance(view, last.world_from_rig, last.stance.velocity)
        before, after = self._side(last.prepared, last.view, last.stance), self._side(prepared, view, still)
        ids = self._map.seen_by([last.keyframe]) if last.is_keyframe else last.ids
        guess = self._planter.guess(last, ids, before.own.rays[rows])
        if guess is None:
            return None
        focal_px, measured = view.lens.focal_px, np.isfinite(before.nearness[rows])
        nearness = np.where(measured, before.nearness[rows], guess.nearness)
        doubt = np.where(measured, 0.02 * nearness, np.maximum(guess.sigma, 0.05 * nearness))
        local, rays = homogeneous(before.own.rays[rows], nearness), after.own.rays[onward[rows]]
        points = local[:, :3] / local[:, 3:]

        motions = [pose_from_rays(points[measured], rays[measured], TOLERANCE_PX / focal_px)]
        if before.other and after.other:
            quads = closed_circles(onward, before.partner, after.partner, pair_up(before.other, after.other))
            clouds = before.points(np.flatnonzero(quads)), after.points(onward[quads])
            motions.insert(0, pose_from_clouds(*clouds, TOLERANCE_PX / focal_px))
        ground = self._planter.guess(last, last.ids, before.own.rays[rows])
        votes = groundness(nearness, ground.nearness if ground else nearness)
        deepest = measured & (votes == 1)  # a school may hold most of the matches, but not these
        motions.append(pose_from_rays(points[deepest], rays[deepest], TOLERANCE_PX / focal_px))
        motions.append(pose_from_rays(points, rays, GUESSED_TOLERANCE_PX / focal_px))
        if measured.sum() < len(rows) / 2:  # the guessed depths may be too poor for P3P, yet good enough for a scale
            motions += _sized(possible_motions(local[:, :2], rays, SIGMA_PX * 2 / focal_px), local, rays)

        pixels = after.own.pixels[onward[rows]]
        sightings = sightings_of(rows, view.camera, rays, SIGMA_PX / focal_px, view.delays_s(pixels))
        fits = [_fit(last, still, motion, local, doubt, sightings) for motion in motions if motion is not None]
        # Flat ground fits two motions alike. Of those, the one that tilts the camera less is the likelier.
        axis = last.stance.camera_from_world[2, :3]
        scores = [(votes + 0.05)[fit.inliers].sum() * (2 + fit.stance.camera_from_world[2, :3] @ axis) for fit in fits]
        best = fits[int(np.argmax(scores))] if fits else None
        if best is None:
            return None
        origins = np.rint(before.own.pixels[rows])
        distinct = np.flatnonzero(best.inliers)
        distinct = distinct[first_in_each_cell(origins[distinct], 4.0)]  # one corner may have several descriptors
        if len(distinct) < max(FEWEST_INLIERS, len(rows) / 8):
            return None
        chosen = distinct[has_room(last.view, origins[distinct])]
        chosen = chosen[first_in_each_cell(origins[chosen], cell_px(view, 1200))]
        velocity = last.velocity_to(best.stance.rig_from_world, prepared.frame.t_ns)
        return Crossing(replace(best.stance, velocity=velocity), origins[chosen], sightings[chosen])

    def _side(self, prepared: Prepared, view: View, stance: Stance) -> _Side:
        own = describe(view, self._descriptor)
        for partner in self._cameras.partners(prepared, view, stance)[:1]:
            other = describe(partner.view, self._descriptor)
            other_from_own = partner.stance.camera_from_rig @ invert(stance.camera_from_rig)
            return _Side(own, other, *pair_stereo(own, other, other_from_own, view.lens.focal_px))
        return _Side(own, None, np.full(len(own.rays), -1), np.full(len(own.rays), np.nan))


def _sized(motions: list[Array], local: Array, rays: Array) -> list[Array]:
    for motion in motions:
        motion[:3, 3] *= median(triangulate(motion, local[:, :2], rays) / local[:, 3])
    return motions


def _fit(last: Fix, still: Stance, after_from_before: Array, local: Array, doubt: Array, sightings: Array) -> Fit:
    """Refine a motion on all the matches. One of doubtful depth counts only across its epipolar line."""
    points = move(invert(last.stance.camera_from_world), local)
    for width in (6.0, 2.0, 2.0):
        camera_from_world = after_from_before @ last.stance.camera_from_world
        stance = replace(still, rig_from_world=invert(still.camera_from_rig) @ camera_from_world)
        slide = ray_by_nearness(move(after_from_before, local), after_from_before[:, 3]) * doubt[:, None]
        fit = refine(stance, points, widened(sightings, slide[:, :, None]), width)
        after_from_before = fit.stance.camera_from_world @ invert(last.stance.camera_from_world)
    return fit
