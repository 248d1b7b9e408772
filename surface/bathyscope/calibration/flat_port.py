"""An in-air calibration, converted for water behind a flat port.

Each ray is bent by Snell's law at a pane square to the camera's axis, and the lens model is fitted again. The glass
drops out, and rays are taken to meet in one point: that holds while the lens is close to the pane.
"""

from dataclasses import replace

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
    pixels = np.stack(np.meshgrid(np.linspace(0, width - 1, 33), np.linspace(0, height - 1, 25)), -1).reshape(-1, 2)
    in_air = camera.rays(pixels)
    known = np.isfinite(in_air).all(1)
    if known.mean() < 0.5:
        raise InputError("its lens model does not cover the picture; calibrate again")
    pixels, in_air = pixels[known], in_air[known]
    sines = in_air[:, :2] / np.linalg.norm(in_air, axis=1, keepdims=True) / index
    in_water = np.column_stack([sines, np.sqrt(1 - (sines**2).sum(1))])
    start = replace(camera, fx=camera.fx * index, fy=camera.fy * index)
    fits = [_fitted(start, terms, in_water, pixels) for terms in ((5, 8) if camera.model == "pinhole" else (4,))]
    return next((fit for fit in fits if fit[1] < 0.1), min(fits, key=lambda fit: fit[1]))


def _fitted(start: Camera, terms: int, rays: Array, pixels: Array) -> tuple[Camera, float]:
    def lens(values: Array) -> Camera:
        zoom, *distortion = values.tolist()
        return replace(start, fx=start.fx * (1 + zoom), fy=start.fy * (1 + zoom), distortion=tuple(distortion))

    result = least_squares(
        lambda values: (lens(values).project(rays) - pixels).ravel(), np.zeros(1 + terms), max_nfev=60
    )
    return lens(result.x), float(np.linalg.norm(result.fun.reshape(-1, 2), axis=1).max())
