"""Which verified matches are believed. Pictures can match where the rig is not: on ripples, tiles or a ship's plates.

- A picture that matches two places of one sub-map at once shows perceptual aliasing. Both places are remembered, with
  the distance between them. A match there is believed only if the rig's position is known to within half of that.
- Otherwise a match is believed at once if drift could explain it.
- One that is farther off, as after a cut in the footage or one bad step, is believed when it has held over several
  keyframes: ORB-SLAM's temporal consistency. But within a sub-map, tracking has placed the same picture too. The
  two places are doubles, unless the way between them has a weak step that could be wrong by so much.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import at_point
from bathyscope.geometry.poses import vector_from_rotation
from bathyscope.geometry.rig_state import RigState
from bathyscope.map.map import Map
from bathyscope.map.uncertainty import path_length, relative_covariance
from bathyscope.tracking.tracked_frame import TrackedFrame


class GateOptions(NamedTuple):
    # What drift can explain: sigmas, plus a share of the path, plus a share of the range
    sigmas: float = 4.0
    stereo_drift: float = 0.02  # what the covariance leaves out, such as an error of the calibration
    monocular_drift: float = 0.1  # and also the drift of scale
    match_ranges: float = 0.1  # the error of the match itself
    max_path_error: float = 0.2  # the share of a tracked path that a weak step is taken to leave wrong, at the most
    distinct_ranges: float = 0.5  # two matches farther apart than this are two places
    place_hops: int = 2  # of the covisibility graph: a place is the ground about a keyframe, one picture each way
    held_keyframes: int = 3  # in a row, for a far match, as in ORB-SLAM
    held_rad: float = np.radians(5)  # by which the rotations that they ask for may differ


OPTIONS = GateOptions()


class _FarMatch(NamedTuple):
    keyframe_id: int  # the newest that made it
    old_keyframe_id: int
    rotation: Array  # that would carry the keyframe's sub-map onto the old one
    keyframes: int  # in a row that made it


class LoopGate:
    def __init__(self, map_: Map) -> None:
        self._map = map_
        self._repeats: dict[int, float] = {}  # by keyframe identity: how far away its ground has a double
        self._far: _FarMatch | None = None
        self._weak_ids: set[int] = set()  # the keyframes from which a weak step was taken

    @property
    def is_waiting(self) -> bool:
        """Whether the next keyframe could confirm a far match."""
        return self._far is not None

    def note_weak_step(self, keyframe_id: int) -> None:
        """Tracking has gone on from near this keyframe across a gap, or by a pose that needed a second opinion."""
        self._weak_ids.add(keyframe_id)

    def pass_loop(self, keyframe: TrackedFrame, found: list[TrackedFrame]) -> TrackedFrame | None:
        """Of the places that a new keyframe's picture matched, the one that is believed."""
        keyframe_idx, previous = keyframe.keyframe_idx, self._far
        self._far = None
        self._note_aliasing(found)
        for old in found:
            bound = self._max_drift(keyframe_idx, old.keyframe_idx)
            distance = _distance(keyframe.rig_state, old.rig_state)
            if distance <= bound:
                if self.is_unambiguous(bound, keyframe_idx, old.keyframe_idx):
                    return old
            elif self._contradicts_tracking(keyframe_idx, old.keyframe_idx, distance):
                self._remember(distance, keyframe_idx, old.keyframe_idx)
            elif self._far is None and self.is_unambiguous(np.inf, keyframe_idx, old.keyframe_idx):
                self._far = self._continued(previous, keyframe, old)
                if self._far.keyframes >= OPTIONS.held_keyframes:
                    self._far = None
                    return old
        return None

    def pass_relocalisation(
        self, last: TrackedFrame, predicted: RigState, strayed: float, found: list[TrackedFrame]
    ) -> TrackedFrame | None:
        """The same for a lost frame, which may have `strayed` this far from its prediction. A far match must wait."""
        self._note_aliasing(found)
        for old in found:
            bound = self._max_drift(last.keyframe_idx, old.keyframe_idx) + strayed
            is_near = _distance(predicted, old.rig_state) <= bound
            if is_near and self.is_unambiguous(bound, last.keyframe_idx, old.keyframe_idx):
                return old
        return None

    def is_unambiguous(self, bound: float, *keyframes: int) -> bool:
        """Whether a match about these keyframes can be told from its doubles, by a position that is known this well."""
        if not self._repeats:
            return True
        around = self._map.covisible(list(keyframes), OPTIONS.place_hops)
        ids, scales = self._map.keyframe_ids[around], self._map.keyframes["resized_by"][around]
        known = [(self._repeats[id_], scale) for id_, scale in zip(ids, scales, strict=True) if id_ in self._repeats]
        return all(bound < distance * scale / 2 for distance, scale in known)

    def _contradicts_tracking(self, keyframe_idx: int, old_idx: int, distance: float) -> bool:
        if self._map.submap_of(old_idx).id != self._map.submap_of(keyframe_idx).id:
            return False
        path = path_length(self._map.keyframes, keyframe_idx, np.array([old_idx]))[0]
        first, last = sorted((old_idx, keyframe_idx))
        members = self._map.members(self._map.submap_of(keyframe_idx))
        between = self._map.keyframe_ids[members[(first <= members) & (members < last)]]
        return self._weak_ids.isdisjoint(between.tolist()) or bool(distance > OPTIONS.max_path_error * path)

    def _note_aliasing(self, found: list[TrackedFrame]) -> None:
        for one, other in combinations(found, 2):
            distance = _distance(one.rig_state, other.rig_state)
            in_one_submap = self._map.submap_of(one.keyframe_idx).id == self._map.submap_of(other.keyframe_idx).id
            if in_one_submap and distance > OPTIONS.distinct_ranges * self._map.keyframes["range"][one.keyframe_idx]:
                self._remember(distance, one.keyframe_idx, other.keyframe_idx)

    def _remember(self, distance: float, *keyframes: int) -> None:
        """In the unit that each keyframe was made in, so that the memory survives a change of scale."""
        for keyframe_idx in keyframes:
            keyframe_id, scale = (
                int(self._map.keyframe_ids[keyframe_idx]),
                self._map.keyframes["resized_by"][keyframe_idx],
            )
            self._repeats[keyframe_id] = min(self._repeats.get(keyframe_id, np.inf), distance / scale)

    def _continued(self, previous: _FarMatch | None, keyframe: TrackedFrame, old: TrackedFrame) -> _FarMatch:
        """The far match of this keyframe, counted on from the last one's if the two say the same."""
        map_, count = self._map, 1
        rotation = old.rig_state.world_from_rig[:3, :3] @ keyframe.rig_state.rig_from_world[:3, :3]
        if previous:
            own_idx, old_idx = map_.keyframe_rows(np.array([previous.keyframe_id, previous.old_keyframe_id]))
            follows = own_idx in map_.covisible([keyframe.keyframe_idx], OPTIONS.place_hops)
            same_place = old_idx in map_.covisible([old.keyframe_idx], OPTIONS.place_hops)
            turn_rad = np.linalg.norm(vector_from_rotation(rotation @ previous.rotation.T))
            if follows and same_place and turn_rad < OPTIONS.held_rad:
                count += previous.keyframes
        return _FarMatch(keyframe.reference.keyframe_id, old.reference.keyframe_id, rotation, count)

    def _max_drift(self, keyframe_idx: int, other_idx: int) -> float:
        """The largest correction between two keyframes that drift could explain."""
        keyframe = self._map.keyframes[keyframe_idx]
        path = path_length(self._map.keyframes, keyframe_idx, np.array([other_idx]))[0]
        drift = OPTIONS.stereo_drift if keyframe["has_stereo"] else OPTIONS.monocular_drift
        sigma = ground_sigma(self._map, keyframe_idx, other_idx)
        return float(OPTIONS.sigmas * sigma + drift * path + OPTIONS.match_ranges * keyframe["range"])


def ground_sigma(map_: Map, keyframe_idx: int, other_idx: int) -> float:
    """Of the point at which one keyframe looks, as the other has it."""
    pose, range_ = map_.world_from_anchor[keyframe_idx], map_.keyframes["range"][keyframe_idx]
    covariance = relative_covariance(map_.keyframes, keyframe_idx, np.array([other_idx]))[0]
    return float(np.sqrt(max(np.trace(at_point(covariance, pose[:3, 3] + range_ * pose[:3, 2])), 0)))


def _distance(one: RigState, other: RigState) -> float:
    return float(np.linalg.norm(one.world_from_rig[:3, 3] - other.world_from_rig[:3, 3]))
