"""The survey: fed by the stepping thread, read by any other.

Feeding only picks out distinct viewpoints. Maps are drawn on the reader's thread, so no reader holds up tracking.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Estimate, State, Trajectory
from bathyscope.settings import Settings
from bathyscope.survey.alerts import AlertMonitor
from bathyscope.survey.annotations import LIMITS, Anchor, Annotations, Marker
from bathyscope.survey.depth_mesh import MeshCamera
from bathyscope.survey.guidance import Guide
from bathyscope.survey.plan import drawing
from bathyscope.survey.plan.builder import ChartBuilder
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.plan.situation import Situation, situate, situate_past
from bathyscope.survey.records import FrameRecord, make_record
from bathyscope.survey.selection import ViewCandidate, ViewSelector
from bathyscope.survey.sensors import SensorBuffer
from bathyscope.survey.snapshot import SurveySnapshot
from bathyscope.survey.trajectory import NO_TRAJECTORY, extended
from bathyscope.survey.views import SurveyView
from bathyscope_common.errors import InputError
from bathyscope_common.guidance import Guidance

MapPoint = Sequence[float] | Array  # x and y on the map


class Survey:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.rig, self.settings = rig, settings
        # Called with each edit of the markers or the area, on the editor's thread.
        self.on_annotations: Callable[[Annotations], None] = lambda annotations: None
        self._cameras = [MeshCamera(camera) for camera in rig.cameras]
        self._selector = ViewSelector(self._cameras, settings.views_wanted)
        self._monitor = AlertMonitor(rig, settings)

        self._lock = threading.Lock()  # held only to swap or copy what follows
        self._snapshot = SurveySnapshot(0, self._selector.views, self._selector.poses, NO_TRAJECTORY, Annotations())
        self._located_since: list[FrameRecord] = []  # frames that are newer than the snapshot's trajectory
        self._latest: FrameRecord | None = None
        self._history: Sequence[FrameRecord] = ()  # every frame, once the dive is over
        self._sensors = SensorBuffer()

        self._drawing = threading.RLock()  # readers take turns at what follows
        self._builder = ChartBuilder(self._cameras, settings)
        self._guide = Guide()
        self._chart: Chart | None = None
        self._past: tuple[Chart, int, Chart] | None = None  # the last answer of `chart.until`, with what it was asked

    # The stepping thread's side

    @property
    def views(self) -> Sequence[SurveyView]:
        """Only ever appended to: by `add`, `update_poses` and `close`."""
        return self._selector.views

    def add(self, frame: FrameSet | None, estimate: Estimate) -> FrameRecord:
        """Take in one frame set. Without its pictures there is coverage, but no mosaic."""
        with self._lock:
            depth_m, attitude = self._sensors.depth_m(estimate.t_ns), self._sensors.ned_from_camera(estimate.t_ns)
        record = make_record(frame, estimate, self._latest, self._cameras[estimate.camera], depth_m)
        picture = frame.pictures[estimate.camera] if frame and frame.pictures else None
        candidate, is_view = ViewCandidate(record, picture, attitude), False
        if record.kept and record.located:
            is_view = self._selector.offer(candidate)
        elif record.kept and record.state in (State.STARTING, State.LOST):
            self._selector.hold(candidate)
        self._monitor.update(record, is_view)
        with self._lock:
            self._latest = record
            if record.located:
                self._located_since.append(record)
            self._snapshot = self._snapshot.next(poses=self._selector.poses)
        return record

    def update_poses(self, trajectory: Trajectory) -> None:
        """Move everything to the odometry's latest poses."""
        self._selector.update_poses(trajectory)
        last = trajectory.index[-1] if len(trajectory.index) else -1
        with self._lock:
            self._located_since = [record for record in self._located_since if record.index > last]
            self._snapshot = self._snapshot.next(poses=self._selector.poses, trajectory=trajectory)

    def close(self, trajectory: Trajectory) -> None:
        """End the dive on its final poses. From here on the map does not depend on who read it, or when."""
        self._selector.close()
        with self._drawing:
            self._located_since = []
            self.update_poses(trajectory)
            self._builder = ChartBuilder(self._cameras, self.settings, self._builder.layout)

    def restore(self, views: Sequence[SurveyView], annotations: Annotations, trajectory: Trajectory) -> None:
        """Become the survey of a stored dive."""
        self._selector = ViewSelector(self._cameras, self.settings.views_wanted, views)
        self._snapshot = replace(self._snapshot, views=self._selector.views, annotations=annotations)
        self.update_poses(trajectory)

    def set_history(self, history: Sequence[FrameRecord]) -> None:
        """Take the log of a dive that is over, to tell its situation at any time."""
        self._history = history

    # Any thread's side

    def sense(self, t_ns: int, depth_m: float | None = None, ned_from_camera: Array | None = None) -> None:
        """Pressure depth and the first camera's attitude, on the frames' clock, and ahead of the frame."""
        with self._lock:
            self._sensors.add(t_ns, depth_m, ned_from_camera)

    def chart(self, until_ns: int | None = None) -> Chart:
        """The coverage map now, or as of a time."""
        with self._drawing:
            if self._chart is None or self._chart.version != self._snapshot.version:
                self._chart = self._builder.build(self._current_snapshot())
            if until_ns is None:
                return self._chart
            if self._past is None or self._past[:2] != (self._chart, until_ns):
                self._past = self._chart, until_ns, self._chart.until(until_ns)
            return self._past[2]

    def situation(self, at_ns: int | None = None) -> Situation | None:
        """Now, or at a time in the past; None before the first frame."""
        return self._situation(self.chart(), at_ns)

    def guidance(self) -> Guidance:
        _, _, guidance = self._advise()
        return guidance

    @property
    def target(self) -> Array | None:
        """Where on the map the last guidance leads."""
        return self._guide.target

    def mini_map(self, size: tuple[int, int] = (240, 240)) -> Array:
        """Coverage around the rig in BGR, turned so that the rig faces up, for the diver's monitor."""
        chart, now, _ = self._advise()
        return drawing.mini_map(chart, now, self.target, size)

    def add_marker(self, name: str, xy: MapPoint | None = None) -> Marker:
        """Name a place on the map; by default the ground in view."""
        with self._drawing:
            now, anchor = self.situation(), None
            if xy is not None:
                anchor = self._anchors([xy])[0]
            elif now is not None and now.xy is not None and len(self._snapshot.poses):
                anchor = self._anchors([now.xy if now.aim is None else now.aim], now.record.segment)[0]
            self._annotate(self._snapshot.annotations.with_marker(name, now.record.t_ns if now else 0, anchor))
            return self.chart().markers[-1]

    def remove_marker(self, marker_id: int) -> None:
        with self._drawing:
            self._annotate(self._snapshot.annotations.without_marker(marker_id))

    def set_area(self, polygon: Sequence[MapPoint] | Array | None) -> None:
        """The area to survey, by its corners on the map; None for none."""
        with self._drawing:
            if polygon is not None:
                Annotations.check_area(polygon)
            area = () if polygon is None else self._anchors(polygon)
            self._annotate(replace(self._snapshot.annotations, area=area))

    def _situation(self, chart: Chart, at_ns: int | None = None) -> Situation | None:
        latest = self._latest
        if latest is None or self._history or (at_ns is not None and at_ns < latest.t_ns):
            return situate_past(self._current_snapshot(), self._history, at_ns, self._cameras, chart.plane)
        camera = self._cameras[latest.camera]
        return situate(latest, camera.ground_depths(latest.points) if latest.located else None, camera, chart.plane)

    def _advise(self) -> tuple[Chart, Situation | None, Guidance]:
        with self._drawing:
            chart = self.chart()
            now = self._situation(chart)
            is_live = self._latest is not None and not self._history
            guidance = self._guide.advise(chart, now, self._monitor.alerts) if now and is_live else Guidance()
            return chart, now, guidance

    def _anchors(self, places: Sequence[MapPoint] | Array, submap: int = 0) -> tuple[Anchor, ...]:
        chart, poses = self.chart(), self._snapshot.poses
        if not len(poses):
            raise InputError("there is no map to mark yet; wait for the first ground to appear")
        farthest = np.abs(chart.boxes).max(initial=0) + LIMITS.distance_spans * chart.span
        if not all(np.shape(xy) == (2,) and (np.abs(xy) < farthest).all() for xy in places):
            raise InputError("a place must be two finite numbers, x and y, near the map")
        return tuple(Anchor.near(poses, point, submap) for point in chart.plane.in_world(np.array(places, float)))

    def _annotate(self, annotations: Annotations) -> None:
        self.on_annotations(annotations)
        with self._lock:
            self._snapshot = self._snapshot.next(annotations=annotations)

    def _current_snapshot(self) -> SurveySnapshot:
        """With its trajectory brought up to the latest frame. That copies it, so it is left to the readers."""
        with self._lock:
            snapshot, since = self._snapshot, list(self._located_since)
        return replace(snapshot, trajectory=extended(snapshot.trajectory, since))
