"""The survey: fed by the stepping thread, read by any other.

Feeding only picks out distinct viewpoints. Maps are drawn on the reader's thread, so no reader holds up tracking.
"""

import threading
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Estimate, State, Trajectory
from bathyscope.settings import Settings
from bathyscope.survey import drawing
from bathyscope.survey.chart import Chart
from bathyscope.survey.charting import Charter, Knowledge
from bathyscope.survey.ground import MIN_POINTS, Lens
from bathyscope.survey.guidance import Guide, Watch
from bathyscope.survey.marks import LONGEST_NAME, MOST_CORNERS, MOST_MARKERS, Anchor, Marker, Marks, Pin
from bathyscope.survey.photo import small_photo
from bathyscope.survey.readings import Reading, Senses, take_reading
from bathyscope.survey.situation import Situation, situate
from bathyscope.survey.track import NO_TRAJECTORY, extended
from bathyscope.survey.views import Placement, View, novelty
from bathyscope_common.errors import InputError
from bathyscope_common.guidance import Guidance

_FARTHEST_MARK = 1000  # spans from the map's origin


class Survey:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.rig, self.settings = rig, settings
        self.on_view: Callable[[View], None] = lambda view: None  # for whoever keeps the dive
        self.on_marks: Callable[[Marks], None] = lambda marks: None
        self._lenses = [Lens(camera) for camera in rig.cameras]
        self._watch = Watch(rig, settings)

        self._lock = threading.Lock()  # held only to swap or copy what follows
        self._version = 0
        self._views: list[View] = []
        self._placed = Placement.of([])
        self._trajectory = NO_TRAJECTORY
        self._located_since: list[Reading] = []
        self._latest: tuple[Reading, Array | None] | None = None  # with the points in view
        self._history: Sequence[Reading] = ()
        self._senses = Senses()
        self._marks = Marks()
        self._passed_over: tuple[FrameSet | None, Estimate, Reading] | None = None

        self._drawing = threading.RLock()  # readers take turns at what follows
        self._charter, self._guide = Charter(self._lenses, settings), Guide()
        self._chart: Chart | None = None
        self._past: tuple[Chart, int, Chart] | None = None
        self._advice: tuple[int, Guidance] | None = None

    # The stepping thread's side

    def add(self, frame: FrameSet | None, estimate: Estimate) -> Reading:
        """Take in one frame set. Without its pictures there is coverage, but no mosaic."""
        with self._lock:
            before, depth_m = self._latest and self._latest[0], self._senses.depth_m(estimate.t_ns)
        reading = take_reading(frame, estimate, before, self._lenses[estimate.camera], depth_m)
        if before is not None and before.metric != reading.metric:
            self._watch.forget_ranges()
        self._watch.judge(estimate, reading)
        if reading.located and reading.kept:
            self._consider(frame, estimate, reading)
        with self._lock:
            self._latest = reading, estimate.points if reading.located else None
            if reading.located:
                self._located_since.append(reading)
            self._version += 1
        return reading

    def follow(self, trajectory: Trajectory) -> None:
        """Move everything to the odometry's latest poses."""
        placed = self._placed.following(trajectory)
        last = trajectory.index[-1] if len(trajectory.index) else -1
        with self._lock:
            self._placed, self._trajectory = placed, trajectory
            self._located_since = [reading for reading in self._located_since if reading.index > last]
            self._version += 1

    def close(self, trajectory: Trajectory) -> None:
        """End the dive on its final poses. From here on the map does not depend on who read it, or when."""
        if self._passed_over is not None:
            self._consider(*self._passed_over, last=True)
        self.follow(trajectory)
        with self._drawing:
            self._charter, self._chart = Charter(self._lenses, self.settings, self._charter.layout), None

    def restore(self, views: list[View], marks: Marks, trajectory: Trajectory) -> None:
        """Become the survey of a stored dive."""
        self._views, self._placed, self._marks = views, Placement.of(views), marks
        self.follow(trajectory)

    def remember(self, history: Sequence[Reading]) -> None:
        """Take the log of a dive that is over, to tell its situation at any time."""
        self._history = history

    def _consider(self, frame: FrameSet | None, estimate: Estimate, reading: Reading, last: bool = False) -> None:
        """Keep the frame as a view if it adds something. The last adds the end of the track."""
        if (
            reading.range_m is None
            or estimate.world_from_camera is None
            or not np.isfinite(estimate.world_from_camera).all()
        ):
            return
        lens, usable = self._lenses[estimate.camera], not (estimate.blurred or estimate.dark)
        span, crowd = reading.range_m * float(lens.field.min()), 2 * self.settings.views_wanted + 8
        news = novelty(self._placed, estimate.world_from_camera, span, estimate.segment, usable, crowd)
        self._passed_over = None if news.view or last else (frame, estimate, reading)
        if not (news.view or last):
            return
        depths = lens.ground_depths(estimate.points)
        if depths is None or np.isfinite(depths).sum() < MIN_POINTS:
            return
        picture = frame.pictures[estimate.camera] if frame else None
        with self._lock:
            attitude = self._senses.ned_from_camera(estimate.t_ns)
        view = View(
            index=estimate.index,
            t_ns=estimate.t_ns,
            camera=estimate.camera,
            name=picture.name if picture else "",
            station=len(self._views)
            if news.shares_station_with is None
            else self._views[news.shares_station_with].station,
            usable=usable,
            depths=depths,
            world_from_camera=estimate.world_from_camera,
            segment=estimate.segment,
            span=span,
            photo=small_photo(picture, int(lens.size.prod())) if picture and (news.photo or last) else None,
            depth_m=reading.depth_m,
            ned_from_camera=attitude,
        )
        placed = self._placed.joined(Placement.of([view]))
        self.on_view(view)
        with self._lock:
            self._views.append(view)
            self._placed = placed
        if usable:
            self._watch.note_view(reading.range_m)

    # Any thread's side

    def sense(self, t_ns: int, depth_m: float | None = None, ned_from_camera: Array | None = None) -> None:
        """Pressure depth and the first camera's attitude, on the frames' clock. They level the map and point it north."""
        with self._lock:
            self._senses.add(t_ns, depth_m, ned_from_camera)

    def chart(self, until_ns: int | None = None) -> Chart:
        """The map now, or as of a time."""
        with self._drawing:
            if self._chart is None or self._chart.version != self._version:
                self._chart = self._charter.draw(self._knowledge())
            if until_ns is None:
                return self._chart
            if self._past is None or self._past[:2] != (self._chart, until_ns):
                self._past = self._chart, until_ns, self._chart.until(until_ns)
            return self._past[2]

    def situation(self, at_ns: int | None = None) -> Situation | None:
        """Now, or at a time in the past; None before the first frame."""
        plane, latest = self.chart().plane, self._latest
        if latest is not None and not self._history and (at_ns is None or at_ns >= latest[0].t_ns):
            reading, points = latest
            lens = self._lenses[reading.camera]
            depths = None if points is None else lens.ground_depths(points)
            return situate(reading, reading.world_from_camera, depths, lens, plane)
        known = self._knowledge()
        past = self._recall(known.trajectory, at_ns)
        if past is None:
            return None
        row = int(np.searchsorted(known.trajectory.index, past.index, "right")) - 1
        # The view before it stands in for the frame's own ground, which was not kept.
        seen = int(np.searchsorted(known.placed.index, past.index, "right")) - 1
        depths = known.views[seen].depths * known.placed.scale[seen] if seen >= 0 and past.located else None
        world_from_camera = known.trajectory.world_from_camera[row] if row >= 0 else None
        past = replace(past, segment=int(known.trajectory.segment[row])) if row >= 0 else past
        return situate(
            past, world_from_camera, depths, self._lenses[known.views[seen].camera if seen >= 0 else 0], plane
        )

    def guidance(self) -> Guidance:
        with self._drawing:
            if self._advice is None or self._advice[0] != self._version:
                version, now = self._version, None if self._latest is None else self.situation()
                advice = Guidance() if now is None else self._guide.advise(self.chart(), now, self._watch.trouble)
                self._advice = version, advice
            return self._advice[1]

    @property
    def target(self) -> Array | None:
        """Where on the map the last guidance leads."""
        return self._guide.target

    def mini_map(self, size: tuple[int, int] = (240, 240)) -> Array:
        """Coverage around the rig in BGR, turned so that the rig faces up, for the diver's monitor."""
        with self._drawing:
            self.guidance()
            chart, now, target = self.chart(), self.situation(), self.target
        return drawing.mini_map(chart, now, target, size)

    def add_marker(self, name: str, xy: Sequence[float] | Array | None = None) -> Marker:
        """Name a place on the map; by default the ground in view."""
        if len(name) > LONGEST_NAME:
            raise InputError(f"a marker's name has {len(name)} characters; use at most {LONGEST_NAME}")
        with self._drawing:
            marks, now = self._marks, self.situation()
            if len(marks.pins) >= MOST_MARKERS:
                raise InputError(f"a dive holds at most {MOST_MARKERS} markers; remove some first")
            anchor = None
            if xy is not None:
                anchor = self._anchors([xy])[0]
            elif now is not None and now.xy is not None and len(self._placed):
                anchor = self._anchors([now.xy if now.aim is None else now.aim], now.segment)[0]
            pin = Pin(marks.next_id, name, now.t_ns if now else 0, anchor)
            self._mark(replace(marks, pins=(*marks.pins, pin), next_id=pin.id + 1))
            return self.chart().markers[-1]

    def remove_marker(self, marker_id: int) -> None:
        with self._drawing:
            self._mark(replace(self._marks, pins=tuple(pin for pin in self._marks.pins if pin.id != marker_id)))

    def set_area(self, polygon: Sequence[Sequence[float]] | Array | None) -> None:
        """The area to survey, by its corners on the map; None for none."""
        if polygon is not None and not 3 <= len(polygon) <= MOST_CORNERS:
            raise InputError(f"the area has {len(polygon)} corners; draw it with 3 to {MOST_CORNERS}")
        with self._drawing:
            area = () if polygon is None else self._anchors(polygon)
            self._mark(replace(self._marks, area=area))

    def _anchors(self, places: Sequence[Sequence[float] | Array] | Array, segment: int = 0) -> tuple[Anchor, ...]:
        chart, placed = self.chart(), self._placed
        if not len(placed):
            raise InputError("there is no map to mark yet; wait for the first ground to appear")
        if (
            any(np.shape(xy) != (2,) for xy in places)
            or not (np.abs(np.array(places)) < _FARTHEST_MARK * chart.span + np.abs(chart.boxes).max(initial=0)).all()
        ):
            raise InputError("a place must be two finite numbers, x and y, near the map")
        return tuple(Anchor.near(placed, point, segment) for point in chart.plane.in_world(np.array(places, float)))

    def _mark(self, marks: Marks) -> None:
        self.on_marks(marks)
        with self._lock:
            self._marks = marks
            self._version += 1

    def _knowledge(self) -> Knowledge:
        with self._lock:
            known = Knowledge(self._version, self._views, self._placed, self._trajectory, self._marks)
            since = list(self._located_since)
        return replace(known, trajectory=extended(known.trajectory, since))

    def _recall(self, trajectory: Trajectory, at_ns: int | None) -> Reading | None:
        """The reading of the last frame by then. A dive under way keeps its log on disk, and recalls only poses."""
        if self._history:
            after = len(self._history) if at_ns is None else bisect_right(self._history, at_ns, key=lambda r: r.t_ns)
            return self._history[after - 1] if after else None
        after = len(trajectory.t_ns) if at_ns is None else int(np.searchsorted(trajectory.t_ns, at_ns, "right"))
        if not after:
            return None
        index, t_ns, pose = (
            trajectory.index[after - 1],
            trajectory.t_ns[after - 1],
            trajectory.world_from_camera[after - 1],
        )
        return Reading(int(index), int(t_ns), State.TRACKING, metric=trajectory.metric, world_from_camera=pose)
