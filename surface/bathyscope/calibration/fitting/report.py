"""How good a fresh calibration is, and what would make it better."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bathyscope.calibration.fitting.solve import Solution
from bathyscope.calibration.fitting.views import View, views_per_cell
from bathyscope.calibration.sizes import Size
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera

_THIRDS = (("top left", "top", "top right"), ("left", "middle", "right"), ("bottom left", "bottom", "bottom right"))
_HIGH_ERROR_PX = 1.0  # RMS; a flat, sharp board gives a fraction of it
_HIGH_ERROR_WIDTH_PX = 1600  # in a wider picture, that limit grows with the width
_HIGH_FOCAL_SIGMA = 0.01  # as a share of the focal length, and so of every range


def figures(solution: Solution) -> dict[str, Any]:
    """RMS errors in pixels; the epipolar one for each further camera against the first."""
    errors_px = solution.fit.errors_px(solution.views)
    cameras = solution.fit.cameras
    return {
        "views": (~np.isnan(errors_px)).sum(0).tolist(),
        "reprojection_px": np.sqrt(np.nanmean(errors_px**2, axis=0)).round(3).tolist(),
        "epipolar_px": [_epipolar_px(cameras, solution.views, other) for other in range(1, len(cameras))],
        "focal_sigma_pct": round(100 * solution.fit.focal_sigma, 3),
    }


def report(solution: Solution) -> Iterator[str]:
    found = figures(solution)
    yield from (f"Dropped {line}" for line in solution.dropped)
    yield from coverage(solution.views, [camera.size for camera in solution.fit.cameras])
    for number, (views, error_px) in enumerate(zip(found["views"], found["reprojection_px"], strict=True), 1):
        yield f"Reprojection error, camera {number}: {error_px:.2f} px RMS over {views} views"
    for number, error_px in enumerate(found["epipolar_px"], 2):
        yield f"Epipolar error, cameras 1 and {number}: " + (f"{error_px:.2f} px RMS" if error_px else "no shared view")
    yield f"The focal length is known to {found['focal_sigma_pct']:.2f}% (one standard deviation)"


def advice(solution: Solution) -> Iterator[str]:
    found = figures(solution)
    width = solution.fit.cameras[0].size[0]
    if max(found["reprojection_px"]) > _HIGH_ERROR_PX * max(1.0, width / _HIGH_ERROR_WIDTH_PX):
        yield "the reprojection error is high: check that the board is flat and sharp, and the focus and zoom fixed"
    if solution.fit.focal_sigma > _HIGH_FOCAL_SIGMA:
        yield "the focal length is uncertain: add views with the board close, and tilted by 30 to 45 degrees"


def coverage(views: Sequence[View], sizes: Sequence[Size]) -> Iterator[str]:
    """A small map of each camera's picture, side by side, and the parts that lack views in words."""
    grids = [views_per_cell([view[camera] for view in views], size) for camera, size in enumerate(sizes)]
    yield "Views of the board in each part of the picture (. is none):"
    yield "".join(f"  camera {number}".ljust(3 * grid.shape[1] + 4) for number, grid in enumerate(grids, 1)).rstrip()
    for rows in zip(*grids, strict=True):
        yield "    ".join("".join(f"{count or '.':>3}" for count in row) for row in rows)
    for number, grid in enumerate(grids, 1):
        if lacking := lacking_parts(grid):
            yield f"Camera {number} lacks views at the {', '.join(lacking)}: the lens is a guess there"


def lacking_parts(grid: Array) -> list[str]:
    """The ninths of the picture that have a cell with no view."""
    rows, columns = (((np.arange(length) + 0.5) * 3 / length).astype(int) for length in grid.shape)
    empty = sorted({(rows[row], columns[column]) for row, column in np.argwhere(grid == 0)})
    return [_THIRDS[row][column] for row, column in empty]


def _epipolar_px(cameras: Sequence[Camera], views: Sequence[View], other: int) -> float | None:
    """The angle of a corner's ray from its epipolar plane, RMS, times the focal length."""
    first_from_other = cameras[other].first_from_camera
    angles = []
    for first, second in ((view[0], view[other]) for view in views):
        if first and second:
            # The corners that both cameras found.
            a, b = np.nonzero(np.linalg.norm(first.points_m[:, None] - second.points_m, axis=-1) < 1e-6)
            normals = np.cross(first_from_other[:3, 3], cameras[0].rays(first.pixels[a]))
            rays = cameras[other].rays(second.pixels[b]) @ first_from_other[:3, :3].T
            angles += list((normals * rays).sum(1) / np.linalg.norm(normals, axis=1) / np.linalg.norm(rays, axis=1))
    return round(float(np.sqrt(np.nanmean(np.square(angles))) * cameras[other].fy), 3) if angles else None
