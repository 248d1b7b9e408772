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


@dataclass(frozen=True, eq=False)
class Footprint:
    view: SurveyView
    camera: MeshCamera
    map_from_camera: Array  # of the camera that took the picture
    span: float
    on_main_map: bool
    nodes: Array  # (rows, columns, 3) in the map's frame; NaN where there is no ground
    facets: Array  # which facets between them were seen
    bounds: Array  # (x0, y0, x1, y1) of those; NaN if there are none
    stamp: int  # changes with anything that changes its drawing
    _cells: dict[float, tuple[Window, Array]] = field(default_factory=dict)

    def polygons(self) -> list[Array]:
        """Outlines that together make up the ground seen: the mesh's rim, or each run of seen facets in a row."""
        xy = self.nodes[..., :2]
        if self.facets.all():
            return [np.concatenate([xy[0], xy[1:, -1], xy[-1, -2::-1], xy[-2:0:-1, 0]])]
        rows, ends = np.nonzero(np.diff(self.facets, axis=1, prepend=False, append=False))
        runs = zip(rows[::2], ends[::2], ends[1::2] + 1, strict=True)
        return [np.concatenate([xy[row, start:stop], xy[row + 1, start:stop][::-1]]) for row, start, stop in runs]

    def cells(self, cell_m: float) -> tuple[Window, Array]:
        """The cells of a grid that it covers."""
        if cell_m not in self._cells:
            window = Window.around(self.bounds, cell_m)
            # Coarse cells are sampled finely, so that their size does not swell the area.
            fineness = int(np.clip(round(cell_m * OPTIONS.cells_per_span / self.span), 1, OPTIONS.cells_per_span))
            self._cells.clear()
            self._cells[cell_m] = window, window.fill(self.polygons(), fineness) > 0
        return self._cells[cell_m]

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
    views: Sequence[SurveyView], poses: ViewPoses, rows: Array, cameras: Sequence[MeshCamera], map_from_world: Array
) -> list[Footprint]:
    """The footprints of some rows of the views, all at once."""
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
    on_main_map = (poses.submap[rows] == 0).tolist()
    return [
        Footprint(
            view,
            cameras[view.camera],
            map_from_camera[n].copy(),  # copies, so that one footprint does not keep its whole batch alive
            spans[n],
            on_main_map[n],
            nodes[n].copy(),
            facets[n].copy(),
            bounds[n].copy(),
            zlib.crc32(nodes[n].tobytes(), 2 * view.index + on_main_map[n]),
        )
        for n, view in enumerate(chosen)
    ]


def _bounds_of_facets(nodes: Array, facets: Array) -> Array:
    padded = np.pad(facets, ((0, 0), (1, 1), (1, 1)))
    corner = padded[:, 1:, 1:] | padded[:, 1:, :-1] | padded[:, :-1, 1:] | padded[:, :-1, :-1]
    xy = np.where(corner[..., None], nodes[..., :2], np.nan).reshape(len(nodes), -1, 2)
    return np.concatenate([np.fmin.reduce(xy, 1), np.fmax.reduce(xy, 1)], 1).astype(float)
