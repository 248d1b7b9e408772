"""The ways to locate a frame, from the cheapest to the last resort: flow, descriptors, relocalisation, a new sub-map.

A frame counts as located only against something that was seen before. So the frame that begins a sub-map is not: it
waits for a second one to be tracked from it, and is taken back otherwise.

Tracking itself only reads the map. The later ways need new keyframes or landmarks, and ask the mapper for them.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.frame import Frame, PreparedFrame
from bathyscope.frontend.landmarks import make_observations
from bathyscope.loops.detection import LoopDetector
from bathyscope.map.map import Map
from bathyscope.map.records import Scale
from bathyscope.mapping.mapper import Mapper, Seeds
from bathyscope.mapping.monocular_initialiser import MonocularInitialiser, TwoViewStart
from bathyscope.odometry.history import History
from bathyscope.settings import Settings
from bathyscope.tracking.descriptor_tracking import DescriptorTrack, track_by_descriptors
from bathyscope.tracking.doubt import agree, has_scale, is_large_step
from bathyscope.tracking.motion_model import (
    is_after_gap,
    position_bound,
    predict_pose,
    usual_interval_s,
    velocity_since,
)
from bathyscope.tracking.thresholds import Thresholds
from bathyscope.tracking.tracked_frame import TrackedFrame, better
from bathyscope.tracking.tracker import Tracker


class LocatorOptions(NamedTuple):
    descriptor_radius_px: float = 3.0  # patches are sought this far from where descriptors' rough pose puts them
    start_sigma_px: float = 0.7  # of the monocular initialiser's tracks, where they stand in for patches
    # For its second view; fewer than tracking asks for, since its tracks have vouched for the pose.
    min_inliers: int = 12


OPTIONS = LocatorOptions()


class Located(NamedTuple):
    tracked: TrackedFrame  # it has a reference keyframe
    tracked_from: TrackedFrame | None = None  # the earlier frame, if that is how it was found
    is_monocular_start: bool = False  # it is the second view of a sub-map that one camera has just begun


class Locator:
    def __init__(
        self,
        map_: Map,
        tracker: Tracker,
        mapper: Mapper,
        loops: LoopDetector,
        history: History,
        thresholds: Thresholds,
        settings: Settings,
    ) -> None:
        self._map, self._tracker, self._mapper, self._loops = map_, tracker, mapper, loops
        self._history, self._thresholds, self._settings = history, thresholds, settings
        # One for each camera, until any frame is located.
        self._initialisers: dict[int, MonocularInitialiser] = defaultdict(partial(MonocularInitialiser, settings))
        self.last: TrackedFrame | None = None  # the newest located frame
        self._last_recorded: TrackedFrame | None = None
        self.unconfirmed: TrackedFrame | None = None  # a later one that has begun a stereo sub-map

    def locate(self, prepared: PreparedFrame, index: int) -> Located | None:
        """Through the first camera; through the next if its picture is too poor, or if there is no map yet."""
        for image in prepared.images():
            frame = Frame(prepared, index, image)
            is_usable = cache(partial(self._is_usable, frame))  # asked only when flow falls short
            if located := self._locate(frame, is_usable):
                self._initialisers.clear()
                self._advance(located.tracked)
                return located
            if is_usable() and (self.last or self.unconfirmed):
                break
        return None

    def take_back_start(self) -> None:
        """Remove any sub-map that no second frame has confirmed, also one that an error left half made."""
        self.unconfirmed = None
        for submap in self._map.submaps:
            if not submap.is_confirmed:
                self._map.remove_submap(submap)

    def return_to_recorded(self) -> bool:
        """Go on from the last recorded frame, if there is one, so that what came after it may be forgotten."""
        self.last = self._last_recorded or self.last
        return self._last_recorded is not None

    def _confirm(self, first: TrackedFrame) -> None:
        self._map.confirm(self._map.submap_of(first.keyframe_idx))
        self._history.add(first)
        self.unconfirmed = None
        self._advance(first)

    def _advance(self, tracked: TrackedFrame) -> None:
        self.last = tracked
        if tracked.frame.prepared.frame.kept:
            self._last_recorded = tracked

    def _is_usable(self, frame: Frame) -> bool:
        return self._thresholds.reject_reason(frame.quality, frame.image) is None

    def _locate(self, frame: Frame, is_usable: Callable[[], bool]) -> Located | None:
        if self.last and (tracked := self._track(self.last, frame, is_usable)):
            if self.unconfirmed:
                self.take_back_start()
                tracked.update_pose(self._map)
            return Located(tracked, tracked_from=self.last)
        if (first := self.unconfirmed) and (tracked := self._track(first, frame, is_usable)):
            self._confirm(first)
            return Located(tracked, tracked_from=first)
        if not is_usable():
            return None
        self.take_back_start()
        if self.last:
            self.last.update_pose(self._map)
            if tracked := self._loops.relocalise(self.last, frame):
                return Located(tracked)
        first = self._predicted(frame)
        if self._mapper.begin_submap(first, self.last):
            self.unconfirmed = first
            return None
        start = self._initialisers[frame.image.camera].add_frame(frame)
        if start and (tracked := self._begin_monocular(start, frame)):
            return Located(tracked, is_monocular_start=True)
        return None

    def _track(self, last: TrackedFrame, frame: Frame, is_usable: Callable[[], bool]) -> TrackedFrame | None:
        last.update_pose(self._map)
        tracked = self._tracker.track(last, frame, is_usable)
        is_weak = tracked is None or self._is_doubtful(last, tracked)
        if is_weak:
            tracked = self._second_opinion(last, frame, tracked, is_usable())
        if tracked is None:
            return None
        if is_after_gap(last, frame.index, frame.t_ns):  # the rig could be anywhere, so a likeness is not enough
            is_weak = True
            bound = position_bound(self._map, last, frame.t_ns)
            if not (self._tracker.is_confident(tracked) and self._loops.gate.is_unambiguous(bound, last.keyframe_idx)):
                return None
        if is_weak:
            self._loops.gate.note_weak_step(last.reference.keyframe_id)
        tracked.set_reference(self._map, last.keyframe_idx)
        tracked.interval_s = usual_interval_s(last, frame.index, frame.t_ns)
        return tracked

    def _is_doubtful(self, last: TrackedFrame, tracked: TrackedFrame) -> bool:
        """Whether descriptors must be asked, which is slow."""
        map_, frame = self._map, tracked.frame
        if self._tracker.is_beyond_doubt(tracked):
            return False
        if is_large_step(map_, last, tracked):
            return True
        if self._tracker.is_confident(tracked):
            return False
        # Where fish hide most of the ground, a small step that the motion model foresaw has its second opinion.
        predicted = map_.extrinsics.rig_state(frame.image.camera, predict_pose(last, frame.t_ns), np.zeros(6))
        return not (self._tracker.is_acceptable(tracked) and agree(map_, tracked, predicted))

    def _second_opinion(
        self, last: TrackedFrame, frame: Frame, by_flow: TrackedFrame | None, is_usable: bool
    ) -> TrackedFrame | None:
        """A pose stands if flow and descriptors agree on it, or if it alone is confident. Lost is better than wrong."""
        track = track_by_descriptors(self._map, last, frame, self._settings.descriptor) if is_usable else None
        if track and by_flow and self._tracker.is_acceptable(by_flow) and agree(self._map, by_flow, track.rig_state):
            return by_flow
        by_descriptors = self._follow_descriptors(last, frame, track) if track else None
        if by_flow and by_descriptors and agree(self._map, by_flow, by_descriptors.rig_state):
            best = better(by_flow, by_descriptors)
            return best if best and self._tracker.is_acceptable(best) else None
        confident = [each for each in (by_flow, by_descriptors) if each and self._tracker.is_confident(each)]
        return confident[0] if len(confident) == 1 else None

    def _follow_descriptors(self, last: TrackedFrame, frame: Frame, track: DescriptorTrack) -> TrackedFrame | None:
        """The matches become landmarks of `last`, as a keyframe, so that bundle adjustment sees this jump too."""
        if not last.is_keyframe:
            self._mapper.insert_keyframe(last, may_resize=False)  # the rough pose is in the map's present unit
            self._history.promote(last)
        track.observations["landmark"] = self._mapper.add_landmarks(last, track.pixels)
        local_idx = self._tracker.local_map(last)
        tracked = self._tracker.match_and_fit(
            frame, track.rig_state, local_idx, OPTIONS.descriptor_radius_px, track.observations
        )
        # After a large step the ground in view may all be new, and its depth is taken to continue from the old.
        # After a small one that means that the range has changed abruptly, and the step's length is unknown.
        if tracked and (has_scale(self._map, tracked) or is_large_step(self._map, last, tracked)):
            return tracked
        return None

    def _predicted(self, frame: Frame) -> TrackedFrame:
        world_from_rig = predict_pose(self.last, frame.t_ns) if self.last else np.eye(4)
        return TrackedFrame(frame, self._map.extrinsics.rig_state(frame.image.camera, world_from_rig, np.zeros(6)))

    def _begin_monocular(self, start: TwoViewStart, frame: Frame) -> TrackedFrame | None:
        """One camera has no scale of its own: a sub-map is taken to begin at the range where the last one ended."""
        map_, image = self._map, frame.image
        self._initialisers.clear()
        if self.last:
            range_, scale = map_.keyframes["range"][self.last.keyframe_idx], Scale.ARBITRARY
        elif self._settings.start_range_m:
            range_, scale = self._settings.start_range_m, Scale.GIVEN
        else:
            range_, scale = 1.0, Scale.ARBITRARY
        first, seed_idx = self._predicted(start.first), len(map_.landmarks) + np.arange(len(start.pixels))
        self._mapper.begin_submap(first, self.last, Seeds(start.pixels, start.inverse_depth / range_, scale))

        later_from_first = start.later_from_first.copy()
        later_from_first[:3, 3] *= range_
        rough = first.rig_state.with_camera_at(later_from_first @ first.rig_state.camera_from_world)
        rough = replace(rough, velocity=velocity_since(first, rough.rig_from_world, frame.t_ns))
        tracks = make_observations(seed_idx, image.camera, start.later_xy, OPTIONS.start_sigma_px / image.lens.focal_px)
        tracked = self._tracker.match_and_fit(frame, rough, first.visible_landmarks(map_), fallback=tracks)
        if tracked is None or tracked.evidence.inliers < OPTIONS.min_inliers:
            self.take_back_start()
            return None
        self._confirm(first)
        tracked.set_reference(map_, first.keyframe_idx)
        return tracked
