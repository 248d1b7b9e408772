"""Has this ground been seen before? A guess by looks and geometry; the caller must still match the pictures."""

from dataclasses import dataclass

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.backend.vocabulary import Vocabulary, describe_patches
from bathyscope.geometry.alignment import pose_from_rays
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import has_depth

ALIKE = 0.8  # the least similarity of two descriptors of one corner
GROUP = 3  # keyframes are compared in groups of this many
TURN_BINS = 12
FEWEST_VOTES = 6
FEWEST_PAIRS = 8
CLUSTER_RADIUS = 0.2  # of a picture's side


@dataclass(frozen=True, eq=False)
class Place:
    keyframe: int
    camera_from_world: Array


class Places:
    def __init__(self, map_: Map) -> None:
        self._map, self._vocabulary, self._filed = map_, Vocabulary(), 0

    def file(self, before_keyframe: int) -> None:
        """Index the landmarks of keyframes that have had time to show which of them are sound."""
        landmarks = self._map.landmarks
        ids = np.arange(self._filed, len(landmarks))
        ids = ids[np.logical_and.accumulate(landmarks["anchor"][ids] < before_keyframe)]
        self._filed += len(ids)
        ids = ids[self._sound(ids)]
        if len(ids):
            self._vocabulary.add(ids, landmarks["anchor"][ids], describe_patches(landmarks["patch"][ids])[0])

    def recognise(self, patches: Array, rays: Array, span: float, focal_px: float, ignored: Array) -> list[Place]:
        """Up to two places that these patches, seen on these rays, may show. `ignored` keyframes do not count."""
        descriptors, directions = describe_patches(patches)
        votes, places = self._votes(descriptors, directions, ignored), []
        for _ in range(2):
            keyframe = int(votes.argmax())
            if votes[keyframe] < FEWEST_VOTES:
                break
            group = np.arange(max(keyframe - GROUP // 2, 0), min(keyframe + GROUP // 2 + 1, len(votes)))
            group = group[self._map.keyframes["segment"][group] == self._map.keyframes["segment"][keyframe]]
            rows, ids = self._pair_up(descriptors, directions, rays / span, self.sound_landmarks(group, ignored))
            points = self._map.points(ids)
            if len(ids) >= FEWEST_PAIRS:
                pose = pose_from_rays(points[:, :3] / points[:, 3:], rays[rows], 5 / focal_px)
                places += [] if pose is None else [Place(keyframe, pose)]
            votes[self._map.around([keyframe], hops=1)] = 0
        return places

    def sound_landmarks(self, keyframes: Array, ignored: Array) -> Array:
        """Those that the keyframes saw, and no ignored one anchors."""
        ids = self._map.seen_by(keyframes)
        return np.asarray(ids[self._sound(ids) & ~np.isin(self._map.landmarks["anchor"][ids], ignored)])

    def _sound(self, ids: Array) -> Array:
        landmarks = self._map.landmarks
        return np.asarray(has_depth(landmarks, ids) & ((landmarks["seen"][ids] > 0) | (landmarks["missed"][ids] == 0)))

    def _votes(self, descriptors: Array, directions: Array, ignored: Array) -> Array:
        """Each patch votes for its likest landmark's keyframe. Votes add up only if they agree on the heading."""
        landmarks, count = self._map.landmarks, len(self._map.keyframes)
        ids, similarity = self._vocabulary.likest(descriptors, np.bincount(ignored, minlength=count))
        ids, directions = ids[similarity > ALIKE], directions[similarity > ALIKE]
        turns = _turn_bins(directions - describe_patches(landmarks["patch"][ids])[1])
        tally = np.zeros((count + GROUP - 1, TURN_BINS))
        np.add.at(tally, (landmarks["anchor"][ids] + GROUP // 2, turns), 1)
        groups = np.sum([tally[shift : shift + count] for shift in range(GROUP)], axis=0)
        votes = (groups + np.roll(groups, 1, 1)).max(1) - 3 * groups.mean(1)
        votes[ignored] = 0
        return np.asarray(votes)

    def _pair_up(self, descriptors: Array, directions: Array, places: Array, ids: Array) -> tuple[Array, Array]:
        """Mutual best matches that agree on the heading and lie in dense clusters, as rows and landmarks."""
        if not len(ids):
            return ids, ids
        theirs, their_directions = describe_patches(self._map.landmarks["patch"][ids])
        similarity = descriptors @ theirs.T
        rows, best = np.arange(len(similarity)), similarity.argmax(1)
        rows = rows[(similarity.argmax(0)[best] == rows) & (similarity[rows, best] > ALIKE)]
        turns = _turn_bins(directions[rows] - their_directions[best[rows]])
        tally = np.bincount(turns, minlength=TURN_BINS)
        rows = rows[((tally + np.roll(tally, 1)).argmax() - turns) % TURN_BINS <= 1]
        # DBSCAN's rule: a match with two others nearby is a core, and a core's neighbours stay too.
        close = np.linalg.norm(places[rows, None] - places[rows], axis=2) < CLUSTER_RADIUS
        rows = rows[close[:, close.sum(1) >= 3].any(1)]
        return rows, ids[best[rows]]


def _turn_bins(turns_rad: Array) -> Array:
    return np.asarray(np.floor(turns_rad / (2 * np.pi) * TURN_BINS).astype(int) % TURN_BINS)
