"""An in-air calibration, converted for water behind a flat port.

Each ray is bent by Snell's law at a pane square to the camera's axis, and the lens model is fitted again. The glass
drops out, and rays are taken to meet in one point: that holds while the lens is close to the pane.

The fit is by least squares, of the focal length and the distortion, to the reprojection error of the bent rays.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera, Rig
from bathyscope_common.errors import InputError

REFRACTIVE_INDEX = {"sea": 1.340, "fresh": 1.333}
LIMITS = (
    "This holds for a flat port square to each camera's axis, with the lens within about 10 mm of the glass: then "
    "expect up to 1 px of error in 1640 at 60 degrees across in air, and 2.5 px at 90, most of it at close range. "
    "A wider lens does worse. It does not hold for a tilted port, or for cameras that are toed in behind one pane. "
    "A calibration in the survey's own water, at working range, is better."
)


class FlatPortOptions(NamedTuple):
    grid: tuple[int, int] = (33, 25)  # pixels sampled across and down; far more than the terms that are fitted
    min_covered: float = 0.5  # the share of them that the lens in air must have a ray for
    adequate_px: float = 0.1  # a worst error below a calibration's own: no more distortion terms are needed
    max_evaluations: int = 60  # bounds the time where the rational model's terms trade off against each other


OPTIONS = FlatPortOptions()


def to_water(rig: Rig, index: float) -> tuple[Rig, float]:
    """The rig under water, and the worst distance in pixels between its lens models and the bent rays."""
    if rig.medium == "water":
        raise InputError("it is for water already; use it as it is")
    if rig.port not in (None, "flat"):
        raise InputError(f"its port is {rig.port!r}, and only a flat one is converted; a centred dome needs no change")
    cameras, errors_px = zip(*(_convert(camera, index) for camera in rig.cameras), strict=True)
    return Rig(cameras, "water", "flat"), max(errors_px)


def _convert(camera: Camera, index: float) -> tuple[Camera, float]:
    width, height = camera.size if camera.width else (2 * camera.cx, 2 * camera.cy)
    columns = np.linspace(0, width - 1, OPTIONS.grid[0])
    rows = np.linspace(0, height - 1, OPTIONS.grid[1])
    pixels = np.stack(np.meshgrid(columns, rows), -1).reshape(-1, 2)
    in_air = camera.rays(pixels)
    known = np.isfinite(in_air).all(1)
    if known.mean() < OPTIONS.min_covered:
        raise InputError("its lens model does not cover the picture; calibrate again")
    pixels, in_air = pixels[known], in_air[known]
    # Snell's law: a unit ray's part along the pane shrinks by the refractive index.
    sines = in_air[:, :2] / np.linalg.norm(in_air, axis=1, keepdims=True) / index
    in_water = np.column_stack([sines, np.sqrt(1 - (sines**2).sum(1))])
    start = replace(camera, fx=camera.fx * index, fy=camera.fy * index)
    term_counts = (5, 8) if camera.model == "pinhole" else (4,)
    fits = []
    for terms in term_counts:
        fitted, error_px = _fitted(start, terms, in_water, pixels)
        if error_px < OPTIONS.adequate_px:
            return fitted, error_px
        fits.append((fitted, error_px))
    return min(fits, key=lambda fit: fit[1])


def _fitted(start: Camera, terms: int, rays: Array, pixels: Array) -> tuple[Camera, float]:
    def lens(values: Array) -> Camera:
        zoom, *distortion = values.tolist()
        return replace(start, fx=start.fx * (1 + zoom), fy=start.fy * (1 + zoom), distortion=tuple(distortion))

    result = least_squares(
        lambda values: (lens(values).project(rays) - pixels).ravel(),
        np.zeros(1 + terms),
        max_nfev=OPTIONS.max_evaluations,
    )
    return lens(result.x), float(np.linalg.norm(result.fun.reshape(-1, 2), axis=1).max())
