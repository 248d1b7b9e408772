"""Lucas-Kanade alignment of one patch, invariant to gain and offset: what gives flow and stereo their sub-pixels.

It minimises sum w (T(d) - gain I(p + d) - offset)^2 over the place p, by inverse compositional Gauss-Newton (Baker
and Matthews), with gain and offset projected out of the template's gradients. That maximises the zero-mean NCC.

A patch is kept as one flat row with a round window w, because long flat loops are the ones that vectorise.
"""

from typing import Annotated, NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.kernels import Image, part

Floats = Annotated[Array, np.float32, 1]
Workspace = Annotated[Array, np.float32, 2]
Warp = tuple[float, float, float, float]  # a 2x2 matrix, by rows

SIDE = 21
HALF = SIDE // 2
AREA = SIDE * SIDE
FIRST, LAST = SIDE, AREA - SIDE  # the top and bottom rows only serve the gradient


class AlignmentOptions(NamedTuple):
    max_iterations: int = 10  # two or three are usual
    max_step_px: float = 1.5  # the gradients of a smoothed picture hold about this far
    min_step_ncc: float = 0.5  # a step is divided by the NCC, but by no less than this, or a poor fit would leap
    give_up_ncc: float = 0.3  # a patch that fits worse than this ...
    give_up_iteration: int = 3  # ... after so many steps is not there
    independent_pixels: float = 20.0  # in a patch of a smoothed picture; turns its residual into a covariance
    min_residual: float = 0.003  # of the patch's variance; interpolation alone leaves this much


OPTIONS = AlignmentOptions()

_DY, _DX = (axis.ravel().astype(np.float32) for axis in np.mgrid[-HALF : HALF + 1, -HALF : HALF + 1])
_WINDOW = np.clip(1 - (np.hypot(_DX, _DY) / HALF) ** 3, 0, None)
_WINDOW = (_WINDOW / _WINDOW.sum()).astype(np.float32)

# Rows of the workspace
TEMPLATE, ACROSS, DOWN, TARGET, BLENDED = range(5)


@part
def workspace() -> Workspace:
    return np.zeros((5, AREA + SIDE + 1), np.float32)


@part
def _as_warp(a: np.float32, b: np.float32, c: np.float32, d: np.float32) -> Warp:
    return np.float64(a), np.float64(b), np.float64(c), np.float64(d)


@part
def inverse(warp: Warp) -> Warp:
    scale = 1 / (warp[0] * warp[3] - warp[1] * warp[2])
    return warp[3] * scale, -warp[1] * scale, -warp[2] * scale, warp[0] * scale


@part
def product(a: Warp, b: Warp) -> Warp:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@part
def sample(image: Image, x: float, y: float, warp: Warp, columns: int, rows: int, out: Floats) -> None:
    """Resample a grid, centred on (x, y) and laid out by `warp`. The picture's edge repeats."""
    height, width = image.shape
    pixels, stride = image.reshape(-1), np.uint64(width)
    right, bottom = ((width - 1) << 16) - 1, ((height - 1) << 16) - 1  # places are in 1/65536 of a pixel
    step_x, step_y = int(warp[0] * 65536), int(warp[2] * 65536)
    for row in range(rows):
        left, down = -(columns - 1) / 2, row - (rows - 1) / 2
        u = int((x + warp[0] * left + warp[1] * down) * 65536) + 128
        v = int((y + warp[2] * left + warp[3] * down) * 65536) + 128
        last_u, last_v, first = u + step_x * (columns - 1), v + step_y * (columns - 1), row * columns
        if min(u, last_u, v, last_v) >= 0 and max(u, last_u) <= right and max(v, last_v) <= bottom:
            for column in range(columns):
                out[np.uint64(first + column)] = _blend(pixels, stride, u + step_x * column, v + step_y * column)
        else:
            for column in range(columns):
                inside_u, inside_v = min(max(u + step_x * column, 0), right), min(max(v + step_y * column, 0), bottom)
                out[np.uint64(first + column)] = _blend(pixels, stride, inside_u, inside_v)


@part
def _blend(pixels: Array, stride: np.uint64, u: int, v: int) -> np.float32:
    """Both rows are interpolated in one multiplication, each in its own half of a word."""
    at, one = np.uint64(v >> 16) * stride + np.uint64(u >> 16), np.uint64(1)
    across, down = (u >> 8) & 255, (v >> 8) & 255
    left = np.int64(pixels[at]) + (np.int64(pixels[at + stride]) << 32)
    right = np.int64(pixels[at + one]) + (np.int64(pixels[at + stride + one]) << 32)
    both = (left << 8) + (right - left) * across
    upper = both & 0xFFFF
    return np.float32(np.int32((upper << 8) + ((both >> 32) - upper) * down - (128 << 16))) * np.float32(1 / 65536)


@part
def take_template(image: Image, x: float, y: float, warp: Warp, work: Workspace) -> tuple[float, float, float]:
    """Cut and normalise a template, with gradients that gain and offset cannot explain. Returns their Hessian."""
    raw = work[BLENDED]
    sample(image, x, y, warp, SIDE, SIDE, raw)
    mean = square = mean_x = mean_y = with_x = with_y = np.float32(0)
    for n in range(FIRST, LAST):
        across, down = (raw[n + 1] - raw[n - 1]) * _WINDOW[n], (raw[n + SIDE] - raw[n - SIDE]) * _WINDOW[n]
        mean += _WINDOW[n] * raw[n]
        square += _WINDOW[n] * raw[n] * raw[n]
        mean_x, mean_y = mean_x + across, mean_y + down
        with_x, with_y = with_x + across * raw[n], with_y + down * raw[n]
    gain = np.float32(1 / np.sqrt(max(float(square - mean * mean), 1e-3)))
    with_x, with_y = (with_x - mean * mean_x) * gain, (with_y - mean * mean_y) * gain
    half = gain * np.float32(0.5)
    xx = xy = yy = np.float32(1e-9)
    for n in range(FIRST, LAST):
        value = (raw[n] - mean) * gain
        across = (raw[n + 1] - raw[n - 1] - mean_x - with_x * value) * half
        down = (raw[n + SIDE] - raw[n - SIDE] - mean_y - with_y * value) * half
        work[TEMPLATE, n], work[ACROSS, n], work[DOWN, n] = value, across, down
        xx, xy, yy = xx + _WINDOW[n] * across * across, xy + _WINDOW[n] * across * down, yy + _WINDOW[n] * down * down
    return np.float64(xx) + 1e-6, np.float64(xy), np.float64(yy) + 1e-6


@part
def _copy_target(image: Image, left: int, top: int, work: Workspace) -> None:
    height, width = image.shape
    inside = left >= 0 and left + SIDE <= width
    for row in range(SIDE + 1):
        line = np.uint64(min(max(top + row, 0), height - 1))
        if inside:
            for column in range(SIDE):
                work[TARGET, row * SIDE + column] = image[line, np.uint64(left + column)]
        else:
            for column in range(SIDE):
                work[TARGET, row * SIDE + column] = image[line, np.uint64(min(max(left + column, 0), width - 1))]


@part
def align(
    image: Image, x: float, y: float, hessian: tuple[float, float, float], precision_px: float, work: Workspace
) -> tuple[float, float, float]:
    """Slide the template from (x, y) to where it fits. Returns that place and the zero-mean NCC there."""
    xx, xy, yy = hessian
    left, top, ncc = -9999, -9999, 0.0
    for iteration in range(OPTIONS.max_iterations):
        if int(np.floor(x)) != left or int(np.floor(y)) != top:
            left, top = int(np.floor(x)), int(np.floor(y))
            _copy_target(image, left - HALF, top - HALF, work)
        u, v = np.float32(x - left), np.float32(y - top)
        mean = square = match = along_x = along_y = np.float32(0)
        for n in range(FIRST, LAST):
            upper = work[TARGET, n] + u * (work[TARGET, n + 1] - work[TARGET, n])
            lower = work[TARGET, n + SIDE] + u * (work[TARGET, n + SIDE + 1] - work[TARGET, n + SIDE])
            value = upper + v * (lower - upper) - np.float32(128)
            weighted = _WINDOW[n] * value
            mean, square, match = mean + weighted, square + weighted * value, match + weighted * work[TEMPLATE, n]
            along_x, along_y = along_x + weighted * work[ACROSS, n], along_y + weighted * work[DOWN, n]
        deviation = np.sqrt(max(float(square - mean * mean), 1e-3))
        ncc = match / deviation
        scale = 1 / (max(ncc, OPTIONS.min_step_ncc) * deviation * (xx * yy - xy * xy))
        step_x, step_y = (xy * along_y - yy * along_x) * scale, (xy * along_x - xx * along_y) * scale
        length = np.sqrt(step_x * step_x + step_y * step_y)
        diverged = not length < 1e3  # which also catches NaN
        if diverged or (iteration >= OPTIONS.give_up_iteration and ncc < OPTIONS.give_up_ncc):
            return x, y, 0.0
        shortening = max(1.0, length / OPTIONS.max_step_px)
        x, y = x + step_x / shortening, y + step_y / shortening
        if length < precision_px:
            break
    return x, y, ncc


@part
def noise_variance(ncc: float) -> float:
    """Of a match's residual, such that its covariance is this over the Hessian."""
    return max(1 / max(ncc * ncc, 0.01) - 1, OPTIONS.min_residual) / OPTIONS.independent_pixels


@part
def align_tilt(
    image: Image,
    x: float,
    y: float,
    hessian: tuple[float, float, float],
    ncc: float,
    per_tilt: tuple[float, float],
    work: Workspace,
) -> tuple[float, float, float, float, float]:
    """Let an aligned patch also shear, as a wrong tilt of its surface would shear it, and the place move to suit.

    A tilt of one sigma moves the pixel at offset d by `per_tilt` times d's x or y. Returns the better place, the two
    tilts in sigmas, and the share of their variance that is left.
    """
    left, top = int(np.floor(x)), int(np.floor(y))
    _copy_target(image, left - HALF, top - HALF, work)
    u, v, per_tilt_x, per_tilt_y = (
        np.float32(x - left),
        np.float32(y - top),
        np.float32(per_tilt[0]),
        np.float32(per_tilt[1]),
    )
    mean = match = np.float32(0)
    for n in range(FIRST, LAST):
        upper = work[TARGET, n] + u * (work[TARGET, n + 1] - work[TARGET, n])
        lower = work[TARGET, n + SIDE] + u * (work[TARGET, n + SIDE + 1] - work[TARGET, n + SIDE])
        value = upper + v * (lower - upper) - np.float32(128)
        work[BLENDED, n] = value
        mean, match = mean + _WINDOW[n] * value, match + _WINDOW[n] * value * work[TEMPLATE, n]
    gain = np.float32(1 / max(float(match), 1e-3))
    pp = pq = qq = px = py = qx = qy = rp = rq = rx = ry = np.float32(0)
    for n in range(FIRST, LAST):
        across, down = work[ACROSS, n], work[DOWN, n]
        residual = work[TEMPLATE, n] - (work[BLENDED, n] - mean) * gain
        p, q = (across * per_tilt_x + down * per_tilt_y) * _DX[n], (across * per_tilt_x + down * per_tilt_y) * _DY[n]
        wp, wq, wr = _WINDOW[n] * p, _WINDOW[n] * q, _WINDOW[n] * residual
        pp, pq, qq, rp, rq = pp + wp * p, pq + wp * q, qq + wq * q, rp + wr * p, rq + wr * q
        px, py, qx, qy = px + wp * across, py + wp * down, qx + wq * across, qy + wq * down
        rx, ry = rx + wr * across, ry + wr * down
    # The place is eliminated from the 4x4 normal equations by the Schur complement, and the tilts have a unit prior.
    prior = noise_variance(ncc)
    free = inverse((hessian[0], hessian[1], hessian[1], hessian[2]))
    mixed, own = _as_warp(px, py, qx, qy), _as_warp(pp, pq, pq, qq)
    coupled = product(mixed, free)
    lost = product(coupled, (mixed[0], mixed[2], mixed[1], mixed[3]))
    spread = inverse((own[0] + prior - lost[0], own[1] - lost[1], own[2] - lost[2], own[3] + prior - lost[3]))
    pull = _as_warp(rp, rq, rx, ry)
    want_p, want_q = (
        pull[0] - coupled[0] * pull[2] - coupled[1] * pull[3],
        pull[1] - coupled[2] * pull[2] - coupled[3] * pull[3],
    )
    tilt_p, tilt_q = spread[0] * want_p + spread[1] * want_q, spread[2] * want_p + spread[3] * want_q
    want_x, want_y = pull[2] - mixed[0] * tilt_p - mixed[2] * tilt_q, pull[3] - mixed[1] * tilt_p - mixed[3] * tilt_q
    x, y = x + free[0] * want_x + free[1] * want_y, y + free[2] * want_x + free[3] * want_y
    return x, y, tilt_p, tilt_q, prior * (spread[0] + spread[3]) / 2
