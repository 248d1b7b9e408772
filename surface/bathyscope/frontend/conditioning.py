"""Take the lamp out of a picture. Its pattern moves with the camera, and would drag every track along.

The default is local contrast normalisation, (I - mean) / mean deviation, after a morphological opening has clipped
marine snow. CLAHE and dark-channel dehazing are there to be compared with it.
"""

from typing import Annotated, NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.robust import median
from bathyscope.kernels import Image, kernel, part

Fixed = Annotated[Array, np.uint16, 2]  # 256 to a grey level
Bands = Annotated[Array, np.float32, 2]

BAND_PX = 8  # local means are worked out on blocks of this side
CONTRAST = 30.0  # grey levels of a conditioned picture per mean deviation


class ConditioningOptions(NamedTuple):
    smoothing_px: float = 1.0  # a Gaussian's sigma: against sensor noise, and so that interpolation is faithful
    speck_px: int = 7  # bright things narrower than this may be snow
    speck_height: float = 4.0  # they are clipped to this many times the median height of such detail
    lighting_px: float = 12.0  # a Gaussian's sigma; whatever is broader than this is lighting
    min_deviation: float = 0.3  # grey levels; less is rounding, and is not amplified further
    clahe_clip: float = 3.0  # as OV2SLAM has it
    clahe_tiles: int = 8  # each way
    dark_channel_px: int = 15  # the window whose darkest pixel is taken for backscatter, as in He et al.
    veil_smoothing_px: int = 41  # hides that window's edges
    veil_removed: float = 0.8  # a share; removing it all would amplify noise without limit
    min_transmission: float = 0.2  # for the same reason
    stretch_tail: float = 0.01  # the share of pixels that the contrast stretch may clip at each end


OPTIONS = ConditioningOptions()

SMOOTH = cv2.getGaussianKernel(5, OPTIONS.smoothing_px, cv2.CV_32F)
SPECK = np.ones((OPTIONS.speck_px, OPTIONS.speck_px), np.uint8)
LIGHTING = cv2.getGaussianKernel(9, OPTIONS.lighting_px / BAND_PX, cv2.CV_32F).ravel()


def condition(grey: Array, method: str) -> Array:
    if method == "local":
        return _normalise_contrast(np.require(grey, requirements=("C", "W")))
    if method == "clahe":
        grey = cv2.createCLAHE(OPTIONS.clahe_clip, (OPTIONS.clahe_tiles, OPTIONS.clahe_tiles)).apply(grey)
    elif method == "dehaze":
        grey = _dehaze(grey)
    return cv2.sepFilter2D(grey, -1, SMOOTH, SMOOTH)


def _normalise_contrast(grey: Array) -> Array:
    """Clip specks and smooth; then subtract the local mean, and divide by the local mean deviation."""
    # Snow is clipped to the height above its surroundings that the ground's own texture commonly reaches.
    opened = cv2.morphologyEx(grey, cv2.MORPH_OPEN, SPECK)
    max_height = round(OPTIONS.speck_height * median((grey[::16, ::16] - opened[::16, ::16]).ravel())) + 1
    result = np.empty_like(grey)
    _normalise_in_one_pass(grey, opened, max_height, result)
    return result


@part
def _local_means(bands: Bands) -> None:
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
    """The band above a row, and the row's share of the way to the next."""
    place = min(max((row + 0.5) / BAND_PX - 0.5, 0.0), bands - 1.001)
    return int(place), np.float32(place - int(place))


@part
def _clip_and_smooth(grey: Image, opened: Image, max_height: int, smooth: Fixed, bands: Bands) -> None:
    """A 5x5 binomial, whose sum of 256 is kept so that dark pictures lose nothing to rounding."""
    height, width = grey.shape
    clipped, column = np.empty((height, width), np.uint8), np.empty(width + 4, np.uint16)
    for y in range(height):
        for x in range(width):
            clipped[y, x] = min(np.int16(grey[y, x]), np.int16(np.int16(opened[y, x]) + np.int16(max_height)))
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
def _sum_deviations(smooth: Fixed, mean: Bands, bands: Bands) -> None:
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
            usual = wide_upper[x] + share * (wide_lower[x] - wide_upper[x]) + np.float32(256 * OPTIONS.min_deviation)
            out[x] = min(max(np.int32(np.float32(CONTRAST) * detail / usual + np.float32(128.5)), 0), 255)


@kernel
def _normalise_in_one_pass(grey: Image, opened: Image, max_height: int, result: Image) -> None:
    smooth, bands = np.empty(grey.shape, np.uint16), (len(grey) // BAND_PX, grey.shape[1])
    mean, deviation = np.zeros(bands, np.float32), np.zeros(bands, np.float32)
    _clip_and_smooth(grey, opened, max_height, smooth, mean)
    _local_means(mean)
    _sum_deviations(smooth, mean, deviation)
    _local_means(deviation)
    _normalise(smooth, mean, deviation, result)


def _dehaze(grey: Array) -> Array:
    """The darkest pixel nearby is taken for backscatter, and removed; then the contrast is stretched."""
    darkest = cv2.erode(grey, np.ones((OPTIONS.dark_channel_px,) * 2, np.uint8))
    dark = cv2.blur(darkest.astype(np.float32), (OPTIONS.veil_smoothing_px,) * 2)
    veil = max(float(dark.max()), 1.0)
    clear = (grey - np.float32(veil)) / np.maximum(
        1 - OPTIONS.veil_removed * dark / veil, OPTIONS.min_transmission
    ) + veil
    low, high = np.quantile(clear[::4, ::4], [OPTIONS.stretch_tail, 1 - OPTIONS.stretch_tail])
    return np.asarray(np.clip((clear - low) * (255 / max(high - low, 1.0)), 0, 255).astype(np.uint8))
