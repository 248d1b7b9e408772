"""Place recognition: has this ground been seen before? It only proposes; the caller must still match the pictures.

Each patch votes for the keyframe of its most similar landmark, and for the heading that the match implies. As in
UW-SLAM, keyframes are judged in groups of three, and matches are thinned to their dense clusters. P3P in RANSAC then
gives a pose.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import has_depth, is_missing
from bathyscope.geometry.alignment import pose_from_projections
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.lens_table import LensTable
from bathyscope.loops.vocabulary import Vocabulary, describe_patches
from bathyscope.map.map import Map


class PlaceOptions(NamedTuple):
    min_similarity: float = 0.8  # of two descriptors of one corner
    group: int = 3  # consecutive keyframes, since each anchors only a part of the ground that it sees
    heading_bins: int = 12  # of 30 degrees; two neighbouring ones count together
    chance_votes: float = 3.0  # times a bin's mean, taken off a group's best two bins: half as much again as chance
    min_votes: int = 6  # beyond that
    max_places: int = 2  # the second is what shows that ground repeats
    cluster_radius: float = 0.2  # of a picture's side
    cluster_size: int = 3  # matches within that radius, for a cluster
    min_matches: int = 8  # for P3P to be tried
    ransac_px: float = 5.0  # corners that are found anew lie a few pixels from the old ones


OPTIONS = PlaceOptions()


@dataclass(frozen=True, eq=False)
class Place:
    keyframe_idx: int
    camera_from_world: Array


class PlaceRecogniser:
    def __init__(self, map_: Map) -> None:
        self._map, self._vocabulary = map_, Vocabulary()
        self._next_landmark_id = 0  # all before it have been indexed, or passed over

    def index_landmarks(self, before_keyframe_idx: int) -> None:
        """Of the keyframes that have had time to show which of their landmarks are reliable."""
        map_, landmarks = self._map, self._map.landmarks
        idx = np.arange(np.searchsorted(map_.landmark_ids, self._next_landmark_id), len(landmarks))
        idx = idx[np.logical_and.accumulate(landmarks["anchor"][idx] < before_keyframe_idx)]
        if len(idx):
            self._next_landmark_id = int(map_.landmark_ids[idx[-1]]) + 1
        idx = idx[_is_reliable(landmarks, idx)]
        if len(idx):
            descriptors, _ = describe_patches(landmarks["patch"][idx])
            self._vocabulary.add(map_.landmark_ids[idx], map_.keyframe_ids[landmarks["anchor"][idx]], descriptors)

    def recognise(self, patches: Array, xy: Array, lens: LensTable, ignored: Array) -> list[Place]:
        """The places that these patches, seen at these image points, may show. `ignored` keyframes do not count."""
        map_, (descriptors, directions) = self._map, describe_patches(patches)
        votes, places = self._votes(descriptors, directions, ignored), []
        for _ in range(OPTIONS.max_places):
            best = int(votes.argmax())
            if votes[best] < OPTIONS.min_votes:
                break
            members = map_.members(map_.submap_of(best))
            group = members[np.abs(members - best) <= OPTIONS.group // 2]
            rows, idx = self._match(
                descriptors, directions, xy / lens.footprint, reliable_landmarks(map_, group, ignored)
            )
            if len(idx) >= OPTIONS.min_matches:
                points = map_.points(idx)
                pose = pose_from_projections(points[:, :3] / points[:, 3:], xy[rows], OPTIONS.ransac_px / lens.focal_px)
                if pose is not None:
                    places.append(Place(best, pose))
            votes[map_.covisible([best], hops=1)] = 0
        return places

    def _votes(self, descriptors: Array, directions: Array, ignored: Array) -> Array:
        """For the group around each keyframe. Votes add up only if they agree on the heading."""
        map_, count = self._map, len(self._map.keyframes)
        ids, similarity = self._vocabulary.nearest(descriptors, np.delete(map_.keyframe_ids, ignored))
        alike = similarity > OPTIONS.min_similarity
        idx = map_.landmark_rows(ids[alike])
        headings = _heading_bins(directions[alike] - describe_patches(map_.landmarks["patch"][idx])[1])
        tally = np.zeros((count + OPTIONS.group - 1, OPTIONS.heading_bins))
        np.add.at(tally, (map_.landmarks["anchor"][idx] + OPTIONS.group // 2, headings), 1)
        groups = np.sum([tally[shift : shift + count] for shift in range(OPTIONS.group)], axis=0)
        votes = (groups + np.roll(groups, 1, 1)).max(1) - OPTIONS.chance_votes * groups.mean(1)
        votes[ignored] = 0
        return np.asarray(votes)

    def _match(self, descriptors: Array, directions: Array, in_picture: Array, idx: Array) -> tuple[Array, Array]:
        """Mutual best matches that agree on the heading and lie in dense clusters, as rows and landmarks."""
        if not len(idx):
            return idx, idx
        old_descriptors, old_directions = describe_patches(self._map.landmarks["patch"][idx])
        similarity = descriptors @ old_descriptors.T
        rows, best = np.arange(len(similarity)), similarity.argmax(1)
        rows = rows[(similarity.argmax(0)[best] == rows) & (similarity[rows, best] > OPTIONS.min_similarity)]
        headings = _heading_bins(directions[rows] - old_directions[best[rows]])
        tally = np.bincount(headings, minlength=OPTIONS.heading_bins)
        upper_bin = (tally + np.roll(tally, 1)).argmax()  # of the fullest two neighbours
        rows = rows[(upper_bin - headings) % OPTIONS.heading_bins <= 1]
        # DBSCAN's rule: a match with enough others nearby is a core, and a core's neighbours stay too.
        close = np.linalg.norm(in_picture[rows, None] - in_picture[rows], axis=2) < OPTIONS.cluster_radius
        rows = rows[close[:, close.sum(1) >= OPTIONS.cluster_size].any(1)]
        return rows, idx[best[rows]]


def reliable_landmarks(map_: Map, keyframes: Array, ignored: Array) -> Array:
    """Those that the keyframes observed, and no ignored one anchors."""
    idx = map_.observed_by(keyframes)
    return np.asarray(idx[_is_reliable(map_.landmarks, idx) & ~np.isin(map_.landmarks["anchor"][idx], ignored)])


def _is_reliable(landmarks: Array, idx: Array) -> Array:
    """It has a depth, and has been found again or at least never been missed."""
    return np.asarray(has_depth(landmarks, idx) & ((landmarks["times_found"][idx] > 0) | ~is_missing(landmarks, idx)))


def _heading_bins(turns_rad: Array) -> Array:
    return np.asarray(np.floor(turns_rad / (2 * np.pi) * OPTIONS.heading_bins).astype(int) % OPTIONS.heading_bins)
