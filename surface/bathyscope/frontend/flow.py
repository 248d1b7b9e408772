"""Pyramidal Lucas-Kanade optical flow from one picture to the next, with a forward-backward check."""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.correlation import search, strip_workspace
from bathyscope.frontend.image import CameraImage, Pyramid
from bathyscope.frontend.patches import Warp, Workspace, align, inverse, take_template, workspace
from bathyscope.geometry.arrays import Array
from bathyscope.kernels import Image, Indices, Matrix, kernel, part

Pixel = tuple[float, float]


class FlowOptions(NamedTuple):
    wide_steps: int = 30  # of a wide search, each way, at a quarter of the size: so 120 px
    precision_px: float = 0.1  # at each level; flow gives only a rough pose
    min_level_ncc: float = 0.3  # a level that fits worse, as where a fish fills the coarse patch, is passed over
    min_ncc: float = 0.5  # at the finest level, both ways
    max_round_trip_px: float = 2.0  # as in UW-VO
    margin_px: int = 4  # nearer to the picture's edge, too much of a patch is made up


OPTIONS = FlowOptions()


def optical_flow(
    before: CameraImage,
    after: CameraImage,
    pixels: Array,
    guesses: Array,
    warps: Array,
    wide: bool = False,
    finest_level: int = 1,
) -> tuple[Array, Array]:
    """Where `pixels` went, and a mask of those that passed the checks.

    `warps` (n, 4) map offsets in `after` to offsets in `before`. A track stays within some 20 px of its guess, so
    whatever moves fast drops out, unless `wide` has it searched for by NCC first.
    """
    pixels, warps = np.ascontiguousarray(pixels, float), np.ascontiguousarray(warps, float)
    places, valid = np.array(guesses, float, order="C"), np.zeros(len(pixels), np.int64)
    if wide:
        _search(before.pyramid[2], after.pyramid[2], 4.0, pixels, warps, places)
    coarsest_level = 2 if wide else 3
    _track(before.pyramid, after.pyramid, coarsest_level, finest_level, pixels, warps, places, valid)
    return places, valid > 0


@part
def _align_level(
    source: Image, target: Image, scale: int, origin: Pixel, warp: Warp, guess: Pixel, work: Workspace
) -> tuple[Pixel, float]:
    hessian = take_template(source, origin[0] / scale, origin[1] / scale, warp, work)
    x, y, ncc = align(target, guess[0] / scale, guess[1] / scale, hessian, OPTIONS.precision_px, work)
    return (x * scale, y * scale) if ncc > OPTIONS.min_level_ncc else guess, ncc


@kernel
def _track(
    before: Pyramid,
    after: Pyramid,
    coarsest: int,
    finest: int,
    pixels: Matrix,
    warps: Matrix,
    places: Matrix,
    valid: Indices,
) -> None:
    work, (height, width), margin = workspace(), after[0].shape, OPTIONS.margin_px
    for n in range(len(pixels)):
        warp = (warps[n, 0], warps[n, 1], warps[n, 2], warps[n, 3])
        start, place, ncc = (pixels[n, 0], pixels[n, 1]), (places[n, 0], places[n, 1]), 0.0
        for level in range(coarsest, finest - 1, -1):
            place, ncc = _align_level(before[level], after[level], 1 << level, start, warp, place, work)
        places[n, 0], places[n, 1] = place
        if ncc > OPTIONS.min_ncc and margin < place[0] < width - 1 - margin and margin < place[1] < height - 1 - margin:
            back, ncc = _align_level(after[1], before[1], 2, place, inverse(warp), start, work)
            round_trip_px = np.hypot(back[0] - start[0], back[1] - start[1])
            valid[n] = ncc > OPTIONS.min_ncc and round_trip_px < OPTIONS.max_round_trip_px


@kernel
def _search(source: Image, target: Image, scale: float, pixels: Matrix, warps: Matrix, places: Matrix) -> None:
    work, steps = strip_workspace(), (OPTIONS.wide_steps, OPTIONS.wide_steps)
    for n in range(len(pixels)):
        origin, middle = (pixels[n, 0] / scale, pixels[n, 1] / scale), (places[n, 0] / scale, places[n, 1] / scale)
        warp = (warps[n, 0], warps[n, 1], warps[n, 2], warps[n, 3])
        x, y, _, _ = search(source, origin, warp, target, middle, (1.0, 0.0), steps, work)
        places[n, 0], places[n, 1] = x * scale, y * scale
