"""Keyframes and new landmarks. A partner camera gives them depth at once; without one, the next frames do."""

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.backend.pose_graph import resize_segment
from bathyscope.frontend.corners import find_corners, make_landmarks
from bathyscope.frontend.ground import FEWEST_POINTS, Guess, guess_ground
from bathyscope.frontend.prediction import predict
from bathyscope.frontend.stereo import Partner, Stereo, by_preference, confirm
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import SIGHTING, has_depth, move, sightings_of, without_delay
from bathyscope.geometry.poses import adjoint, invert
from bathyscope.geometry.robust import median
from bathyscope.odometry.cameras import Cameras
from bathyscope.odometry.fix import Fix
from bathyscope.odometry.mounts import Mounts
from bathyscope.odometry.tracker import RETRACK_FRAMES, novelty
from bathyscope.settings import Settings

NEW_VIEW = 0.16  # the share of a picture that must be new for a keyframe
NEW_VIEW_ON_MAPPED_GROUND = 0.3
OLDEST_FRAMES = 45  # a keyframe whose tracks have halved is replaced after this long, even while hovering
ANCHOR_SIGMA_PX = 0.12
FEWEST_TO_START = 30
SEED_DOUBT = 0.12  # the least that a guessed depth is doubted by, as a share


class Mapper:
    def __init__(self, map_: Map, cameras: Cameras, mounts: Mounts, settings: Settings) -> None:
        self._map, self._cameras, self._mounts, self._settings = map_, cameras, mounts, settings
        self._stereo = Stereo(settings.stereo_prior)
        self._most_inliers = 0  # since the last keyframe

    def tie(self, fix: Fix, near: int) -> bool:
        """Tie a frame to the nearest keyframe around `near`. True if it should be a keyframe itself."""
        map_ = self._map
        linked = map_.around([near], hops=1)
        novelties = novelty(map_, linked, invert(fix.stance.camera_from_world), fix.view)
        fix.tie(map_, int(linked[novelties.argmin()]))
        exploring = fix.keyframe == len(map_.keyframes) - 1
        self._most_inliers = max(self._most_inliers, len(fix.sightings))
        if novelties.min() > (NEW_VIEW if exploring else NEW_VIEW_ON_MAPPED_GROUND):
            return True
        stale = fix.prepared.index - map_.keyframes["frame"][-1] > OLDEST_FRAMES and len(fix.sightings) < 60
        return len(fix.sightings) < self._most_inliers / 2 and bool(novelties.min() > NEW_VIEW / 3 or stale)

    def extend(self, fix: Fix, step_covariance: Array) -> None:
        """Make a keyframe of a tracked frame."""
        parent = fix.keyframe
        self._add_keyframe(fix, int(self._map.keyframes["segment"][parent]))
        self._map.hang(fix.keyframe, parent, step_covariance)
        self._map.keyframes["range"][fix.keyframe] = self._map.keyframes["range"][parent]
        self._map.add_sightings(fix.keyframe, fix.sightings)
        self._regain_scale(fix)
        self._fill(fix, fix.sightings)

    def begin(self, fix: Fix, known: tuple[Array, Array] | None = None) -> bool:
        """Begin a segment: from stereo, or from the `known` pixels and nearnesses that one camera has worked out."""
        map_ = self._map
        if known is None and not self._cameras.partners(fix.prepared, fix.view, fix.stance):
            return False
        self._add_keyframe(fix, int(map_.keyframes["segment"].max(initial=-1)) + 1)
        seen = np.zeros(0, SIGHTING)
        if known is not None:
            seen = self.plant(fix, known[0], Guess(known[1], 0.03 * known[1], np.zeros((len(known[1]), 2)), True))
        self._fill(fix, seen)
        if has_depth(map_.landmarks, map_.seen_by([fix.keyframe])).sum() < FEWEST_TO_START and known is None:
            map_.retract()
            return False
        return True

    def plant(self, fix: Fix, pixels: Array, guess: Guess | None, known: Array | None = None) -> Array:
        """Anchor landmarks at whole pixels of a keyframe, and return its own sightings of them.

        The partner cameras also look for the landmarks that the keyframe has `known` sightings of.
        """
        map_, view = self._map, fix.view
        ids = map_.add_landmarks(make_landmarks(view, pixels, fix.keyframe))
        sigma = ANCHOR_SIGMA_PX / view.lens.focal_px
        own = sightings_of(ids, view.camera, map_.landmarks["ray"][ids], sigma, view.delays_s(pixels))
        everything = own if known is None else np.concatenate([known, own])
        for _ in range(3):
            partners = self._cameras.partners(fix.prepared, view, fix.stance)
            theirs = self._triangulate(fix, own, everything, partners, guess)
            both = np.concatenate([everything, theirs])
            later = [each.view for each in partners if each.view.camera > view.camera and known is not None]
            turned = [self._mounts.review(fix.keyframe, both, view, other) for other in later]
            if not any(turned):
                break
        if not all(self._mounts.trusts(each.view.camera) for each in partners):
            partners = [each for each in partners if self._mounts.trusts(each.view.camera)]
            theirs = self._triangulate(fix, own, everything, partners, guess)
        map_.keyframes["stereo"][fix.keyframe] |= len(theirs) >= FEWEST_TO_START
        map_.add_sightings(fix.keyframe, np.concatenate([own, theirs]))
        return own

    def guess(self, fix: Fix, ids: Array, rays: Array) -> Guess | None:
        """The ground on these rays of a frame, from those of the landmarks `ids` that have a depth."""
        known = has_depth(self._map.landmarks, ids)
        local = move(
            fix.stance.camera_from_world, self._map.points(ids[known] if known.sum() >= FEWEST_POINTS else ids)
        )
        local = local[local[:, 2] > 0]
        if len(local) < FEWEST_POINTS:
            return None
        return guess_ground(local[:, :2] / local[:, 2:3], local[:, 3] / local[:, 2], rays)

    def _add_keyframe(self, fix: Fix, segment: int) -> None:
        mounts = self._cameras.camera_from_rig
        keyframe = self._map.add_keyframe(fix.prepared.index, fix.view.camera, fix.world_from_rig, mounts)
        row = self._map.keyframes[keyframe]
        row["segment"], row["velocity"] = segment, fix.stance.velocity
        fix.tie(self._map, keyframe)
        fix.is_keyframe, self._most_inliers = True, 0

    def _fill(self, fix: Fix, seen: Array) -> None:
        """Put a new landmark in every empty cell."""
        map_, lens = self._map, fix.view.lens
        taken = lens.pixels(seen["ray"])
        cells = round(self._settings.features / np.clip(fix.share + 0.1, 0.5, 1))  # more, where fewer will last
        pixels = find_corners(fix.view, cells, taken[np.isfinite(taken[:, 0])])
        self.plant(fix, pixels, self.guess(fix, seen["landmark"].astype(np.int64), lens.rays(pixels)), seen)
        ids = map_.seen_by([fix.keyframe])
        sure = has_depth(map_.landmarks, ids)
        local = move(fix.stance.camera_from_world, map_.points(ids[sure] if sure.any() else ids))
        if len(local):
            map_.keyframes["range"][fix.keyframe] = max(median(local[:, 2] / local[:, 3]), 1e-3)

    def _triangulate(
        self, fix: Fix, own: Array, everything: Array, partners: list[Partner], guess: Guess | None
    ) -> Array:
        """Depth for the new landmarks `own`, and the partners' sightings of `everything`."""
        landmarks, anchors, ids = self._map.landmarks, self._map.world_from_anchor, own["landmark"].astype(np.int64)
        partners = by_preference(partners, median(guess.nearness) if guess else None)
        vague = np.full(len(ids), partners[0].nearness_at(0.05) if partners else 1.0)
        self._seed(fix, own, guess or Guess(vague, vague, np.zeros((len(ids), 2))))
        if not partners:
            return np.zeros(0, SIGHTING)
        older = everything["landmark"][: len(everything) - len(own)].astype(np.int64)
        found = self._stereo.measure(landmarks, ids, anchors, fix.view, partners[0], guess)
        theirs = [confirm(landmarks, older, anchors, partner)[1] for partner in partners]
        for third in partners[1:]:
            found, also = self._third_view(found, third)
            theirs.append(also)
        unmatched = ~np.isin(ids, found["landmark"])
        guess = guess or self.guess(fix, found["landmark"].astype(np.int64), own["ray"].astype(float))
        if guess:
            self._seed(
                fix, own[unmatched], Guess(guess.nearness[unmatched], guess.sigma[unmatched], guess.tilt[unmatched])
            )
        if len(found) >= max(FEWEST_POINTS, len(ids) / 4):
            # What the partner should see and does not is likely a fish, and one that swims along the epipolar line
            # would pass for ground at some other depth.
            visible = predict(landmarks, ids[unmatched], anchors, partners[0].view, partners[0].stance)["visible"]
            landmarks["missed"][ids[unmatched][visible]] = RETRACK_FRAMES + 1
        return np.concatenate([found, *theirs])

    def _third_view(self, found: Array, third: Partner) -> tuple[Array, Array]:
        """A match that the third camera should see, and does not, is a mismatch: unless that camera sees little."""
        landmarks, anchors, ids = self._map.landmarks, self._map.world_from_anchor, found["landmark"].astype(np.int64)
        _, also = confirm(landmarks, ids, anchors, third)
        visible = predict(landmarks, ids, anchors, third.view, third.stance)["visible"]
        refuted = visible & ~np.isin(ids, also["landmark"])
        return found[~refuted] if refuted.sum() < len(also) else found, also

    def _seed(self, fix: Fix, own: Array, guess: Guess) -> None:
        landmarks, ids = self._map.landmarks, own["landmark"]
        velocity = adjoint(fix.stance.camera_from_rig) @ fix.stance.velocity
        landmarks["ray"][ids] = without_delay(own["ray"], guess.nearness, own["delay_s"], velocity)
        landmarks["nearness"][ids], landmarks["tilt"][ids], landmarks["missed"][ids] = guess.nearness, guess.tilt, 0
        landmarks["nearness_sigma"][ids] = np.maximum(guess.sigma, SEED_DOUBT * guess.nearness * (not guess.measured))

    def _regain_scale(self, fix: Fix) -> None:
        """A segment that one camera began takes its true size from the first stereo pair."""
        map_ = self._map
        segment = map_.keyframes["segment"] == map_.keyframes["segment"][fix.keyframe]
        if map_.keyframes["stereo"][segment].any():
            return
        for partner in self._cameras.partners(fix.prepared, fix.view, fix.stance)[:1]:
            trial = make_landmarks(fix.view, find_corners(fix.view, self._settings.features, np.zeros((0, 2))), 0)
            trial["nearness"] = trial["nearness_sigma"] = partner.nearness_at(0.05)
            anchor = invert(fix.stance.camera_from_world)[None]
            found = self._stereo.measure(trial, np.arange(len(trial)), anchor, fix.view, partner, None)["landmark"]
            guess = self.guess(fix, fix.ids, trial["ray"][found])
            if guess and len(found) >= max(FEWEST_TO_START, len(trial) / 3):
                resize_segment(map_, fix.keyframe, median(guess.nearness / trial["nearness"][found]))
                map_.metric |= bool(segment[0])
                fix.follow(map_)
