"""Take the lamp out of a picture. Its pattern moves with the camera, and would drag every track along."""

from typing import Annotated

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.robust import median
from bathyscope.kernels import Image, kernel, part

Fixed = Annotated[Array, np.uint16, 2]  # 256 to a grey level
Bands = Annotated[Array, np.float32, 2]

SMOOTH = cv2.getGaussianKernel(5, 1.0, cv2.CV_32F)  # against sensor noise, and so that interpolation is faithful
SPECK = np.ones((7, 7), np.uint8)
BAND_PX = 8
LIGHTING = cv2.getGaussianKernel(9, 12 / BAND_PX, cv2.CV_32F).ravel()  # whatever is broader than this is lighting
CONTRAST = 30.0  # grey levels per mean deviation
FAINTEST = 0.3  # grey levels; less deviation than this is rounding, and is not amplified further


def condition(grey: Array, method: str) -> Array:
    if method == "local":
        return _even_out(np.require(grey, requirements=("C", "W")))
    if method == "clahe":
        grey = cv2.createCLAHE(3.0, (8, 8)).apply(grey)
    elif method == "dehaze":
        grey = _dehaze(grey)
    return cv2.sepFilter2D(grey, -1, SMOOTH, SMOOTH)


def _even_out(grey: Array) -> Array:
    """Clip specks and smooth; then subtract the local mean, and divide by the local mean deviation."""
    # Snow is clipped to the height above its surroundings that the ground's own texture commonly reaches.
    ground = cv2.morphologyEx(grey, cv2.MORPH_OPEN, SPECK)
    tallest = round(4 * median((grey[::16, ::16] - ground[::16, ::16]).ravel())) + 1
    result = np.empty_like(grey)
    _fused(grey, ground, tallest, result)
    return result


@part
def _spread(bands: Bands) -> None:
    """Turn each band's column means into local means. They are smooth, so they are worked out at an eighth."""
    rows, width = bands.shape
    columns, reach = width // BAND_PX, len(LIGHTING) // 2
    small, line = np.empty((rows, columns), np.float32), np.empty(columns + 2 * reach, np.float32)
    for y in range(rows):
        for x in range(len(line)):
            first, total = min(max(x - reach, 0), columns - 1) * BAND_PX, np.float32(0)
            for n in range(BAND_PX):
                total += bands[y, np.uint64(first + n)]
            line[x] = total * np.float32(1 / BAND_PX)
        for x in range(columns):
            total = np.float32(0)
            for n in range(len(LIGHTING)):
                total += LIGHTING[n] * line[np.uint64(x + n)]
            small[y, x] = total
    for y in range(rows):
        line.fill(0)
        for n in range(len(LIGHTING)):
            near = small[min(max(y + n - reach, 0), rows - 1)]
            for x in range(columns):
                line[x + 1] += LIGHTING[n] * near[x]
        line[0], line[columns + 1], line[columns + 2] = line[1], line[columns], line[columns]
        for x in range(width):
            left, share = np.uint64((x + BAND_PX // 2) // BAND_PX), ((x + BAND_PX // 2) % BAND_PX + 0.5) / BAND_PX
            bands[y, x] = line[left] + np.float32(share) * (line[left + np.uint64(1)] - line[left])


@part
def _between_bands(row: int, bands: int) -> tuple[int, np.float32]:
    place = min(max((row + 0.5) / BAND_PX - 0.5, 0.0), bands - 1.001)
    return int(place), np.float32(place - int(place))


@part
def _clip_and_smooth(grey: Image, ground: Image, tallest: int, smooth: Fixed, bands: Bands) -> None:
    """A 5x5 binomial, whose sum of 256 is kept so that dark pictures lose nothing to rounding."""
    height, width = grey.shape
    clipped, column = np.empty((height, width), np.uint8), np.empty(width + 4, np.uint16)
    for y in range(height):
        for x in range(width):
            clipped[y, x] = min(np.int16(grey[y, x]), np.int16(np.int16(ground[y, x]) + np.int16(tallest)))
    for y in range(height):
        a, b, c = clipped[max(y - 2, 0)], clipped[max(y - 1, 0)], clipped[y]
        d, e = clipped[min(y + 1, height - 1)], clipped[min(y + 2, height - 1)]
        for x in range(width):
            column[x + 2] = a[x] + e[x] + 4 * (b[x] + d[x]) + 6 * c[x]
        column[0] = column[1] = column[2]
        column[width + 2] = column[width + 3] = column[width + 1]
        out, band = smooth[y], bands[min(y // BAND_PX, len(bands) - 1)]
        for x in range(width):
            out[x] = column[x] + column[x + 4] + 4 * (column[x + 1] + column[x + 3]) + 6 * column[x + 2]
        for x in range(width if y < len(bands) * BAND_PX else 0):
            band[x] += np.float32(out[x]) * np.float32(1 / BAND_PX)


@part
def _deviate(smooth: Fixed, mean: Bands, bands: Bands) -> None:
    for y in range(0, len(bands) * BAND_PX, 2):
        above, share = _between_bands(y, len(bands))
        row, upper, lower, band = smooth[y], mean[above], mean[above + 1], bands[y // BAND_PX]
        for x in range(len(row)):
            band[x] += abs(np.float32(row[x]) - upper[x] - share * (lower[x] - upper[x])) * np.float32(2 / BAND_PX)


@part
def _normalise(smooth: Fixed, mean: Bands, deviation: Bands, result: Image) -> None:
    for y in range(len(smooth)):
        above, share = _between_bands(y, len(mean))
        row, out, upper, lower = smooth[y], result[y], mean[above], mean[above + 1]
        wide_upper, wide_lower = deviation[above], deviation[above + 1]
        for x in range(len(row)):
            detail = np.float32(row[x]) - upper[x] - share * (lower[x] - upper[x])
            usual = wide_upper[x] + share * (wide_lower[x] - wide_upper[x]) + np.float32(256 * FAINTEST)
            out[x] = min(max(np.int32(np.float32(CONTRAST) * detail / usual + np.float32(128.5)), 0), 255)


@kernel
def _fused(grey: Image, ground: Image, tallest: int, result: Image) -> None:
    smooth, bands = np.empty(grey.shape, np.uint16), (len(grey) // BAND_PX, grey.shape[1])
    mean, deviation = np.zeros(bands, np.float32), np.zeros(bands, np.float32)
    _clip_and_smooth(grey, ground, tallest, smooth, mean)
    _spread(mean)
    _deviate(smooth, mean, deviation)
    _spread(deviation)
    _normalise(smooth, mean, deviation, result)


def _dehaze(grey: Array) -> Array:
    """The darkest pixel nearby is taken for backscatter, and removed; then the contrast is stretched."""
    dark = cv2.blur(cv2.erode(grey, np.ones((15, 15), np.uint8)).astype(np.float32), (41, 41))
    veil = max(float(dark.max()), 1.0)
    clear = (grey - np.float32(veil)) / np.maximum(1 - 0.8 * dark / veil, 0.2) + veil
    low, high = np.quantile(clear[::4, ::4], [0.01, 0.99])
    return np.asarray(np.clip((clear - low) * (255 / max(high - low, 1.0)), 0, 255).astype(np.uint8))
