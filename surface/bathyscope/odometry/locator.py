"""The ways to locate a frame, from the cheapest to the last resort: flow, descriptors, the map, a new start."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.frontend.view import View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import sightings_of
from bathyscope.geometry.poses import invert
from bathyscope.odometry import bridge
from bathyscope.odometry.cameras import Cameras, Prepared
from bathyscope.odometry.covariance import Covariances, coasting_covariance
from bathyscope.odometry.fix import Fix
from bathyscope.odometry.history import History
from bathyscope.odometry.loops import Loops
from bathyscope.odometry.mapper import Mapper
from bathyscope.odometry.start import Start, Starter
from bathyscope.odometry.tracker import Tracker, better
from bathyscope.settings import Settings

SHORT_GAP = 2.5  # frame sets, or their usual intervals


class Locator:
    def __init__(
        self,
        map_: Map,
        cameras: Cameras,
        tracker: Tracker,
        mapper: Mapper,
        loops: Loops,
        history: History,
        settings: Settings,
    ) -> None:
        self._map, self._cameras, self._tracker, self._mapper = map_, cameras, tracker, mapper
        self._loops, self._history, self._settings = loops, history, settings
        self._bridge = bridge.Bridge(map_, cameras, mapper.planter, settings.descriptor)
        self._starters: dict[int, Starter] = defaultdict(partial(Starter, settings))  # by camera
        self._covariances = Covariances(settings.covariance)

    def track(self, last: Fix, prepared: Prepared, view: View, usable: Callable[[], bool]) -> Fix | None:
        """From an earlier frame. The slow ways are tried only if the picture is `usable`."""
        last.follow(self._map)
        fix = self._tracker.follow(last, prepared, view, usable)
        if not (fix and self._tracker.holds(fix)) and usable():
            fix = better(fix, self._cross(last, prepared, view))
        if fix is None:
            return None
        # After a longer gap the rig could be anywhere, and a likeness is not enough.
        sets, seconds = prepared.index - last.prepared.index, (prepared.frame.t_ns - last.t_ns) / 1e9
        after_gap = sets > SHORT_GAP or 0 < SHORT_GAP * last.interval_s < seconds
        if after_gap and not (self._tracker.is_plain(fix) and self._loops.is_unique(self._strayed(last, prepared))):
            return None
        fix.keyframe, fix.tracked_from = last.keyframe, last.prepared.index
        fix.interval_s = max(last.interval_s + (seconds / sets - last.interval_s) / (4 if last.interval_s else 1), 0)
        self._starters.clear()
        return fix

    def recover(self, last: Fix | None, prepared: Prepared, view: View) -> Fix | None:
        """In the map if possible; otherwise as the beginning of a sub-map, where the rig is predicted to be."""
        if last and (found := self._loops.relocalise(last, prepared, view, self._strayed(last, prepared))):
            self._starters.clear()
            return found
        fix = self._predicted(last, prepared, view)
        if self._mapper.begin(fix):
            self._hang(fix, last)
            return fix
        start = self._starters[view.camera].offer(prepared, view)
        return self._begin_alone(start, last, prepared, view) if start else None

    def keep(self, fix: Fix) -> None:
        """Make a keyframe of a tracked frame."""
        self._mapper.extend(fix, self._covariances.of_step(self._map, fix))

    def _cross(self, last: Fix, prepared: Prepared, view: View) -> Fix | None:
        crossing = self._bridge.cross(last, prepared, view)
        if crossing is None:
            return None
        if not last.is_keyframe:
            self._mapper.extend(last, self._covariances.of_step(self._map, last), may_resize=False)
            self._history.promote(last)
        # The matches become landmarks, so that the adjustment sees this jump too.
        guess = self._mapper.planter.guess(
            last, self._map.seen_by([last.keyframe]), last.view.lens.rays(crossing.pixels)
        )
        crossing.sightings["landmark"] = self._mapper.planter.plant(last, crossing.pixels, guess)["landmark"]
        ids = self._tracker.local_landmarks(last.keyframe, last.view)
        fix = self._tracker.measure(prepared, view, crossing.stance, ids, 3.0, crossing.sightings)
        return fix if fix and len(fix.sightings) >= bridge.FEWEST_INLIERS else None

    def _strayed(self, last: Fix, prepared: Prepared) -> float:
        """How far from its predicted place the rig may be, at the most."""
        return 3 * float(np.sqrt(coasting_covariance(self._map, last, prepared.frame.t_ns)[3, 3]))

    def _predicted(self, last: Fix | None, prepared: Prepared, view: View) -> Fix:
        world_from_rig = last.coast(prepared.frame.t_ns) if last else np.eye(4)
        return Fix(prepared, view, self._cameras.stance(view, world_from_rig, np.zeros(6)))

    def _hang(self, fix: Fix, last: Fix | None) -> None:
        if last:
            self._map.hang(fix.keyframe, last.keyframe, coasting_covariance(self._map, last, fix.t_ns))

    def _begin_alone(self, start: Start, last: Fix | None, prepared: Prepared, view: View) -> Fix | None:
        """One camera has no scale of its own: a sub-map is taken to begin at the range where the last one ended."""
        map_ = self._map
        self._starters.clear()
        range_ = map_.keyframes["range"][last.keyframe] if last else self._settings.start_range_m or 1.0
        first = self._predicted(last, start.prepared, start.view)
        ids: Array = len(map_.landmarks) + np.arange(len(start.pixels))
        self._mapper.begin(first, (start.pixels, start.nearness / range_))

        later_from_first = start.later_from_first.copy()
        later_from_first[:3, 3] *= range_
        rig_from_world = invert(first.stance.camera_from_rig) @ later_from_first @ first.stance.camera_from_world
        velocity = first.velocity_to(rig_from_world, prepared.frame.t_ns)
        stance = replace(first.stance, rig_from_world=rig_from_world, velocity=velocity)
        tracked = sightings_of(ids, view.camera, start.later_rays, bridge.SIGMA_PX / view.lens.focal_px)
        fix = self._tracker.measure(prepared, view, stance, map_.seen_by([first.keyframe]), fallback=tracked)
        if fix is None or len(fix.sightings) < bridge.FEWEST_INLIERS:
            map_.retract()
            return None
        map_.metric = map_.metric if last else self._settings.start_range_m is not None
        self._hang(first, last)
        self._history.add(first)
        fix.keyframe, fix.began = first.keyframe, True
        return fix
