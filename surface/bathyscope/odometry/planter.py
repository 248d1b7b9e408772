"""New landmarks. A partner camera gives them depth at once; without one, the next frames do."""

import numpy as np

from bathyscope.backend.map import Map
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
from bathyscope.odometry.tracker import RETRACK_FRAMES

ANCHOR_SIGMA_PX = 0.12
FEWEST_STEREO = 30
SEED_DOUBT = 0.12  # the least that a guessed depth is doubted by, as a share
VAGUE_DISPARITY = 0.05  # of the picture's width: where to begin when nothing is known
TRIAL_CORNERS = 200


class Planter:
    def __init__(self, map_: Map, cameras: Cameras, mounts: Mounts, stereo_prior: str) -> None:
        self._map, self._cameras, self._mounts, self._stereo = map_, cameras, mounts, Stereo(stereo_prior)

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
            partners = self._cameras.partners(fix.prepared, view, fix.stance) if map_.is_sized(fix.keyframe) else []
            theirs = self._triangulate(fix, own, everything, partners, guess)
            both = np.concatenate([everything, theirs])
            later = [each.view for each in partners if each.view.camera > view.camera and known is not None]
            turned = [
                self._mounts.review(fix.keyframe, both, view, other, map_.landmarks["nearness"]) for other in later
            ]
            if not any(turned):
                break
        trusted = [each for each in partners if self._mounts.trusts(view.camera, each.view.camera)]
        if len(trusted) < len(partners):
            theirs = self._triangulate(fix, own, everything, trusted, guess)
        map_.keyframes["stereo"][fix.keyframe] |= len(theirs) >= FEWEST_STEREO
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

    def true_scale(self, fix: Fix) -> float | None:
        """By how much the map around a frame must grow to agree with that frame's stereo, if it has any."""
        view, anchor = fix.view, invert(fix.stance.camera_from_world)[None]
        for _ in range(3):
            partners = by_preference(self._cameras.partners(fix.prepared, view, fix.stance), None)
            if not partners:
                return None
            trial, other = make_landmarks(view, find_corners(view, TRIAL_CORNERS), 0), partners[0].view
            trial["nearness"] = trial["nearness_sigma"] = partners[0].nearness_at(VAGUE_DISPARITY)
            theirs = self._stereo.measure(trial, np.arange(len(trial)), anchor, view, partners[0], None)
            both = np.concatenate([sightings_of(np.arange(len(trial)), view.camera, trial["ray"], 1.0), theirs])
            if other.camera < view.camera or not self._mounts.review(
                fix.keyframe, both, view, other, trial["nearness"]
            ):
                break
        found = theirs["landmark"]
        guess = self.guess(fix, fix.ids, trial["ray"][found])
        if (
            guess
            and len(found) >= max(FEWEST_STEREO, len(trial) / 3)
            and self._mounts.trusts(view.camera, other.camera)
        ):
            return median(guess.nearness / trial["nearness"][found])
        return None

    def _triangulate(
        self, fix: Fix, own: Array, everything: Array, partners: list[Partner], guess: Guess | None
    ) -> Array:
        """Depth for the new landmarks `own`, and the partners' sightings of `everything`."""
        landmarks, anchors, ids = self._map.landmarks, self._map.world_from_anchor, own["landmark"].astype(np.int64)
        partners = by_preference(partners, median(guess.nearness) if guess else None)
        vague = np.full(len(ids), partners[0].nearness_at(VAGUE_DISPARITY) if partners else 1.0)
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
