"""Locate a frame against the map nearby: flow gives a rough pose, and the landmarks' own patches the exact one."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.frontend import flow
from bathyscope.frontend.corners import cell_px, first_in_each_cell
from bathyscope.frontend.ground import groundness
from bathyscope.frontend.matching import learn_tilts, loosened, match
from bathyscope.frontend.motion import consensus, refine
from bathyscope.frontend.prediction import predict
from bathyscope.frontend.view import Stance, View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import TRUSTED_AFTER, has_depth, sightings_of, widened
from bathyscope.geometry.robust import CAUCHY_SIGMAS
from bathyscope.odometry.cameras import Cameras, Prepared
from bathyscope.odometry.fix import Fix
from bathyscope.settings import Settings

FEWEST_INLIERS = 15
FEWEST_TRACKS = 8
FLOW_TRACKS = 24
FLOW_SIGMA_PX = 0.5
RETRACK_FRAMES = 5
LOCAL_KEYFRAMES = 7
PLAIN_INLIERS = 22
PLAIN_SHARE = 0.55  # of what is usually found; ground that merely looks alike gives far less
USUAL = 0.8
HOLDING_SUPPORT = 12.0
BETWEEN_FISH_PX = 8.0
LEAST_SHARE = 0.3  # a wrong pose finds up to a fifth by chance
LEAST_FILTERED_DOUBT = 0.015  # of a depth that rests on tracked poses alone, until an adjustment has seen it


class Tracker:
    def __init__(self, map_: Map, cameras: Cameras, settings: Settings) -> None:
        self._map, self._cameras, self._settings = map_, cameras, settings
        self._local: tuple[tuple[int, ...], Array] = (), np.zeros(0, np.int64)
        self.usual_share, self._learned = 1.0, 0

    def follow(
        self, last: Fix, prepared: Prepared, view: View, usable: Callable[[], bool] = lambda: True
    ) -> Fix | None:
        """The best of several rough poses, tried until one finds about as many landmarks as usual."""
        ids, best = self.local_landmarks(last.keyframe, last.view), None
        for stance, radius_px in self._rough_poses(last, prepared.frame.t_ns, view, ids, usable):
            if stance is not None:
                stance = replace(stance, velocity=last.velocity_to(stance.rig_from_world, prepared.frame.t_ns))
                best = better(best, self.settle(prepared, view, stance, ids, radius_px))
            if best and self.holds(best) and best.share >= USUAL * self.usual_share:
                break
        return best

    def _rough_poses(
        self, last: Fix, t_ns: int, view: View, ids: Array, usable: Callable[[], bool]
    ) -> Iterator[tuple[Stance | None, float]]:
        """Each with how far from it to search. Narrow windows come first, so that fast movers drop out."""
        coasted = self._cameras.stance(view, last.coast(t_ns), last.stance.velocity)
        yield self._by_flow(last, view, coasted, ids, wide=False), 0.0
        yield self._by_flow(last, view, coasted, ids, wide=True), 0.0
        if usable():
            yield coasted, BETWEEN_FISH_PX  # flow's coarse patches are too large for the gaps in a school
            still = self._cameras.stance(view, last.world_from_rig, last.stance.velocity)
            yield self._by_flow(last, view, still, ids, wide=True), 0.0

    def is_plain(self, fix: Fix) -> bool:
        """Whether the pictures leave no doubt of this pose."""
        return len(fix.sightings) >= PLAIN_INLIERS and fix.share >= PLAIN_SHARE * self.usual_share

    def holds(self, fix: Fix) -> bool:
        """Enough for a frame that follows another: many landmarks may be hidden, if trusted ones are in place."""
        return self.is_plain(fix) or fix.support >= HOLDING_SUPPORT

    def settle(self, prepared: Prepared, view: View, stance: Stance, ids: Array, radius_px: float = 0.0) -> Fix | None:
        """The exact pose near `stance`, if enough of the landmarks `ids` are there to be found."""
        fix = self.measure(prepared, view, stance, ids, radius_px)
        if fix and (radius_px or fix.share < USUAL * self.usual_share):  # the rough pose may have been off at one side
            fix = better(fix, self.measure(prepared, view, fix.stance, ids))
        return (
            fix
            if fix and len(fix.sightings) >= FEWEST_INLIERS and fix.share >= LEAST_SHARE * self.usual_share
            else None
        )

    def measure(
        self,
        prepared: Prepared,
        view: View,
        stance: Stance,
        ids: Array,
        radius_px: float = 0.0,
        fallback: Array | None = None,
    ) -> Fix | None:
        """Match the landmarks and fit a pose. `fallback` sightings stand in where their patches are not found."""
        landmarks = self._map.landmarks
        predictions = predict(landmarks, ids, self._map.world_from_anchor, view, stance)
        predictions = predictions[self._choose(predictions, prepared, view, fallback)]
        matches, sightings = match(landmarks, predictions, view, radius_px=radius_px)
        if fallback is not None:
            _fill_in(landmarks, predictions, matches, sightings, fallback)
        found = np.flatnonzero(matches["score"] > 0)
        if len(found) < FEWEST_TRACKS:
            return None
        points, loose = predictions["world"][found], loosened(sightings[found], matches[found])
        votes = _votes(landmarks, predictions["landmark"], predictions["nearness"])
        if radius_px:
            rough = widened(loose, np.eye(2)[None] * FLOW_SIGMA_PX / view.lens.focal_px)
            stance = consensus(stance, points, rough, votes[found])
        fit = refine(stance, points, loose)
        found, sought = found[fit.inliers], predictions["landmark"]
        expected = votes * np.where(landmarks["missed"][sought], 0.1, 1.0)
        likeness = np.clip((matches["score"][found] - 0.5) / 0.35, 0.2, 1)  # the next ripple matches too, but poorly
        share, support = float(expected[found] @ likeness / expected.sum()), float(votes[found] @ likeness)
        merit = float(votes[found] * likeness @ (1 / (1 + (fit.errors[fit.inliers] / CAUCHY_SIGMAS) ** 2)))
        return Fix(
            prepared, view, fit.stance, fit.covariance, sightings[found], matches[found], sought, share, support, merit
        )

    def learn(self, fix: Fix) -> None:
        """Landmarks earn trust by staying still. Those that are still only bearings learn their depth."""
        landmarks, ids, matches = self._map.landmarks, fix.ids, fix.matches
        if not len(ids):
            return
        self._learned += 1
        self.usual_share += (fix.share - self.usual_share) / min(self._learned + 1, 10)
        landmarks["missed"][fix.sought] += 1
        landmarks["missed"][ids] = 0
        landmarks["seen"][ids] += 1
        learn_tilts(landmarks, ids, matches)
        nearness, sigma = landmarks["nearness"][ids], landmarks["nearness_sigma"][ids]
        doubt = np.hypot(2 * matches["nearness_sigma"], LEAST_FILTERED_DOUBT * nearness)
        surer = doubt < 0.8 * sigma
        gain = sigma[surer] ** 2 / (sigma[surer] ** 2 + doubt[surer] ** 2)
        filtered = nearness[surer] + gain * (matches["nearness"][surer] - nearness[surer])
        landmarks["nearness"][ids[surer]] = np.maximum(filtered, 1e-6)
        landmarks["nearness_sigma"][ids[surer]] = doubt[surer] * np.sqrt(gain)

    def local_landmarks(self, keyframe: int, view: View) -> Array:
        map_ = self._map
        key = keyframe, len(map_.keyframes), len(map_.landmarks), len(map_.sightings[keyframe])
        if key != self._local[0]:
            linked = map_.around([keyframe], hops=2)
            order = np.argsort(novelty(map_, linked, map_.world_from_anchor[keyframe], view), kind="stable")
            self._local = key, map_.seen_by(linked[order[:LOCAL_KEYFRAMES]])
        return self._local[1]

    def _choose(self, predictions: Array, prepared: Prepared, view: View, also: Array | None) -> Array:
        """Rows worth seeking: spread over the picture, and the most trusted first."""
        rows = np.flatnonzero(predictions["visible"])
        ids = predictions["landmark"][rows]
        seen, missed = self._map.landmarks["seen"][ids], self._map.landmarks["missed"][ids]
        wanted = missed == 0
        if self._settings.retracking:  # what was once trusted is still tried now and then, long after it was lost
            now_and_then = (seen >= TRUSTED_AFTER) & ((ids + prepared.index) % RETRACK_FRAMES == 0)
            wanted = (missed <= RETRACK_FRAMES) | now_and_then
        rows = rows[wanted][np.lexsort((-np.minimum(seen, 10)[wanted], missed[wanted] > 0))]
        for side in (0.55, 0.8):  # old ground holds the landmarks of several passes, and needs the coarser grid
            rows = rows[first_in_each_cell(predictions["pixel"][rows], side * cell_px(view, self._settings.features))]
            if len(rows) * self.usual_share < 1.2 * self._settings.features:
                break
        if also is not None:
            rows = np.union1d(rows, np.flatnonzero(np.isin(predictions["landmark"], also["landmark"])))
        return rows

    def _by_flow(self, last: Fix, view: View, guess: Stance, ids: Array, wide: bool) -> Stance | None:
        landmarks, anchors = self._map.landmarks, self._map.world_from_anchor
        ids = np.union1d(last.ids, ids[landmarks["anchor"][ids] == last.keyframe]) if last.is_keyframe else last.ids
        before, after = (
            predict(landmarks, ids, anchors, last.view, last.stance),
            predict(landmarks, ids, anchors, view, guess),
        )
        rows = np.flatnonzero(before["visible"] & after["visible"])
        votes = _votes(landmarks, ids[rows], before["nearness"][rows])
        order = np.argsort(-votes, kind="stable")
        tracks = FLOW_TRACKS * (1 if np.count_nonzero(votes == 1) > 2 * FLOW_TRACKS and not wide else 3)
        order = order[first_in_each_cell(before["pixel"][rows[order]], cell_px(view, tracks))]
        before, after, votes = before[rows[order]], after[rows[order]], votes[order]

        warps = np.linalg.solve(before["warp"].reshape(-1, 2, 2), after["warp"].reshape(-1, 2, 2)).reshape(-1, 4)
        pixels, held = flow.follow(last.view, view, before["pixel"], after["pixel"], warps, wide)
        rays = view.lens.rays(pixels)
        held &= np.isfinite(rays[:, 0])
        if held.sum() < FEWEST_TRACKS:
            return None
        before, after, sigma = before[held], after[held], FLOW_SIGMA_PX / view.lens.focal_px
        sightings = sightings_of(after["landmark"], view.camera, rays[held], sigma, view.delays_s(pixels[held]))
        doubt = (after["slide"] - before["slide"]) * landmarks["nearness_sigma"][after["landmark"], None]
        sightings = widened(sightings, doubt[:, :, None])
        fit = refine(consensus(guess, after["world"], sightings, votes[held]), after["world"], sightings, width=2.0)
        return fit.stance if fit.inliers.sum() >= FEWEST_TRACKS else None


def better(one: Fix | None, other: Fix | None) -> Fix | None:
    return other if one is None or (other is not None and other.merit > one.merit) else one


def novelty(map_: Map, keyframes: Array, world_from_camera: Array, view: View) -> Array:
    """Roughly the share of a picture that each keyframe did not show."""
    apart = np.linalg.norm(map_.world_from_anchor[keyframes, :3, 2:] - world_from_camera[:3, 2:], axis=1)
    return np.asarray((apart[:, 0] + apart[:, 1] / map_.keyframes["range"][keyframes]) / view.lens.span)


def _votes(landmarks: Array, ids: Array, nearness: Array) -> Array:
    """A school may outnumber the seabed's corners, but it has earned no trust, and it swims in front."""
    known = has_depth(landmarks, ids)
    trusted = known & (landmarks["seen"][ids] >= TRUSTED_AFTER)
    among = nearness[trusted if np.count_nonzero(trusted) >= FEWEST_TRACKS else known]
    return np.where(trusted, 1.0, np.where(known, 0.3 * groundness(nearness, among), 0.05))


def _fill_in(landmarks: Array, predictions: Array, matches: Array, sightings: Array, fallback: Array) -> None:
    _, rows, theirs = np.intersect1d(predictions["landmark"], fallback["landmark"], return_indices=True)
    missing = matches["score"][rows] == 0
    rows, ids = rows[missing], predictions["landmark"][rows[missing]]
    sightings[rows] = fallback[theirs[missing]]
    doubt = predictions["slide"][rows] * landmarks["nearness_sigma"][ids, None]
    matches["loose_weight"][rows] = widened(sightings[rows], doubt[:, :, None])["weight"]
    matches["score"][rows], matches["nearness_sigma"][rows] = 0.5, np.inf
    matches["tilt"][rows], matches["tilt_sigma"][rows] = landmarks["tilt"][ids], landmarks["tilt_sigma"][ids]
