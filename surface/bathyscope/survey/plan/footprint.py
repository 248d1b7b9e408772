"""A view's depth mesh, projected onto the site's plane."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, transform
from bathyscope.survey.depth_mesh import MeshCamera, seen_facets
from bathyscope.survey.plan.raster import Window
from bathyscope.survey.views import WITHDRAWN, SurveyView, ViewPoses


class FootprintOptions(NamedTuple):
    cells_per_span: int = 45  # of the default grid; rounding a footprint to them changes its area by a few percent
    height_kernel_spans: float = 0.12  # the width over which heights are smoothed: about one facet


OPTIONS = FootprintOptions()


class FootprintCells(NamedTuple):
    window: Window
    seen: Array
    usable: Array | None  # those of them that a usable part of the picture shows; None if no part is usable


@dataclass(frozen=True, eq=False)
class Footprint:
    view: SurveyView
    camera: MeshCamera
    map_from_camera: Array  # of the camera that took the picture
    span: float
    is_own: bool  # it is on the chart's own piece; any other is placed by prediction
    nodes: Array  # (rows, columns, 3) in the map's frame; NaN where there is no ground
    facets: Array  # which facets between them were seen
    bounds: Array  # (x0, y0, x1, y1) of those; NaN if there are none
    stamp: int  # changes with anything that changes its drawing
    _cells: dict[float, FootprintCells] = field(default_factory=dict)  # for the last size of cell that was asked for

    @property
    def is_in_mosaic(self) -> bool:
        return self.is_own and self.view.photo is not None

    @property
    def usable_facets(self) -> Array:
        """`facets` itself, if the whole picture is usable."""
        if not self.view.usable:
            return np.zeros_like(self.facets)
        spoilt = self.view.spoilt_facets
        return self.facets if spoilt is None else np.asarray(self.facets & ~spoilt)

    def polygons(self, facets: Array) -> list[Array]:
        """Outlines that together make up these facets: the mesh's rim, or each run of them in a row."""
        xy = self.nodes[..., :2]
        if facets.all():
            return [np.concatenate([xy[0], xy[1:, -1], xy[-1, -2::-1], xy[-2:0:-1, 0]])]
        rows, ends = np.nonzero(np.diff(facets, axis=1, prepend=False, append=False))
        runs = zip(rows[::2], ends[::2], ends[1::2] + 1, strict=True)
        return [np.concatenate([xy[row, start:stop], xy[row + 1, start:stop][::-1]]) for row, start, stop in runs]

    def cells(self, cell_m: float) -> FootprintCells:
        """The cells of a grid that it covers. Any thread may ask: the cache is read once, as another may clear it."""
        if cached := self._cells.get(cell_m):
            return cached
        window, facets = Window.around(self.bounds, cell_m), self.usable_facets
        # Coarse cells are sampled finely, so that their size does not swell the area.
        fineness = int(np.clip(round(cell_m * OPTIONS.cells_per_span / self.span), 1, OPTIONS.cells_per_span))
        seen, usable = window.fill(self.polygons(self.facets), fineness) > 0, None
        if facets.any():
            usable = seen if facets is self.facets else seen & (window.fill(self.polygons(facets), fineness) > 0)
        cells = FootprintCells(window, seen, usable)
        self._cells.clear()
        self._cells[cell_m] = cells
        return cells

    def heights(self, x: Array, y: Array) -> Array:
        """Of the ground (len(y), len(x)) above the plane, as a kernel-weighted mean of the nodes'."""
        nodes = self.nodes[np.isfinite(self.nodes[..., 0])].astype(float)
        width = OPTIONS.height_kernel_spans * self.span
        # A rational kernel, whose weights unlike a Gaussian's do not underflow far from the nodes.
        across = 1 / (1 + ((x[:, None] - nodes[:, 0]) / width) ** 2) ** 4
        down = 1 / (1 + ((y[:, None] - nodes[:, 1]) / width) ** 2) ** 4
        return np.asarray((down * nodes[:, 2]) @ across.T / (down @ across.T))

    def in_camera(self, x: Array, y: Array) -> Array:
        """The ground at a grid of places on the map, as points (len(y), len(x), 3) in the camera's frame."""
        return transform(invert(self.map_from_camera), np.stack([*np.meshgrid(x, y), self.heights(x, y)], -1))


def project_views(
    views: Sequence[SurveyView],
    poses: ViewPoses,
    rows: Array,
    cameras: Sequence[MeshCamera],
    map_from_world: Array,
    segment: int,
) -> list[Footprint]:
    """The footprints of some rows of the views, all at once, for the chart of one segment."""
    chosen = [views[row] for row in rows]
    if not chosen:
        return []
    numbers = [view.camera for view in chosen]
    first_from_camera = np.array([camera.first_from_camera for camera in cameras])[numbers]
    map_from_camera = map_from_world @ poses.world_from_camera[rows] @ first_from_camera
    depths = np.array([view.depths for view in chosen]) * poses.scale[rows, None, None]
    points = np.array([camera.rays for camera in cameras])[numbers] * depths[..., None]
    eyes = map_from_camera[:, :3, 3]
    nodes = (points @ map_from_camera[:, None, :3, :3].swapaxes(-1, -2) + eyes[:, None, None]).astype(np.float32)
    facets = seen_facets(nodes, eyes) & (poses.submap[rows, None, None] != WITHDRAWN)
    bounds = _bounds_of_facets(nodes, facets)
    spans = (poses.span * poses.scale)[rows].tolist()
    is_own = (poses.submap[rows] == segment).tolist()
    return [
        Footprint(
            view,
            cameras[view.camera],
            map_from_camera[n].copy(),  # copies, so that one footprint does not keep its whole batch alive
            spans[n],
            is_own[n],
            nodes[n].copy(),
            facets[n].copy(),
            bounds[n].copy(),
            zlib.crc32(nodes[n].tobytes(), 2 * view.index + is_own[n]),
        )
        for n, view in enumerate(chosen)
    ]


def _bounds_of_facets(nodes: Array, facets: Array) -> Array:
    padded = np.pad(facets, ((0, 0), (1, 1), (1, 1)))
    corner = padded[:, 1:, 1:] | padded[:, 1:, :-1] | padded[:, :-1, 1:] | padded[:, :-1, :-1]
    xy = np.where(corner[..., None], nodes[..., :2], np.nan).reshape(len(nodes), -1, 2)
    return np.concatenate([np.fmin.reduce(xy, 1), np.fmax.reduce(xy, 1)], 1).astype(float)
