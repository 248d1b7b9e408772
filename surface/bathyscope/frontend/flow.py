"""Pyramidal Lucas-Kanade from one picture to the next, checked backwards."""

import numpy as np

from bathyscope.frontend.correlation import search, strip_workspace
from bathyscope.frontend.patches import Warp, Workspace, align, inverse, take_template, workspace
from bathyscope.frontend.view import Pyramid, View
from bathyscope.geometry.arrays import Array
from bathyscope.kernels import Image, Indices, Matrix, kernel, part

Place = tuple[float, float]

WIDE_STEPS = 30  # at a quarter of the size, so 120 px
LEAST_SCORE = 0.5
ROUND_TRIP_PX = 2.0


def follow(
    before: View, after: View, pixels: Array, guesses: Array, warps: Array, wide: bool = False, finest: int = 1
) -> tuple[Array, Array]:
    """Where `pixels` went, by the pyramid down to its `finest` level, and which of those places hold.

    `warps` (n, 4) map offsets in `after` to offsets in `before`. A track stays within some 20 px of its guess, so
    whatever moves fast drops out, unless `wide` has it searched for first.
    """
    pixels, warps = np.ascontiguousarray(pixels, float), np.ascontiguousarray(warps, float)
    places, held = np.array(guesses, float, order="C"), np.zeros(len(pixels), np.int64)
    if wide:
        _search(before.pyramid[2], after.pyramid[2], 4.0, pixels, warps, places)
    _follow(before.pyramid, after.pyramid, 2 if wide else 3, finest, pixels, warps, places, held)
    return places, held > 0


@part
def _step(
    source: Image, target: Image, scale: int, origin: Place, warp: Warp, guess: Place, work: Workspace
) -> tuple[Place, float]:
    hessian = take_template(source, origin[0] / scale, origin[1] / scale, warp, work)
    x, y, score = align(target, guess[0] / scale, guess[1] / scale, hessian, 0.1, work)
    return (x * scale, y * scale) if score > 0.3 else guess, score  # a level that a fish has spoilt is passed over


@kernel
def _follow(
    before: Pyramid,
    after: Pyramid,
    coarsest: int,
    finest: int,
    pixels: Matrix,
    warps: Matrix,
    places: Matrix,
    held: Indices,
) -> None:
    work, (height, width) = workspace(), after[0].shape
    for n in range(len(pixels)):
        warp = (warps[n, 0], warps[n, 1], warps[n, 2], warps[n, 3])
        start, place, score = (pixels[n, 0], pixels[n, 1]), (places[n, 0], places[n, 1]), 0.0
        for level in range(coarsest, finest - 1, -1):
            place, score = _step(before[level], after[level], 1 << level, start, warp, place, work)
        places[n, 0], places[n, 1] = place
        if score > LEAST_SCORE and 4 < place[0] < width - 5 and 4 < place[1] < height - 5:
            back, score = _step(after[1], before[1], 2, place, inverse(warp), start, work)
            held[n] = score > LEAST_SCORE and np.hypot(back[0] - start[0], back[1] - start[1]) < ROUND_TRIP_PX


@kernel
def _search(source: Image, target: Image, scale: float, pixels: Matrix, warps: Matrix, places: Matrix) -> None:
    work = strip_workspace()
    for n in range(len(pixels)):
        origin, middle = (pixels[n, 0] / scale, pixels[n, 1] / scale), (places[n, 0] / scale, places[n, 1] / scale)
        warp = (warps[n, 0], warps[n, 1], warps[n, 2], warps[n, 3])
        x, y, _, _ = search(source, origin, warp, target, middle, (1.0, 0.0), (WIDE_STEPS, WIDE_STEPS), work)
        places[n, 0], places[n, 1] = x * scale, y * scale
