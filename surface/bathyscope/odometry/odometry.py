"""Frames in, estimates out: the same step for one, two or three cameras, live or from files."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from time import perf_counter

import numpy as np

from bathyscope.backend.adjustment import Adjuster
from bathyscope.backend.doming import bend, find_radial_error
from bathyscope.backend.map import Map
from bathyscope.frames import FrameSet
from bathyscope.frontend.thresholds import Thresholds
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.backlog import Backlog
from bathyscope.odometry.cameras import Cameras, Prepared
from bathyscope.odometry.cloud import make_cloud
from bathyscope.odometry.fix import Fix
from bathyscope.odometry.history import History
from bathyscope.odometry.locator import Locator
from bathyscope.odometry.loops import Loops
from bathyscope.odometry.mapper import Mapper
from bathyscope.odometry.mounts import Mounts
from bathyscope.odometry.reporter import Reporter
from bathyscope.odometry.results import Cloud, Estimate, Trajectory
from bathyscope.odometry.tracker import Tracker
from bathyscope.settings import Settings

BACKLOG_PER_STEP = 2


class Odometry:
    """Call `step` with each frame set in order, from one thread; then `finish`, and take the `trajectory`."""

    def __init__(self, rig: Rig, settings: Settings | None = None) -> None:
        self._settings = settings = settings or Settings()
        self._map = map_ = Map()
        map_.metric = len(rig.cameras) > 1 or settings.start_range_m is not None
        self._cameras = cameras = Cameras(rig, settings)
        self._thresholds = Thresholds(wanted_matches=settings.features / 3)
        self._reporter = Reporter(map_, self._thresholds, settings)
        self._mounts = Mounts(map_, cameras, self._reporter.notices)
        self._tracker, self._mapper = Tracker(map_, cameras, settings), Mapper(map_, cameras, self._mounts, settings)
        self._loops = Loops(map_, cameras, self._tracker, self._mapper.planter, settings)
        self._history, self._adjuster = History(map_), Adjuster(map_, settings)
        self._locator = Locator(map_, cameras, self._tracker, self._mapper, self._loops, self._history, settings)
        self._backlog = Backlog(map_, cameras, self._tracker, self._mapper, self._history)
        self._last: Fix | None = None
        self._before_start: Fix | None = None  # while a sub-map is one frame long: the frame before it
        self._index = 0
        self._stage_ms: dict[str, float] = {}

    def prepare(self, frame: FrameSet) -> Prepared:
        """Decode and condition a frame set ahead of `step`. Any thread may call it."""
        return self._cameras.prepare(frame)

    def step(self, frame: FrameSet | Prepared) -> Estimate:
        self._stage_ms = {}
        with self._stage("prepare"):
            prepared = frame if isinstance(frame, Prepared) else self.prepare(frame)
            prepared.index, self._index = self._index, self._index + 1
        with self._stage("adjust"):
            self._adjuster.collect()
        with self._stage("track"):
            self._backlog.place(BACKLOG_PER_STEP)
            fix = self._locate(prepared)
        self._reporter.notices.extend(self._cameras.roll_call(prepared))
        if fix is None:
            self._backlog.hold(prepared)
            return self._reporter.unlocated(prepared, self._last, self._stage_ms)

        self._tracker.learn(fix)
        self._before_start = self._last if fix.is_keyframe else None
        new_view = not fix.is_keyframe and (self._mapper.tie(fix, fix.keyframe) or fix.began)
        motion = self._reporter.motion(self._last, fix)
        if new_view:
            with self._stage("map"):
                self._locator.keep(fix)
        if fix.is_keyframe:
            with self._stage("loops"):
                self._loops.close(fix)
        self._history.add(fix)
        self._backlog.release(fix)
        self._last, estimate = fix, self._reporter.located(fix, motion, self._stage_ms)
        if new_view:
            self._adjuster.start(fix.view.lens.span)
        return estimate

    def finish(self) -> None:
        """Adjust the whole dive, and locate every frame again against the result."""
        self._adjuster.collect()
        self._backlog.place()
        if self._last and self._settings.final_adjustment and self._settings.adjustment != "none":
            self._history.smooth_velocities()
            self._mounts.settle()
            self._straighten()
            self._adjuster.adjust_all()
            self._history.locate_again()

    def trajectory(self) -> Trajectory:
        """Every located frame, as well as it is known now."""
        return self._history.trajectory()

    def cloud(self) -> Cloud:
        self._adjuster.collect()
        return make_cloud(self._map, self._history, self._cameras)

    def rescale(self, factor: float) -> None:
        """Give one camera's map its true size: a length times `factor` is metres."""
        if not (np.isfinite(factor) and factor > 0):
            raise ValueError(f"a scale must be positive, not {factor}")
        self._adjuster.collect()
        self._map.rescale(factor)
        self._map.metric = True

    def _straighten(self) -> None:
        radial = find_radial_error(self._map)
        self._map.radial += radial
        for sightings in [*self._map.sightings, *(seen for _, seen in self._history.open)] if radial.any() else []:
            sightings["ray"] = bend(sightings["ray"], radial)

    def _locate(self, prepared: Prepared) -> Fix | None:
        """If the picture is too poor to use, another camera's is tried."""
        candidate: Prepared | None = prepared
        while candidate and candidate.view:
            usable = cache(partial(self._is_usable, candidate))  # asked only when flow falls short
            for last in filter(None, (self._before_start, self._last)):
                if fix := self._locator.track(last, candidate, candidate.view, usable):
                    return fix
            if usable() and (fix := self._locator.recover(self._last, candidate, candidate.view)):
                return fix
            candidate = None if usable() and self._last else self._cameras.through_next_camera(candidate)
        return None

    def _is_usable(self, prepared: Prepared) -> bool:
        return self._reporter.complaint(prepared) is None

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        began = perf_counter()
        yield
        self._stage_ms[name] = 1e3 * (perf_counter() - began)
