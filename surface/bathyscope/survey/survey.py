"""The survey: fed by the stepping thread, read by any other.

Feeding only picks out distinct viewpoints. Maps are drawn on the reader's thread, so no reader holds up tracking.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bathyscope.failures import Failure
from bathyscope.frames import FrameSet, PassedOverSet
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Estimate, State, Trajectory
from bathyscope.settings import Settings
from bathyscope.survey.alerts import AlertMonitor
from bathyscope.survey.annotations import LIMITS, Anchor, Annotations, Marker
from bathyscope.survey.completion import UncountedFaults, failure_doubts
from bathyscope.survey.depth_mesh import MeshCamera
from bathyscope.survey.guidance import Guide
from bathyscope.survey.interpolation import Interpolator
from bathyscope.survey.plan import drawing
from bathyscope.survey.plan.atlas import Atlas
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.plan.plane import SitePlane
from bathyscope.survey.plan.situation import Situation, situate, situate_past
from bathyscope.survey.records import FrameRecord, make_record
from bathyscope.survey.selection import ViewCandidate, ViewSelector
from bathyscope.survey.sensors import SensorBuffer
from bathyscope.survey.snapshot import Doubt, SurveySnapshot
from bathyscope.survey.trajectory import NO_TRAJECTORY, extended
from bathyscope.survey.views import SurveyView
from bathyscope_common.errors import InputError
from bathyscope_common.guidance import Guidance, Instruction

MapPoint = Sequence[float] | Array  # x and y on the map


class Survey:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.rig, self.settings = rig, settings
        # Called with each edit of the markers or the area, on the editor's thread.
        self.on_annotations: Callable[[Annotations], None] = lambda annotations: None
        self._cameras = [MeshCamera(camera) for camera in rig.cameras]
        self._selector = ViewSelector(self._cameras, settings.views_wanted)
        self._interpolator = Interpolator(self._cameras, settings.forward_overlap)
        self._monitor = AlertMonitor(rig, settings)
        self._uncounted_faults = UncountedFaults()
        self._failure_doubts: tuple[Doubt, ...] = ()

        self._lock = threading.Lock()  # held only to swap or copy what follows
        self._snapshot = SurveySnapshot(0, self._selector.views, self._selector.poses, NO_TRAJECTORY, Annotations())
        self._located_since: list[FrameRecord] = []  # frames that are newer than the snapshot's trajectory
        self._history: Sequence[FrameRecord] = ()  # every frame, once the dive is over
        self._sensors = SensorBuffer()

        self._drawing = threading.RLock()  # readers take turns at what follows
        self._atlas = Atlas(self._cameras, settings)
        self._guide = Guide()
        self._chart: Chart | None = None
        self._charted = self._snapshot  # what it was drawn from: places on it are only valid in that world frame
        self._past: tuple[Chart, int, Chart] | None = None  # the last answer of `chart.until`, with what it was asked

    # The stepping thread's side

    @property
    def views(self) -> Sequence[SurveyView]:
        """Only ever appended to: by `add`, `update_poses` and `close`."""
        return self._selector.views

    def add(self, frame: FrameSet | None, estimate: Estimate) -> FrameRecord:
        """Take in one frame set, and those passed over before it. Without pictures there is coverage, but no mosaic."""
        with self._lock:
            depth_m, attitude = self._sensors.depth_m(estimate.t_ns), self._sensors.ned_from_camera(estimate.t_ns)
        record = make_record(frame, estimate, self._snapshot.latest, self._cameras[estimate.camera], depth_m)
        if frame and frame.passed_over:
            record = self._add_passed_over(frame.passed_over, record)
        picture = frame.pictures[estimate.camera] if frame and frame.pictures else None
        candidate, is_view = ViewCandidate(record, picture, attitude), False
        if record.kept and record.located:
            is_view = self._selector.offer(candidate)
        elif record.kept and record.state in (State.STARTING, State.LOST):
            self._selector.hold(candidate)
        self._monitor.update(record, is_view)
        self._uncounted_faults.add(record)
        self._update_doubts()
        with self._lock:
            if record.located:
                self._located_since.append(record)
            self._snapshot = self._snapshot.next(poses=self._selector.poses, latest=record, is_latest_stale=False)
        return record

    def _add_passed_over(self, passed_over: Sequence[PassedOverSet], later: FrameRecord) -> FrameRecord:
        """Returns the later frame's record, with its overlap measured from the last of them."""
        stretch = self._interpolator.fill(self._snapshot.latest, passed_over, later, self._snapshot.trajectory)
        for candidate in stretch.interpolated:
            is_view = candidate.record.kept and self._selector.offer_interpolated(candidate)
            # A picture that no one judged is no sign that a fault has ended.
            photo_quality = candidate.record.photo_quality or later.photo_quality
            self._monitor.update(replace(candidate.record, photo_quality=photo_quality), is_view)
        return stretch.last

    def update_poses(self, trajectory: Trajectory) -> None:
        """Move everything to the odometry's latest poses."""
        self._selector.update_poses(trajectory)
        last = trajectory.index[-1] if len(trajectory.index) else -1
        with self._lock:
            is_revised = trajectory.revision != self._snapshot.trajectory.revision
            # Frames that a revised trajectory lacks were in a piece that has been forgotten.
            self._located_since = [record for record in self._located_since if record.index > last and not is_revised]
            is_stale = is_revised or self._snapshot.is_latest_stale
            self._snapshot = self._snapshot.next(
                poses=self._selector.poses, trajectory=trajectory, is_latest_stale=is_stale
            )

    def close(self, trajectory: Trajectory) -> None:
        """End the dive on its final poses. From here on the map does not depend on who read it, or when."""
        self._selector.close()
        with self._drawing:
            self._located_since = []
            self.update_poses(trajectory)
            self._atlas.forget()

    def restore(self, views: Sequence[SurveyView], annotations: Annotations, trajectory: Trajectory) -> None:
        """Become the survey of a stored dive."""
        self._selector = ViewSelector(self._cameras, self.settings.views_wanted, views)
        self._snapshot = replace(self._snapshot, views=self._selector.views, annotations=annotations)
        self.update_poses(trajectory)

    def set_history(self, history: Sequence[FrameRecord]) -> None:
        """Take the log of a dive that is over, to tell its situation at any time."""
        self._history, self._uncounted_faults = history, UncountedFaults(history)
        self._update_doubts()

    def set_failures(self, failures: Sequence[Failure]) -> None:
        """Take all that has failed so far, since some failures forbid saying that the site is done."""
        self._failure_doubts = failure_doubts(failures)
        self._update_doubts()

    def _update_doubts(self) -> None:
        doubts = self._failure_doubts + self._uncounted_faults.doubts()
        with self._lock:
            if doubts != self._snapshot.doubts:
                self._snapshot = self._snapshot.next(doubts=doubts)

    # Any thread's side

    def sense(self, t_ns: int, depth_m: float | None = None, ned_from_camera: Array | None = None) -> None:
        """Pressure depth and the first camera's attitude, on the frames' clock, and ahead of the frame."""
        with self._lock:
            self._sensors.add(t_ns, depth_m, ned_from_camera)

    def chart(self, until_ns: int | None = None) -> Chart:
        """The main map's coverage now, or as of a time. It holds the other pieces' charts."""
        with self._drawing:
            if self._chart is None or self._chart.version != self._snapshot.version:
                snapshot = self._current_snapshot()
                self._chart, self._charted = self._atlas.build(snapshot), snapshot
            if until_ns is None:
                return self._chart
            if self._past is None or self._past[:2] != (self._chart, until_ns):
                self._past = self._chart, until_ns, self._chart.until(until_ns)
            return self._past[2]

    def situation(self, at_ns: int | None = None) -> Situation | None:
        """Now, or at a time in the past; None before the first frame."""
        with self._drawing:
            return self._situation(self.chart(), at_ns)

    def guidance(self) -> Guidance:
        _, _, guidance = self._advise()
        return guidance

    @property
    def target(self) -> Array | None:
        """Where the last guidance leads: back on the main map's chart, or to a gap on that of the rig's own piece."""
        return self._guide.target

    def mini_map(self, size: tuple[int, int] = (240, 240)) -> Array:
        """Coverage around the rig in BGR, turned so that the rig faces up, for the diver's monitor."""
        with self._drawing:
            (chart, now, guidance), target = self._advise(), self.target
        if now and now.on_piece and guidance.instruction is not Instruction.RETURN:
            chart, now = chart.piece(now.record.segment), now.on_piece
        return drawing.mini_map(chart, now, target, size)

    def add_marker(self, name: str, xy: MapPoint | None = None, segment: int = 0) -> Marker:
        """Name a place on a piece's chart; by default the ground in view."""
        with self._drawing:
            now, anchor, predicted = self.situation(), None, False
            if xy is not None:
                anchor = self._anchor_on_ground(xy, segment)
            elif now is not None:
                anchor, predicted = self._anchor_under_rig(now)
            t_ns = now.record.t_ns if now else 0
            self._annotate(self._snapshot.annotations.with_marker(name, t_ns, anchor, predicted))
            return self.chart().markers[-1]

    def remove_marker(self, marker_id: int) -> None:
        with self._drawing:
            self._annotate(self._snapshot.annotations.without_marker(marker_id))

    def set_area(self, polygon: Sequence[MapPoint] | Array | None, segment: int = 0) -> None:
        """The area to survey, by its corners on a piece's chart; None for none."""
        with self._drawing:
            area: tuple[Anchor, ...] = ()
            if polygon is not None:
                Annotations.check_area(polygon)
                points = self._chart_to_mark(polygon, segment).plane.in_world(np.array(polygon, float))
                area = tuple(self._anchor_near(point, segment) for point in points)
            self._annotate(replace(self._snapshot.annotations, area=area))

    def _situation(self, chart: Chart, at_ns: int | None = None) -> Situation | None:
        now = self._situate(chart.plane, at_ns)
        if now is None or (piece := chart.piece(now.record.segment)) is chart:
            return now
        return replace(now, on_piece=self._situate(piece.plane, at_ns))

    def _situate(self, plane: SitePlane, at_ns: int | None) -> Situation | None:
        snapshot, latest = self._charted, self._charted.latest
        if latest is None or self._history or (at_ns is not None and at_ns < latest.t_ns):
            return situate_past(snapshot, self._history, at_ns, self._cameras, plane)
        if snapshot.is_latest_stale:
            return situate_past(snapshot, [latest], at_ns, self._cameras, plane)
        camera = self._cameras[latest.camera]
        return situate(latest, camera.ground_depths(latest.points) if latest.located else None, camera, plane)

    def _advise(self) -> tuple[Chart, Situation | None, Guidance]:
        with self._drawing:
            chart = self.chart()
            now = self._situation(chart)
            is_live = self._charted.latest is not None and not self._history
            guidance = self._guide.advise(chart, now, self._monitor.alerts) if now and is_live else Guidance()
            return chart, now, guidance

    def _chart_to_mark(self, places: Sequence[MapPoint] | Array, segment: int) -> Chart:
        chart = self.chart().piece(segment)
        if chart.segment != segment:
            raise InputError(f"the map has no piece {segment}; it may have been joined, so mark the main map")
        if not chart.footprints:
            raise InputError("there is no map to mark yet; wait for the first ground to appear")
        farthest = np.abs(chart.boxes).max(initial=0) + LIMITS.distance_spans * chart.span
        if not all(np.shape(xy) == (2,) and (np.abs(xy) < farthest).all() for xy in places):
            raise InputError("a place must be two finite numbers, x and y, near the map")
        return chart

    def _anchor_on_ground(self, xy: MapPoint, segment: int) -> Anchor:
        """Tied to the piece whose ground the chart shows there."""
        chart, spot = self._chart_to_mark([xy], segment), np.array(xy, float)
        poses = self._charted.poses
        if best := chart.photographs(spot, limit=1):
            segment = int(
                poses.submap[poses.index == best[0].index].max()
            )  # of that frame's views, one may be withdrawn
        return self._anchor_near(chart.plane.in_world(spot), segment)

    def _anchor_near(self, in_world: Array, segment: int) -> Anchor:
        return Anchor.near(self._charted.poses, self._charted.trajectory, in_world, segment)

    def _anchor_under_rig(self, now: Situation) -> tuple[Anchor, bool]:
        """Tied to the last located frame, recorded or not; and whether the rig's place was only predicted."""
        path, record = self._charted.trajectory, now.record
        row = int(np.searchsorted(path.index, record.index, "right")) - 1
        if row < 0 or record.world_from_camera is None or now.xy is None:  # the frame may yet be placed
            return Anchor(record.index, (0.0, 0.0, 0.0)), False
        in_world = record.world_from_camera[:3, 3] if now.aim_in_world is None else now.aim_in_world
        return Anchor.at(path, row, in_world), bool(path.index[row] != record.index)

    def _annotate(self, annotations: Annotations) -> None:
        self.on_annotations(annotations)
        with self._lock:
            self._snapshot = self._snapshot.next(annotations=annotations)

    def _current_snapshot(self) -> SurveySnapshot:
        """With its trajectory brought up to the latest frame. That copies it, so it is left to the readers."""
        with self._lock:
            snapshot, since = self._snapshot, list(self._located_since)
        return replace(snapshot, trajectory=extended(snapshot.trajectory, since))
