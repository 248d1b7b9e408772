"""Put what the odometry knows of a frame into an Estimate."""

from typing import Any

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.frontend.thresholds import Thresholds
from bathyscope.geometry.arrays import Array
from bathyscope.odometry.cameras import Prepared
from bathyscope.odometry.cloud import ground_in_view
from bathyscope.odometry.covariance import Covariances, coasting_covariance
from bathyscope.odometry.fix import Fix
from bathyscope.odometry.results import Estimate, State
from bathyscope.settings import Settings


class Reporter:
    def __init__(self, map_: Map, thresholds: Thresholds, settings: Settings) -> None:
        self._map, self._thresholds, self._covariances = map_, thresholds, Covariances(settings.covariance)
        self.notices: list[str] = []  # go out with the next estimate
        self._confirmed: set[int] = set()  # keyframes whose segments hold more than one frame

    @staticmethod
    def motion(last: Fix | None, fix: Fix) -> Array | None:
        """Taken before any loop moves the map, and only if this frame was tracked from the one before."""
        if last is None or fix.tracked_from != last.prepared.index or fix.prepared.index != fix.tracked_from + 1:
            return None
        return np.asarray(last.stance.rig_from_world @ fix.world_from_rig)

    def located(self, fix: Fix, motion: Array | None, stage_ms: dict[str, float]) -> Estimate:
        map_ = self._map
        ids = map_.seen_by([fix.keyframe]) if fix.is_keyframe else fix.ids
        points = ground_in_view(map_, ids, fix.stance.rig_from_world)
        if fix.prepared.quality and len(fix.sightings):
            self._thresholds.learn(fix.prepared.quality, len(fix.sightings))
        if fix.began and not map_.metric and sum(view is not None for view in fix.prepared.views.values()) > 1:
            self.notices.append("the cameras' pictures do not match; starting with one camera, and so with no scale")
        return Estimate(
            state=State.TRACKING,
            world_from_camera=fix.world_from_rig,
            covariance=self._covariances.of_pose(map_, fix),
            previous_from_camera=motion,
            segment=self._segment(fix),
            keyframe=fix.is_keyframe,
            inliers=len(fix.sightings) or len(points),
            points=points,
            **self._common(fix.prepared, stage_ms),
        )

    def complaint(self, prepared: Prepared) -> str | None:
        """Why a picture is too poor to use, if it is."""
        if prepared.quality is None or prepared.view is None:
            return "; ".join(prepared.frame.faults) or "the picture is missing, corrupt or of another shape"
        return self._thresholds.complaint(prepared.quality, prepared.view.structure)

    def unlocated(self, prepared: Prepared, last: Fix | None, stage_ms: dict[str, float]) -> Estimate:
        if complaint := self.complaint(prepared):
            state, reason = State.PAUSED, complaint
        elif last:
            state, reason = State.LOST, "too little matches the last picture or the map"
        elif sum(picture is not None for picture in prepared.frame.pictures) > 1 and len(prepared.views) > 1:
            state, reason = State.STARTING, "too few stereo matches"
        else:
            state, reason = State.STARTING, "one camera needs sideways motion to start"
        common = self._common(prepared, stage_ms)
        self._thresholds.relax()
        if last is None:
            return Estimate(state=state, reason=reason, **common)
        last.follow(self._map)
        t_ns = prepared.frame.t_ns
        covariance = self._covariances.of_pose(self._map, last) + coasting_covariance(self._map, last, t_ns)
        pose, segment = last.coast(t_ns), self._segment(last)
        return Estimate(
            state=state, reason=reason, world_from_camera=pose, covariance=covariance, segment=segment, **common
        )

    def _segment(self, fix: Fix) -> int:
        """Numbered as the trajectory numbers them: a first frame that nothing followed is no main map."""
        segments, own = self._map.keyframes["segment"], self._map.keyframes["segment"][fix.keyframe]
        if not fix.is_keyframe or len(fix.sightings):
            self._confirmed.add(fix.keyframe)
        return 0 if own == 0 else int(np.count_nonzero(np.unique(segments[list(self._confirmed)]) < own))

    def _common(self, prepared: Prepared, stage_ms: dict[str, float]) -> dict[str, Any]:
        notices = tuple(self.notices)
        self.notices.clear()
        return {
            "index": prepared.index,
            "t_ns": prepared.frame.t_ns,
            "metric": self._map.metric,
            "camera": prepared.view.camera if prepared.view else 0,
            "quality": prepared.quality,
            "thresholds": self._thresholds.quality,
            "notices": notices,
            "stage_ms": stage_ms,
        }
