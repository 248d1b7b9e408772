"""Put what the odometry knows of a frame into an Estimate. It changes nothing."""

from dataclasses import dataclass

import numpy as np

from bathyscope.frontend.frame import PreparedFrame
from bathyscope.geometry.arrays import Array
from bathyscope.map.map import Map
from bathyscope.odometry.cloud import ground_in_view
from bathyscope.odometry.results import Estimate, State
from bathyscope.settings import Settings
from bathyscope.tracking.covariance import pose_covariance
from bathyscope.tracking.motion_model import predict_pose, prediction_covariance
from bathyscope.tracking.thresholds import Thresholds
from bathyscope.tracking.tracked_frame import TrackedFrame


@dataclass(frozen=True, eq=False)
class Reporter:
    map_: Map
    thresholds: Thresholds
    settings: Settings

    def located(self, tracked: TrackedFrame, previous_from_camera: Array | None) -> Estimate:
        frame = tracked.frame
        points = ground_in_view(self.map_, tracked.visible_landmarks(self.map_), tracked.rig_state.rig_from_world)
        return Estimate(
            index=frame.index,
            t_ns=frame.t_ns,
            state=State.TRACKING,
            world_from_camera=tracked.rig_state.world_from_rig,
            covariance=pose_covariance(self.map_, tracked, self.settings.covariance),
            previous_from_camera=previous_from_camera,
            segment=self._segment(tracked),
            metric=self.map_.submap_of(tracked.keyframe_idx).is_metric,
            keyframe=tracked.is_keyframe,
            inliers=tracked.evidence.inliers,
            points=points,
            camera=frame.image.camera,
            quality=frame.quality,
            photo_quality=frame.photo_quality,
            thresholds=self.thresholds.quality,
        )

    def unlocated(
        self,
        prepared: PreparedFrame,
        index: int,
        last: TrackedFrame | None,
        first: TrackedFrame | None,
        expects_metres: bool,
    ) -> Estimate:
        """With the reason, and the motion model's prediction if any frame has been located.

        If this frame has begun a sub-map, it is given as `first`. It has its stereo points, for when it is placed.
        """
        t_ns, (state, reason) = prepared.frame.t_ns, self._why_unlocated(prepared, has_map=last is not None)
        pose, covariance, points = None, None, np.zeros((0, 3))
        if first:
            state, reason = State.LOST if last else State.STARTING, "a second picture must confirm the start of a map"
            points = ground_in_view(self.map_, first.visible_landmarks(self.map_), first.rig_state.rig_from_world)
        if last:
            pose, covariance = predict_pose(last, t_ns), pose_covariance(self.map_, last, self.settings.covariance)
            covariance = covariance + prediction_covariance(self.map_, last, t_ns)
        return Estimate(
            index=index,
            t_ns=t_ns,
            state=state,
            reason=reason,
            world_from_camera=pose,
            covariance=covariance,
            segment=self._segment(last) if last else 0,
            metric=self.map_.submap_of(last.keyframe_idx).is_metric if last else expects_metres,
            points=points,
            camera=prepared.first_image.camera if prepared.first_image else 0,
            quality=prepared.quality,
            photo_quality=prepared.photo_quality,
            thresholds=self.thresholds.quality,
        )

    def _why_unlocated(self, prepared: PreparedFrame, has_map: bool) -> tuple[State, str]:
        if prepared.quality is None or prepared.first_image is None:
            return State.PAUSED, "; ".join(
                prepared.frame.faults
            ) or "the picture is missing, corrupt or of another shape"
        if reason := self.thresholds.reject_reason(prepared.quality, prepared.first_image):
            return State.PAUSED, reason
        if has_map:
            return State.LOST, "too little matches the last picture or the map"
        if len(prepared.decoded) > 1 and sum(picture is not None for picture in prepared.frame.pictures) > 1:
            return State.STARTING, "too few stereo matches"
        return State.STARTING, "one camera needs sideways motion to start"

    def _segment(self, tracked: TrackedFrame) -> int:
        return int(self.map_.segment_numbers(np.array(tracked.keyframe_idx)))
