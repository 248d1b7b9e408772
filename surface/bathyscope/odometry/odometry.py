"""Frames in, estimates out: the same step for one, two or three cameras, live or from files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.frontend.frame import PreparedFrame, make_decoders
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.rig_state import Extrinsics
from bathyscope.loops.correction import correct_map
from bathyscope.loops.detection import LoopDetector
from bathyscope.map.map import Map
from bathyscope.mapping.adjustment import LocalAdjuster, adjust_whole_map
from bathyscope.mapping.lens_error import find_radial_error
from bathyscope.mapping.main_map import MainMapPolicy
from bathyscope.mapping.mapper import Mapper
from bathyscope.odometry.backlog import Backlog
from bathyscope.odometry.camera_faults import CameraFaults
from bathyscope.odometry.camera_health import CameraHealth
from bathyscope.odometry.cloud import make_cloud
from bathyscope.odometry.history import History
from bathyscope.odometry.locator import Located, Locator
from bathyscope.odometry.reporter import Reporter
from bathyscope.odometry.results import Cloud, Estimate, Trajectory
from bathyscope.settings import Settings
from bathyscope.tracking.thresholds import Thresholds
from bathyscope.tracking.tracked_frame import TrackedFrame
from bathyscope.tracking.tracker import Tracker


class Odometry:
    """Call `step` with each frame set in order, from one thread; then `finish`, and take the `trajectory`."""

    def __init__(self, rig: Rig, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self._rig, self._settings = rig, settings
        self._decoders = make_decoders(rig, settings)
        self._notices: list[str] = []  # go out with the next estimate
        self._map = map_ = Map(Extrinsics.of(rig))
        self._thresholds = Thresholds(settings.features)
        self._tracker = tracker = Tracker(map_, settings)
        self._mapper = mapper = Mapper(map_, rig, settings, self._notices)
        self._adjuster = LocalAdjuster(map_, settings)
        self._loops = LoopDetector(map_, tracker, settings)
        self._main_map = MainMapPolicy(map_)
        self._history = History(map_)
        self._locator = Locator(map_, tracker, mapper, self._loops, self._history, self._thresholds, settings)
        self._backlog = Backlog(map_, tracker, mapper, self._history, self.prepare)
        self._reporter = Reporter(map_, self._thresholds, settings)
        self._camera_health = CameraHealth(len(rig.cameras))
        self._camera_faults = CameraFaults(len(rig.cameras))
        self._expects_metres = len(rig.cameras) > 1 or settings.start_range_m is not None
        self._next_index = 0
        self._stage_ms: dict[str, float] = {}

    def prepare(self, frame: FrameSet) -> PreparedFrame:
        """Decode and condition a frame set ahead of `step`. Any thread may call it."""
        return PreparedFrame(frame, self._decoders)

    def step(self, frame: FrameSet | PreparedFrame) -> Estimate:
        index, self._next_index, self._stage_ms = self._next_index, self._next_index + 1, {}
        with self._stage("prepare"):
            prepared = frame if isinstance(frame, PreparedFrame) else self.prepare(frame)
        with self._stage("adjust"):
            self._adjuster.collect()
        with self._stage("track"):
            self._backlog.place_some()
            located = self._locator.locate(prepared, index)
        self._notices += self._camera_health.update(prepared)
        estimate = self._accept(located) if located else self._pass_over(prepared, index)
        self._notices += self._camera_faults.update(prepared, index)
        notices = tuple(self._notices)
        self._notices.clear()
        return replace(
            estimate,
            camera_faults=self._camera_faults.faults,
            revision=self._map.revision,
            notices=notices,
            stage_ms=self._stage_ms,
        )

    def _accept(self, located: Located) -> Estimate:
        """Let the map learn from a located frame, and grow by it if it shows enough that is new."""
        tracked, previous_from_camera = located.tracked, _motion(located)  # taken before any loop moves the map
        self._tracker.learn_what_is_usual(tracked.evidence)
        self._thresholds.learn(tracked.frame.quality, tracked.evidence.inliers)
        self._mapper.integrate(tracked)
        if located.is_monocular_start or self._mapper.needs_keyframe(tracked):
            with self._stage("map"):
                self._mapper.insert_keyframe(tracked)
            with self._stage("loops"):
                if old := self._loops.detect(tracked):
                    correct_map(self._map, tracked, old)
                    self._tracker.learn_what_is_usual(old.evidence)
        self._history.add(tracked)
        if located.is_monocular_start:
            self._note_monocular_start(tracked)
        self._backlog.drop_held()
        if len(self._map.submaps) > 1:
            self._main_map.update(self._map.submap_of(tracked.keyframe_idx))
            tracked.update_pose(self._map)
        estimate = self._reporter.located(tracked, previous_from_camera)
        if tracked.is_keyframe:
            self._adjuster.start(tracked.frame.image.lens.footprint)
        return estimate

    def _note_monocular_start(self, tracked: TrackedFrame) -> None:
        self._backlog.start_from(tracked)
        pictures = sum(image is not None for image in tracked.frame.prepared.decoded.values())
        if pictures > 1 and not self._map.submap_of(tracked.keyframe_idx).is_metric:
            self._notices.append("the cameras' pictures do not match; starting with one camera, and so with no scale")

    def _pass_over(self, prepared: PreparedFrame, index: int) -> Estimate:
        """A frame that was not located now may still be, once a new sub-map has begun."""
        self._backlog.hold(index, prepared.frame)
        last, first = self._locator.last, self._locator.unconfirmed
        if last:
            last.update_pose(self._map)
        first = first if first and first.frame.index == index else None
        estimate = self._reporter.unlocated(prepared, index, last, first, self._expects_metres)
        self._thresholds.decay()
        return estimate

    def finish(self) -> None:
        """Adjust the whole dive, and locate every frame again against the result."""
        self._adjuster.collect()
        self._backlog.place_all()
        self._locator.take_back_start()
        if self._locator.return_to_recorded():
            self._main_map.update(current=None)
        if self._map.submaps and self._settings.final_adjustment and self._settings.adjustment != "none":
            self._history.smooth_velocities()
            self._mapper.calibrator.smooth()
            if (radial := find_radial_error(self._map)).any():
                self._map.correct_lenses(radial)
                self._history.correct_lenses(radial)
            adjust_whole_map(self._map, self._settings)
            self._history.refine_poses()

    def trajectory(self) -> Trajectory:
        """Every located frame, as well as it is known now."""
        return self._history.trajectory(self._expects_metres)

    def cloud(self) -> Cloud:
        self._adjuster.collect()
        return make_cloud(self._map, self._history, self._rig, self.trajectory().index)

    def rescale(self, factor: float) -> None:
        """Give one camera's main map its true size: a length times `factor` is metres."""
        if not (np.isfinite(factor) and factor > 0):
            raise ValueError(f"a scale must be positive, not {factor}")
        self._adjuster.collect()
        self._map.rescale(factor)
        self._expects_metres = True

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        began = perf_counter()
        yield
        self._stage_ms[name] = 1e3 * (perf_counter() - began)


def _motion(located: Located) -> Array | None:
    """previous_from_camera, if the frame was tracked from the very one before it."""
    tracked, previous = located.tracked, located.tracked_from
    if previous is None or tracked.frame.index != previous.frame.index + 1:
        return None
    return np.asarray(previous.rig_state.rig_from_world @ tracked.rig_state.world_from_rig)
