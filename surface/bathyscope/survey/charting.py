"""From views and poses to a chart, redrawing only what has changed since the last."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Trajectory
from bathyscope.settings import Settings
from bathyscope.survey.chart import Chart, TileCache
from bathyscope.survey.coverage import Coverage, count_views
from bathyscope.survey.footprint import CELLS_PER_SPAN, Footprint, lay
from bathyscope.survey.ground import Lens
from bathyscope.survey.marks import Anchor, Marker, Marks
from bathyscope.survey.photo import reduction_for
from bathyscope.survey.plane import Plane, fit_plane, mean_rotation
from bathyscope.survey.raster import LONGEST_SIDE, Window, bounds_of, round_length, touching
from bathyscope.survey.track import Track
from bathyscope.survey.views import Placement, View

MOST_CELLS = 6_000_000  # beyond it, cells are made larger
_PLANE_VIEWS = 150  # the plane is fitted to at most this many
_STILL = 0.01  # a view that moved by less than this share of its span stays where it was drawn
_SAME_PLANE = np.radians(3)  # the map is not redrawn for a smaller turn


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that a chart is drawn from."""

    version: int
    views: Sequence[View]  # only ever appended to, so it may be longer than `placed`
    placed: Placement
    trajectory: Trajectory
    marks: Marks

    def next(self, **changes: Any) -> "Knowledge":
        return replace(self, version=self.version + 1, **changes)


class Charter:
    def __init__(self, lenses: Sequence[Lens], settings: Settings, layout: int = 0) -> None:
        self._lenses, self._settings, self.layout = lenses, settings, layout
        self._cache = TileCache()
        self._fitted: tuple[int, int, bool] | None = None  # views, revision and attitude at the last fit of the plane
        self._lay_out(Plane(np.diag([1.0, -1.0, -1.0, 1.0])), span=1.0)

    def draw(self, known: Knowledge) -> Chart:
        self._review_layout(known)
        changed = self._move_footprints(known)
        footprints = [footprint for footprint in self._footprints if not math.isnan(footprint.bounds[0])]
        boxes = np.array([footprint.bounds for footprint in footprints]).reshape(-1, 4)
        corners = [xy for anchor in known.marks.area if (xy := self._xy(anchor, known.placed)) is not None]
        area = np.array(corners) if len(corners) >= 3 else None
        self._recount(footprints, boxes, changed, area)
        path = known.trajectory
        xy = self._plane.xy(path.world_from_camera[:, :3, 3])
        return Chart(
            version=known.version,
            layout=self.layout,
            metric=path.metric,
            plane=self._plane,
            span=self._span,
            pixel_m=self._pixel_m,
            views_wanted=self._settings.views_wanted,
            footprints=footprints,
            boxes=boxes,
            coverage=self._coverage,
            track=Track(path.index, path.t_ns, xy, path.segment, path.revision + self.layout),
            markers=[
                Marker(pin.id, pin.name, pin.t_ns, self._xy(pin.anchor, known.placed)) for pin in known.marks.pins
            ],
            area=area,
            cache=self._cache,
        )

    def _xy(self, anchor: Anchor | None, placed: Placement) -> Array | None:
        in_world = anchor.in_world(placed) if anchor else None
        return None if in_world is None else self._plane.xy(in_world)

    def _lay_out(self, plane: Plane, span: float, metric: bool = True) -> None:
        lens = self._lenses[0]
        self.layout += 1
        self._plane, self._span, self._metric = plane, span, metric
        self._pixel_m = round_length(span / lens.size.min() * reduction_for(lens.size.prod()))
        wanted_m = self._settings.cell_m if metric else None
        cell_m = min(wanted_m, round_length(span / 4)) if wanted_m else round_length(span / CELLS_PER_SPAN)
        self._coverage = Coverage.blank(Window(cell_m, 0, 0, 1, 1))
        self._footprints: list[Footprint] = []
        self._drawn = Placement.of([])

    def _review_layout(self, known: Knowledge) -> None:
        """Fit the plane again when there is much more to fit it to, and take the new one if it matters."""
        placed, path = known.placed, known.trajectory
        if not len(placed):
            return
        sensed = known.views[len(placed) - 1].ned_from_camera is not None
        if self._fitted:
            views, revision, was_sensed = self._fitted
            if len(placed) < 1.3 * views and revision == path.revision and sensed <= was_sensed:
                return
            sensed |= was_sensed
        plane, span = self._fit(known), placed.usual_span
        turn = np.linalg.norm(plane.map_from_world[:3, :3] - self._plane.map_from_world[:3, :3]) / np.sqrt(2)
        alike = (plane.levelled, plane.slope_deg is None) == (self._plane.levelled, self._plane.slope_deg is None)
        alike &= turn < _SAME_PLANE and abs(np.log(span / self._span)) < 0.3 and path.metric == self._metric
        if not (self._fitted and alike):
            self._lay_out(plane, span, path.metric)
        self._fitted = len(placed), path.revision, sensed

    def _fit(self, known: Knowledge) -> Plane:
        placed = known.placed
        rows = np.flatnonzero(placed.segment == 0) if (placed.segment == 0).any() else np.arange(len(placed))
        some = rows[:: -(-len(rows) // _PLANE_VIEWS)]
        nodes = np.array([footprint.nodes for footprint in lay(known.views, placed, some, self._lenses, np.eye(4))])
        ground = nodes[np.isfinite(nodes[..., 0])].astype(float)
        attitudes = [
            attitude @ placed.world_from_camera[row, :3, :3].T
            for row in rows.tolist()
            if (attitude := known.views[row].ned_from_camera) is not None
        ]
        ned_from_world = mean_rotation(np.array(attitudes)) if attitudes else None
        ground = ground[np.random.default_rng(0).permutation(len(ground))[:2000]]
        return fit_plane(ground, placed.world_from_camera[some], placed.usual_span, ned_from_world)

    def _move_footprints(self, known: Knowledge) -> list[Footprint]:
        """Lay new views and those that moved. Returns them, as they were and as they are."""
        now, then, old = known.placed, self._drawn, len(self._drawn)
        shift = np.abs(now.world_from_camera[:old] - then.world_from_camera)
        moved = shift[:, :3, 3].max(1) / (then.span * then.scale) + shift[:, :3, :3].max((1, 2))
        moved += np.abs(now.scale[:old] / then.scale - 1)
        stale = np.concatenate([(moved > _STILL) | (now.segment[:old] != then.segment), np.ones(len(now) - old, bool)])
        rows = np.flatnonzero(stale)
        changed = [self._footprints[row] for row in rows[rows < old]]
        for start in range(0, len(rows), 500):
            batch = rows[start : start + 500]
            for row, footprint in zip(
                batch, lay(known.views, now, batch, self._lenses, self._plane.map_from_world), strict=True
            ):
                self._footprints[row : row + 1] = [footprint]
                changed.append(footprint)
        self._drawn = then.updated(now, stale)
        return changed

    def _recount(self, footprints: list[Footprint], boxes: Array, changed: list[Footprint], area: Array | None) -> None:
        held = np.concatenate([boxes.reshape(-1, 2), *([] if area is None else [area])])
        if not len(held):
            self._coverage = Coverage.blank(Window(self._coverage.window.pixel_m, 0, 0, 1, 1))
            return
        window = _bounded_window(bounds_of(held), self._coverage.window.pixel_m)
        if window.pixel_m != self._coverage.window.pixel_m:
            self.layout += 1
            self._coverage = count_views(window, footprints)
        elif changed or window != self._coverage.window:
            coverage = Coverage.blank(window)
            coverage.paste(self._coverage)
            corners = np.array([footprint.bounds for footprint in changed]).reshape(-1, 2)
            corners = corners[np.isfinite(corners[:, 0])]
            if len(corners) and (dirty := window.overlap(Window.around(bounds_of(corners), window.pixel_m))):
                coverage.paste(count_views(dirty, [footprints[row] for row in touching(boxes, dirty.bounds)]))
            self._coverage = coverage


def _bounded_window(bounds: Array, cell_m: float) -> Window:
    while True:
        window = Window.around(bounds, cell_m, margin=1)
        if window.width * window.height <= MOST_CELLS and max(window.shape) <= LONGEST_SIDE:
            return window
        cell_m = round_length(1.5 * cell_m)
