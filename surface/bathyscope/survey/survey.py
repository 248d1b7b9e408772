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
from bathyscope.survey import drawing
from bathyscope.survey.chart import Chart
from bathyscope.survey.charting import Charter, Knowledge
from bathyscope.survey.ground import Lens
from bathyscope.survey.guidance import Guide, Watch
from bathyscope.survey.marks import Anchor, Marker, Marks
from bathyscope.survey.readings import Reading, Senses, take_reading
from bathyscope.survey.selection import Candidate, Selector
from bathyscope.survey.situation import Situation, situate, situate_past
from bathyscope.survey.track import NO_TRAJECTORY, extended
from bathyscope.survey.views import View
from bathyscope_common.errors import InputError
from bathyscope_common.guidance import Guidance

Place = Sequence[float] | Array  # x and y on the map
_FARTHEST_MARK = 300  # spans beyond the ground seen


class Survey:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.rig, self.settings = rig, settings
        self.on_view: Callable[[View], None] = lambda view: None  # for whoever keeps the dive
        self.on_marks: Callable[[Marks], None] = lambda marks: None
        self._lenses = [Lens(camera) for camera in rig.cameras]
        self._selector, self._watch = Selector(self._lenses, settings.views_wanted), Watch(rig, settings)

        self._lock = threading.Lock()  # held only to swap or copy what follows
        self._known = Knowledge(0, self._selector.views, self._selector.placed, NO_TRAJECTORY, Marks())
        self._located_since: list[Reading] = []  # the trajectory's last
        self._latest: Candidate | None = None
        self._history: Sequence[Reading] = ()
        self._senses = Senses()

        self._drawing = threading.RLock()  # readers take turns at what follows
        self._charter, self._guide = Charter(self._lenses, settings), Guide()
        self._chart: Chart | None = None
        self._past: tuple[Chart, int, Chart] | None = None

    # The stepping thread's side

    def add(self, frame: FrameSet | None, estimate: Estimate) -> Reading:
        """Take in one frame set. Without its pictures there is coverage, but no mosaic."""
        with self._lock:
            depth_m, attitude = self._senses.depth_m(estimate.t_ns), self._senses.ned_from_camera(estimate.t_ns)
        before = self._latest.reading if self._latest else None
        reading = take_reading(frame, estimate, before, self._lenses[estimate.camera], depth_m)
        picture = frame.pictures[estimate.camera] if frame and frame.pictures else None
        candidate, views = Candidate(reading, picture, estimate.points, attitude), []
        if reading.kept and reading.located:
            views = self._selector.offer(candidate)
        elif reading.kept and reading.state in (State.STARTING, State.LOST):
            self._selector.hold(candidate)
        self._watch.judge(reading, is_view=bool(views))
        for view in views:
            self.on_view(view)
        with self._lock:
            self._latest = candidate
            self._located_since += [reading] * reading.located
            self._known = self._known.next(placed=self._selector.placed)
        return reading

    def follow(self, trajectory: Trajectory) -> None:
        """Move everything to the odometry's latest poses."""
        for view in self._selector.follow(trajectory):
            self.on_view(view)
        last = trajectory.index[-1] if len(trajectory.index) else -1
        with self._lock:
            self._located_since = [reading for reading in self._located_since if reading.index > last]
            self._known = self._known.next(placed=self._selector.placed, trajectory=trajectory)

    def close(self, trajectory: Trajectory) -> None:
        """End the dive on its final poses. From here on the map does not depend on who read it, or when."""
        for view in self._selector.close():
            self.on_view(view)
        with self._drawing:
            self._located_since = []
            self.follow(trajectory)
            self._charter = Charter(self._lenses, self.settings, self._charter.layout)

    def restore(self, views: Sequence[View], marks: Marks, trajectory: Trajectory) -> None:
        """Become the survey of a stored dive."""
        self._selector = Selector(self._lenses, self.settings.views_wanted, views)
        self._known = replace(self._known, views=self._selector.views, marks=marks)
        self.follow(trajectory)

    def remember(self, history: Sequence[Reading]) -> None:
        """Take the log of a dive that is over, to tell its situation at any time."""
        self._history = history

    # Any thread's side

    def sense(self, t_ns: int, depth_m: float | None = None, ned_from_camera: Array | None = None) -> None:
        """Pressure depth and the first camera's attitude, on the frames' clock, and ahead of the frame."""
        with self._lock:
            self._senses.add(t_ns, depth_m, ned_from_camera)

    def chart(self, until_ns: int | None = None) -> Chart:
        """The map now, or as of a time."""
        with self._drawing:
            if self._chart is None or self._chart.version != self._known.version:
                self._chart = self._charter.draw(self._knowledge())
            if until_ns is None:
                return self._chart
            if self._past is None or self._past[:2] != (self._chart, until_ns):
                self._past = self._chart, until_ns, self._chart.until(until_ns)
            return self._past[2]

    def situation(self, at_ns: int | None = None) -> Situation | None:
        """Now, or at a time in the past; None before the first frame."""
        return self._situation(self.chart(), at_ns)

    def guidance(self) -> Guidance:
        return self._advise()[2]

    @property
    def target(self) -> Array | None:
        """Where on the map the last guidance leads."""
        return self._guide.target

    def mini_map(self, size: tuple[int, int] = (240, 240)) -> Array:
        """Coverage around the rig in BGR, turned so that the rig faces up, for the diver's monitor."""
        chart, now, _ = self._advise()
        return drawing.mini_map(chart, now, self.target, size)

    def add_marker(self, name: str, xy: Place | None = None) -> Marker:
        """Name a place on the map; by default the ground in view."""
        with self._drawing:
            now, anchor = self.situation(), None
            if xy is not None:
                anchor = self._anchors([xy])[0]
            elif now is not None and now.xy is not None and len(self._known.placed):
                anchor = self._anchors([now.xy if now.aim is None else now.aim], now.segment)[0]
            self._mark(self._known.marks.with_pin(name, now.t_ns if now else 0, anchor))
            return self.chart().markers[-1]

    def remove_marker(self, marker_id: int) -> None:
        with self._drawing:
            self._mark(self._known.marks.without_pin(marker_id))

    def set_area(self, polygon: Sequence[Place] | Array | None) -> None:
        """The area to survey, by its corners on the map; None for none."""
        with self._drawing:
            if polygon is not None:
                Marks.check_area(polygon)
            self._mark(replace(self._known.marks, area=() if polygon is None else self._anchors(polygon)))

    def _situation(self, chart: Chart, at_ns: int | None = None) -> Situation | None:
        latest = self._latest
        if latest is None or self._history or (at_ns is not None and at_ns < latest.reading.t_ns):
            return situate_past(self._knowledge(), self._history, at_ns, self._lenses, chart.plane)
        reading, lens = latest.reading, self._lenses[latest.reading.camera]
        return situate(reading, lens.ground_depths(latest.points) if reading.located else None, lens, chart.plane)

    def _advise(self) -> tuple[Chart, Situation | None, Guidance]:
        with self._drawing:
            chart = self.chart()
            now, live = self._situation(chart), self._latest is not None and not self._history
            return chart, now, self._guide.advise(chart, now, self._watch.trouble) if now and live else Guidance()

    def _anchors(self, places: Sequence[Place] | Array, segment: int = 0) -> tuple[Anchor, ...]:
        chart, placed = self.chart(), self._known.placed
        if not len(placed):
            raise InputError("there is no map to mark yet; wait for the first ground to appear")
        farthest = np.abs(chart.boxes).max(initial=0) + _FARTHEST_MARK * chart.span
        if not all(np.shape(xy) == (2,) and (np.abs(xy) < farthest).all() for xy in places):
            raise InputError("a place must be two finite numbers, x and y, near the map")
        return tuple(Anchor.near(placed, point, segment) for point in chart.plane.in_world(np.array(places, float)))

    def _mark(self, marks: Marks) -> None:
        self.on_marks(marks)
        with self._lock:
            self._known = self._known.next(marks=marks)

    def _knowledge(self) -> Knowledge:
        with self._lock:
            known, since = self._known, list(self._located_since)
        return replace(known, trajectory=extended(known.trajectory, since))
