"""Pyramidal Lucas-Kanade from one picture to the next, checked backwards."""

import numpy as np

from bathyscope.frontend.correlation import search, strip_workspace
from bathyscope.frontend.patches import align, inverse, take_template, workspace
from bathyscope.frontend.view import View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.kernels import Image, Matrix, kernel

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
    found = np.column_stack([guesses, np.ones(len(guesses))])
    if wide:
        _search_level(before.pyramid[2], after.pyramid[2], 4.0, pixels, warps, found)
    for level in range(2 if wide else 3, finest - 1, -1):
        _align_level(before.pyramid[level], after.pyramid[level], 2.0**level, pixels, warps, found, 0)
    places = np.ascontiguousarray(found[:, :2])
    back = np.column_stack([pixels, found[:, 2] > LEAST_SCORE])
    _align_level(after.pyramid[1], before.pyramid[1], 2.0, places, warps, back, 1)
    inside = ((places > 4) & (places < (after.lens.width - 5, after.lens.height - 5))).all(1)
    return places, inside & (back[:, 2] > LEAST_SCORE) & (np.hypot(*(back[:, :2] - pixels).T) < ROUND_TRIP_PX)


@kernel
def _align_level(
    source: Image, target: Image, scale: float, pixels: Matrix, warps: Matrix, found: Matrix, backwards: int
) -> None:
    work = workspace()
    for n in range(len(pixels)):
        if backwards and not found[n, 2]:
            continue
        warp = (warps[n, 0], warps[n, 1], warps[n, 2], warps[n, 3])
        warp = inverse(warp) if backwards else warp
        hessian = take_template(source, pixels[n, 0] / scale, pixels[n, 1] / scale, warp, work)
        x, y, found[n, 2] = align(target, found[n, 0] / scale, found[n, 1] / scale, hessian, 0.1, work)
        if found[n, 2] > 0.3:  # a coarse level that a fish has spoilt is passed over
            found[n, 0], found[n, 1] = x * scale, y * scale


@kernel
def _search_level(source: Image, target: Image, scale: float, pixels: Matrix, warps: Matrix, found: Matrix) -> None:
    work = strip_workspace()
    for n in range(len(pixels)):
        origin, middle = (pixels[n, 0] / scale, pixels[n, 1] / scale), (found[n, 0] / scale, found[n, 1] / scale)
        warp = (warps[n, 0], warps[n, 1], warps[n, 2], warps[n, 3])
        x, y, _, _ = search(source, origin, warp, target, middle, (1.0, 0.0), (WIDE_STEPS, WIDE_STEPS), work)
        found[n, 0], found[n, 1] = x * scale, y * scale
