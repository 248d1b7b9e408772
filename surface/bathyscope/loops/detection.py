"""Find a frame on old ground: an earlier survey line, the end of a loop, another sub-map, or the map after a loss.

Poses and appearance only propose. A match is verified when the old landmarks' own patches are found in the new
picture, as in tracking, and at a place that the drift since could explain. Nothing here changes the map.

The result is the same frame located a second time, against old landmarks alone, with an old keyframe as its reference.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.corners import find_corners, make_landmarks
from bathyscope.frontend.frame import Frame
from bathyscope.frontend.prediction import predict
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import at_point
from bathyscope.geometry.rig_state import RigState
from bathyscope.loops.place_recognition import PlaceRecogniser, reliable_landmarks
from bathyscope.map.map import Map
from bathyscope.map.neighbours import overlapping_keyframes
from bathyscope.map.uncertainty import path_length, relative_covariance
from bathyscope.settings import Settings
from bathyscope.tracking.motion_model import position_bound, predict_pose
from bathyscope.tracking.tracked_frame import TrackedFrame
from bathyscope.tracking.tracker import Tracker


class LoopDetectionOptions(NamedTuple):
    # By pose
    neighbours: int = 4  # old keyframes whose landmarks are sought; more show the same ground
    min_visible: int = 35  # of those landmarks, for a search to have a chance of being confident
    search_px: tuple[float, float] = (4.0, 24.0)  # the bounds of its radius; more drift is left to appearance
    # By appearance
    index_lag: int = 3  # keyframes; by then tracking has shown which of their landmarks are fish
    max_tracked_share: float = 0.7  # a keyframe with fewer new landmarks than the rest is looked up every other time
    relocalisation_corners: int = 2  # times the `features` setting, so that more fall where the old ones did
    verify_px: float = 8.0  # the search radius about a recognised place's pose
    distinct_ranges: float = 0.5  # two matches farther apart than this are two places
    # The gate on a correction: sigmas, plus a share of the path, plus a share of the range
    gate_sigmas: float = 4.0
    stereo_drift: float = 0.02  # what the covariance leaves out, such as an error of the calibration
    monocular_drift: float = 0.1  # and also the drift of scale
    gate_ranges: float = 0.1  # the error of the match itself


OPTIONS = LoopDetectionOptions()
NO_KEYFRAMES = np.zeros(0, np.int64)


class LoopDetector:
    def __init__(self, map_: Map, tracker: Tracker, settings: Settings) -> None:
        self._map, self._tracker, self._settings = map_, tracker, settings
        self._places = PlaceRecogniser(map_)
        self._repeat_distance = np.inf  # the least at which ground has been seen to repeat itself

    def detect(self, keyframe: TrackedFrame) -> TrackedFrame | None:
        """Old ground in a new keyframe's picture: where the poses expect it, or else anywhere by its appearance."""
        if self._settings.adjustment == "semi-global" and (old := self._by_pose(keyframe)):
            return old
        if not self._settings.loops or self._is_redundant(keyframe):
            return None
        map_, keyframe_idx = self._map, keyframe.keyframe_idx
        self._places.index_landmarks(before_keyframe_idx=keyframe_idx - OPTIONS.index_lag)
        observations = map_.observations(keyframe_idx)
        own = observations[observations["camera"] == keyframe.frame.image.camera]
        patches, nearby = map_.landmarks["patch"][own["landmark"]], map_.covisible([keyframe_idx], hops=2)
        found = self._by_appearance(keyframe.frame, keyframe.rig_state, patches, own["xy"], nearby)
        return self._gate(found, keyframe.rig_state, keyframe_idx, 0.0)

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
        return self._gate(found, predicted, last.keyframe_idx, position_bound(map_, last, frame.t_ns))

    def is_unambiguous(self, bound: float) -> bool:
        """Whether a match within this distance can be believed. If the ground repeats, another copy may be the one."""
        return bound < self._repeat_distance / 2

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
        radius = OPTIONS.gate_sigmas * self._sigma(keyframe_idx, int(near[0])) / map_.keyframes["range"][keyframe_idx]
        radius_px = float(np.clip(radius * image.lens.focal_px, *OPTIONS.search_px))
        return self._verify(keyframe.frame, keyframe.rig_state, idx, radius_px)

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

    def _gate(
        self, found: list[TrackedFrame], believed: RigState, keyframe_idx: int, strayed: float
    ) -> TrackedFrame | None:
        """The match that drift could explain, if the rig may also have `strayed` this far since that keyframe.

        A match that it cannot explain, or two at once, show that the ground repeats, and that is remembered.
        """
        centres = [old.rig_state.world_from_rig[:3, 3] for old in found]
        if len({self._map.submap_of(old.keyframe_idx).id for old in found}) < len(found):
            apart = float(np.linalg.norm(centres[0] - centres[1]))
            if apart > OPTIONS.distinct_ranges * self._map.keyframes["range"][keyframe_idx]:
                self._repeat_distance = min(self._repeat_distance, apart)
        for old, centre in zip(found, centres, strict=True):
            bound = self._max_drift(keyframe_idx, old.keyframe_idx) + strayed
            correction = float(np.linalg.norm(centre - believed.world_from_rig[:3, 3]))
            if correction > bound:
                self._repeat_distance = min(self._repeat_distance, correction)
            elif self.is_unambiguous(bound):
                return old
        return None

    def _sigma(self, keyframe_idx: int, other_idx: int) -> float:
        """Of the point at which one keyframe looks, as the other has it."""
        pose, range_ = self._map.world_from_anchor[keyframe_idx], self._map.keyframes["range"][keyframe_idx]
        covariance = relative_covariance(self._map.keyframes, keyframe_idx, np.array([other_idx]))[0]
        return float(np.sqrt(max(np.trace(at_point(covariance, pose[:3, 3] + range_ * pose[:3, 2])), 0)))

    def _max_drift(self, keyframe_idx: int, other_idx: int) -> float:
        """The largest correction between two keyframes that is believed."""
        keyframe = self._map.keyframes[keyframe_idx]
        path = path_length(self._map.keyframes, keyframe_idx, np.array([other_idx]))[0]
        drift = OPTIONS.stereo_drift if keyframe["has_stereo"] else OPTIONS.monocular_drift
        sigma = self._sigma(keyframe_idx, other_idx)
        return float(OPTIONS.gate_sigmas * sigma + drift * path + OPTIONS.gate_ranges * keyframe["range"])
