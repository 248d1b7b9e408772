"""Find a frame on old ground: an earlier survey line, the end of a loop, another sub-map, or the map after a loss.

Poses and appearance only propose. A match is verified when the old landmarks' own patches are found in the new
picture, as in tracking. One by pose is sought only within a few pixels of where it is expected; one by appearance
must also pass `gate.py`. Nothing here changes the map.

The result is the same frame located a second time, against old landmarks alone, with an old keyframe as its reference.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.corners import find_corners, make_landmarks
from bathyscope.frontend.frame import Frame
from bathyscope.frontend.prediction import predict
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.rig_state import RigState
from bathyscope.loops.gate import LoopGate, ground_sigma
from bathyscope.loops.place_recognition import PlaceRecogniser, reliable_landmarks
from bathyscope.map.map import Map
from bathyscope.map.neighbours import overlapping_keyframes
from bathyscope.settings import Settings
from bathyscope.tracking.motion_model import position_bound, predict_pose
from bathyscope.tracking.tracked_frame import TrackedFrame
from bathyscope.tracking.tracker import Tracker


class LoopDetectionOptions(NamedTuple):
    # By pose
    neighbours: int = 4  # old keyframes whose landmarks are sought; more show the same ground
    min_visible: int = 35  # of those landmarks, for a search to have a chance of being confident
    search_sigmas: float = 4.0  # of the drift between the two keyframes: the search's radius
    search_px: tuple[float, float] = (4.0, 24.0)  # the bounds of that radius; more drift is left to appearance
    # By appearance
    index_lag: int = 3  # keyframes; by then tracking has shown which of their landmarks are fish
    max_tracked_share: float = 0.7  # a keyframe with fewer new landmarks than the rest is looked up every other time
    relocalisation_corners: int = 2  # times the `features` setting, so that more fall where the old ones did
    verify_px: float = 8.0  # the search radius about a recognised place's pose


OPTIONS = LoopDetectionOptions()
NO_KEYFRAMES = np.zeros(0, np.int64)


class LoopDetector:
    def __init__(self, map_: Map, tracker: Tracker, settings: Settings) -> None:
        self._map, self._tracker, self._settings = map_, tracker, settings
        self._places = PlaceRecogniser(map_)
        self.gate = LoopGate(map_)

    def detect(self, keyframe: TrackedFrame) -> TrackedFrame | None:
        """Old ground in a new keyframe's picture: where the poses expect it, or anywhere by its appearance."""
        map_, keyframe_idx = self._map, keyframe.keyframe_idx
        by_pose = self._by_pose(keyframe) if self._settings.adjustment == "semi-global" else None
        if not self._settings.loops or (self._is_redundant(keyframe) and not self.gate.is_waiting):
            return by_pose
        if by_pose is None:
            return self._look_up(keyframe, ignored=map_.covisible([keyframe_idx], hops=2))
        if len(map_.submaps) > 1:  # another may hold this ground too, and merging the two comes first
            return self._look_up(keyframe, ignored=map_.members(map_.submap_of(keyframe_idx))) or by_pose
        return by_pose

    def relocalise(self, last: TrackedFrame, frame: Frame) -> TrackedFrame | None:
        """Find a frame in the map, when tracking from `last` has failed."""
        if not self._settings.loops:
            return None
        map_, image = self._map, frame.image
        self._places.index_landmarks(before_keyframe_idx=len(map_.keyframes))
        pixels = find_corners(image, OPTIONS.relocalisation_corners * self._settings.features)
        corners = make_landmarks(image, pixels, anchor=0)
        predicted = map_.extrinsics.rig_state(image.camera, predict_pose(last, frame.t_ns), np.zeros(6))
        found = self._by_appearance(frame, predicted, corners["patch"], corners["xy"], NO_KEYFRAMES)
        return self.gate.pass_relocalisation(last, predicted, position_bound(map_, last, frame.t_ns), found)

    def _is_redundant(self, keyframe: TrackedFrame) -> bool:
        """Consecutive keyframes that share most of their landmarks get the same answer, so one of two is enough."""
        visible = len(keyframe.visible_landmarks(self._map))
        return keyframe.keyframe_idx % 2 == 1 and keyframe.evidence.inliers > OPTIONS.max_tracked_share * visible

    def _by_pose(self, keyframe: TrackedFrame) -> TrackedFrame | None:
        map_, keyframe_idx, image = self._map, keyframe.keyframe_idx, keyframe.frame.image
        covisible = map_.covisible([keyframe_idx], hops=1)
        others = np.setdiff1d(map_.members(map_.submap_of(keyframe_idx)), covisible)
        near = overlapping_keyframes(map_, keyframe_idx, others, image.lens.footprint, self._settings.neighbours)
        near = near[near < keyframe_idx - self._settings.window][: OPTIONS.neighbours]
        if not len(near):
            return None
        idx = np.setdiff1d(reliable_landmarks(map_, near, covisible), keyframe.evidence.landmark_idx)
        predictions = predict(map_.landmarks, idx, map_.world_from_anchor, image, keyframe.rig_state)
        if predictions["visible"].sum() < OPTIONS.min_visible:
            return None
        sigma = ground_sigma(map_, keyframe_idx, int(near[0]))
        radius = OPTIONS.search_sigmas * sigma / map_.keyframes["range"][keyframe_idx]
        radius_px = float(np.clip(radius * image.lens.focal_px, *OPTIONS.search_px))
        return self._verify(keyframe.frame, keyframe.rig_state, idx, radius_px)

    def _look_up(self, keyframe: TrackedFrame, ignored: Array) -> TrackedFrame | None:
        self._places.index_landmarks(before_keyframe_idx=keyframe.keyframe_idx - OPTIONS.index_lag)
        observations = self._map.observations(keyframe.keyframe_idx)
        own = observations[observations["camera"] == keyframe.frame.image.camera]
        patches = self._map.landmarks["patch"][own["landmark"]]
        found = self._by_appearance(keyframe.frame, keyframe.rig_state, patches, own["xy"], ignored)
        return self.gate.pass_loop(keyframe, found)

    def _by_appearance(
        self, frame: Frame, believed: RigState, patches: Array, xy: Array, ignored: Array
    ) -> list[TrackedFrame]:
        """Every verified place, wherever it is."""
        found = []
        for place in self._places.recognise(patches, xy, frame.image.lens, ignored):
            idx = reliable_landmarks(self._map, self._map.covisible([place.keyframe_idx], hops=1), ignored)
            if old := self._verify(frame, believed.with_camera_at(place.camera_from_world), idx, OPTIONS.verify_px):
                found.append(old)
        return found

    def _verify(self, frame: Frame, rough: RigState, idx: Array, radius_px: float) -> TrackedFrame | None:
        old = self._tracker.verify(frame, rough, idx, radius_px)
        if old is None or not self._tracker.is_confident(old):
            return None
        anchors = self._map.landmarks["anchor"][old.evidence.landmark_idx]
        old.set_reference(self._map, int(np.bincount(anchors).argmax()))
        return old
