"""From views and poses to one piece's chart, redrawing only what has changed since the last.

A chart's *layout* is its plane, its cell and its pixel. While that stands, only the footprints of views that are new or
have moved are projected again, and only the cells under them are counted again.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import nearest_rotation
from bathyscope.odometry.results import Trajectory
from bathyscope.settings import Settings
from bathyscope.survey.annotations import AnchoredMarker, Marker
from bathyscope.survey.depth_mesh import MeshCamera
from bathyscope.survey.photo import reduction_for
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.plan.coverage import CoverageGrid, count_views
from bathyscope.survey.plan.footprint import OPTIONS as FOOTPRINT_OPTIONS
from bathyscope.survey.plan.footprint import Footprint, project_views
from bathyscope.survey.plan.mosaic import TileCache
from bathyscope.survey.plan.plane import SitePlane, fit_site_plane
from bathyscope.survey.plan.raster import LONGEST_SIDE, Window, bounds_of, round_length, touching
from bathyscope.survey.plan.track import Track
from bathyscope.survey.snapshot import SurveySnapshot
from bathyscope.survey.trajectory import in_main_unit, only_segment
from bathyscope.survey.views import WITHDRAWN, ViewPoses


class ChartBuilderOptions(NamedTuple):
    max_cells: int = 6_000_000  # 60 MB of grid; beyond it, cells are made larger
    cell_growth: float = 1.5  # by this factor at a time
    max_cell_spans: float = 0.25  # whatever the setting says, so that a footprint is several cells wide
    plane_views: int = 150  # the plane is fitted to at most this many, so that its cost does not grow
    plane_points: int = 2000  # and to at most this many of their nodes
    refit_growth: float = 1.3  # it is fitted again when the views have grown by this factor
    max_plane_turn_rad: float = np.radians(3)  # a smaller turn hardly changes areas, so the map is not redrawn
    max_log_span_change: float = 0.3  # likewise for the median span, which sets the cell
    max_origin_shift_spans: float = 0.5  # and for the plane's origin, which moves with the world's
    still_spans: float = 0.01  # a view that moved by less, under half a cell, stays where it was drawn
    batch_views: int = 500  # projected at once, which bounds the memory


OPTIONS = ChartBuilderOptions()


class _FitBasis(NamedTuple):
    """What there was to fit the plane to."""

    first_index: int  # of the views; it tells one piece from another, whatever their numbers
    views: int
    revision: int
    has_attitude: bool


class ChartBuilder:
    def __init__(self, cameras: Sequence[MeshCamera], settings: Settings, segment: int, layouts: Iterator[int]) -> None:
        self._cameras, self._settings, self._segment, self._layouts = cameras, settings, segment, layouts
        self._tiles = TileCache()
        self._last_fit: _FitBasis | None = None
        self._start_layout(SitePlane(np.diag([1.0, -1.0, -1.0, 1.0])), span=1.0)  # the first camera, looking down

    def build(self, snapshot: SurveySnapshot) -> Chart:
        self._update_layout(snapshot)
        changed = self._update_footprints(snapshot)
        footprints = [footprint for footprint in self._footprints if not math.isnan(footprint.bounds[0])]
        boxes = np.array([footprint.bounds for footprint in footprints]).reshape(-1, 4)
        path, area = snapshot.trajectory, self._area(snapshot)
        self._update_coverage(footprints, boxes, changed, area)
        flown = only_segment(path, self._segment) if self._segment else path
        xy = self._plane.xy(flown.world_from_camera[:, :3, 3])
        return Chart(
            version=snapshot.version,
            segment=self._segment,
            layout=self._layout,
            metric=path.is_metric(self._segment),
            plane=self._plane,
            span=self._span,
            pixel_m=self._pixel_m,
            views_wanted=self._settings.views_wanted,
            footprints=footprints,
            boxes=boxes,
            coverage=self._coverage,
            track=Track(flown.index, flown.t_ns, xy, flown.segment, path.revision + self._layout),
            markers=[self._marker(marker, path) for marker in snapshot.annotations.markers],
            area=area,
            cache=self._tiles,
        )

    def _marker(self, marker: AnchoredMarker, path: Trajectory) -> Marker:
        place = marker.anchor.place(path) if marker.anchor else None
        if place is None:
            return Marker(marker.id, marker.name, marker.t_ns, None, None)
        is_shown = place.segment == self._segment or (not self._segment and in_main_unit(path, place.segment))
        xy = self._plane.xy(place.in_world) if is_shown else None
        return Marker(marker.id, marker.name, marker.t_ns, xy, place.segment, marker.predicted)

    def _area(self, snapshot: SurveySnapshot) -> Array | None:
        """Only on the piece that it was drawn on: at a predicted place it would judge other ground."""
        places = [anchor.place(snapshot.trajectory) for anchor in snapshot.annotations.area]
        corners = [place.in_world for place in places if place and place.segment == self._segment]
        return self._plane.xy(np.array(corners)) if len(corners) >= 3 else None

    def _start_layout(self, plane: SitePlane, span: float, metric: bool = True) -> None:
        """Forget all that was drawn."""
        size = self._cameras[0].size
        self._layout = next(self._layouts)
        self._plane, self._span, self._metric = plane, span, metric
        self._pixel_m = round_length(span / size.min() * reduction_for(size.prod()))
        if metric and self._settings.cell_m:
            cell_m = min(self._settings.cell_m, round_length(span * OPTIONS.max_cell_spans))
        else:
            cell_m = round_length(span / FOOTPRINT_OPTIONS.cells_per_span)
        self._coverage = CoverageGrid.blank(Window(cell_m, 0, 0, 1, 1))
        self._footprints: list[Footprint] = []
        self._drawn = ViewPoses.of([])

    def _update_layout(self, snapshot: SurveySnapshot) -> None:
        """Fit the plane again when there is much more to fit it to, and take the new one if it matters."""
        poses, path, last = snapshot.poses, snapshot.trajectory, self._last_fit
        if not np.array_equal(poses.index[: len(self._drawn)], self._drawn.index):  # not just more views, but others
            self._start_layout(self._plane, self._span, self._metric)
            self._last_fit = last = None
        own = poses.submap == self._segment
        rows = np.flatnonzero(own if own.any() else poses.submap != WITHDRAWN)
        if not len(rows):
            return
        first_index, has_attitude = int(poses.index[rows[0]]), snapshot.views[rows[-1]].ned_from_camera is not None
        last = last if last and last.first_index == first_index else None
        if last:
            has_attitude |= last.has_attitude
            grown = len(rows) >= OPTIONS.refit_growth * last.views
            if not grown and path.revision == last.revision and has_attitude == last.has_attitude:
                return
        span, metric = float(np.median((poses.span * poses.scale)[rows])), path.is_metric(self._segment)
        plane = self._fit_plane(snapshot, rows, span)
        if not (last and self._layout_suits(plane, span, metric)):
            self._start_layout(plane, span, metric)
        self._last_fit = _FitBasis(first_index, len(rows), path.revision, has_attitude)

    def _layout_suits(self, plane: SitePlane, span: float, metric: bool) -> bool:
        old = self._plane
        # For a small angle, the Frobenius distance between two rotations is that angle times the root of two.
        turn_rad = np.linalg.norm(plane.map_from_world[:3, :3] - old.map_from_world[:3, :3]) / np.sqrt(2)
        shift = np.linalg.norm(plane.in_world(np.zeros(2)) - old.in_world(np.zeros(2)))
        return bool(
            plane.levelled == old.levelled
            and (plane.slope_deg is None) == (old.slope_deg is None)
            and turn_rad < OPTIONS.max_plane_turn_rad
            and shift < OPTIONS.max_origin_shift_spans * span
            and abs(np.log(span / self._span)) < OPTIONS.max_log_span_change
            and metric == self._metric
        )

    def _fit_plane(self, snapshot: SurveySnapshot, rows: Array, span: float) -> SitePlane:
        views, poses = snapshot.views, snapshot.poses
        sample = rows[:: math.ceil(len(rows) / OPTIONS.plane_views)]
        in_world = project_views(views, poses, sample, self._cameras, np.eye(4), self._segment)
        nodes = np.array([footprint.nodes for footprint in in_world])
        ground = nodes[np.isfinite(nodes[..., 0])].astype(float)
        ground = ground[np.random.default_rng(0).permutation(len(ground))[: OPTIONS.plane_points]]
        # Each view with an attitude measures ned_from_world. The rotation nearest their sum is their chordal mean.
        measured = [
            ned_from_camera @ poses.world_from_camera[row, :3, :3].T
            for row in rows.tolist()
            if (ned_from_camera := views[row].ned_from_camera) is not None
        ]
        ned_from_world = nearest_rotation(np.sum(measured, 0)) if measured else None
        return fit_site_plane(ground, poses.world_from_camera[sample], span, ned_from_world)

    def _update_footprints(self, snapshot: SurveySnapshot) -> list[Footprint]:
        """Project new views and those that moved. Returns their footprints, as they were and as they are."""
        now, then, drawn = snapshot.poses, self._drawn, len(self._drawn)
        # A turn in radians, or a relative change of scale, shifts the ground by about that many spans.
        shift = np.abs(now.world_from_camera[:drawn] - then.world_from_camera)
        moved_spans = shift[:, :3, 3].max(1) / (then.span * then.scale) + shift[:, :3, :3].max((1, 2))
        moved_spans += np.abs(now.scale[:drawn] / then.scale - 1)
        stale = np.ones(len(now), bool)
        stale[:drawn] = (moved_spans > OPTIONS.still_spans) | (now.submap[:drawn] != then.submap)
        rows = np.flatnonzero(stale)
        changed = [self._footprints[row] for row in rows[rows < drawn]]
        for start in range(0, len(rows), OPTIONS.batch_views):
            batch = rows[start : start + OPTIONS.batch_views]
            footprints = project_views(
                snapshot.views, now, batch, self._cameras, self._plane.map_from_world, self._segment
            )
            for row, footprint in zip(batch, footprints, strict=True):
                if row < len(self._footprints):
                    self._footprints[row] = footprint
                else:
                    self._footprints.append(footprint)
            changed += footprints
        self._drawn = then.updated(now, stale)
        return changed

    def _update_coverage(
        self, footprints: list[Footprint], boxes: Array, changed: list[Footprint], area: Array | None
    ) -> None:
        """The grid holds all the footprints and the drawn area. It is replaced, not written to: charts share it."""
        extent = boxes.reshape(-1, 2) if area is None else np.concatenate([boxes.reshape(-1, 2), area])
        if not len(extent):
            self._coverage = CoverageGrid.blank(Window(self._coverage.window.pixel_m, 0, 0, 1, 1))
            return
        window = _bounded_window(bounds_of(extent), self._coverage.window.pixel_m)
        if window.pixel_m != self._coverage.window.pixel_m:
            self._layout = next(self._layouts)
            self._coverage = count_views(window, footprints)
        elif changed or window != self._coverage.window:
            coverage = CoverageGrid.blank(window)
            coverage.paste(self._coverage)
            corners = np.array([footprint.bounds for footprint in changed]).reshape(-1, 2)
            corners = corners[np.isfinite(corners[:, 0])]
            if len(corners) and (dirty := window.overlap(Window.around(bounds_of(corners), window.pixel_m))):
                coverage.paste(count_views(dirty, [footprints[row] for row in touching(boxes, dirty.bounds)]))
            self._coverage = coverage


def _bounded_window(bounds: Array, cell_m: float) -> Window:
    """Around the bounds, with this cell or the first larger one that keeps the grid within its limits."""
    while True:
        window = Window.around(bounds, cell_m, margin=1)
        if window.width * window.height <= OPTIONS.max_cells and max(window.shape) <= LONGEST_SIDE:
            return window
        cell_m = round_length(OPTIONS.cell_growth * cell_m)
