"""The blur, detail and noise in each region of a picture.

Blur is read from the power spectrum of one tile in each region. A sharp natural scene has a spectrum that falls as
a power of frequency, whatever its contrast. With that slope divided out and the sensor's noise subtracted, what is
left is the squared modulation transfer function (MTF) of the lens and the motion. The frequency at which it has
fallen by about 10 dB is found in each of eight directions, and is stated as the sigma of the Gaussian that falls as far
there. A disc of defocus d px across has a sigma of about d / 4, and a smear l px long about l / 3.3.
"""

import math
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ROWS, COLUMNS = 6, 8  # of regions; each is 2x2 facets of a picture's ground mesh
REGIONS = ROWS * COLUMNS


class SpectrumOptions(NamedTuple):
    """Frequencies are in cycles per tile. A tile's pixels are binned: each is the mean of a square of the picture's."""

    tile_px: int = 48  # binned; fills a region at the reference size, and measures up to three times the limit
    ring_edges: tuple[float, ...] = (1.9, 3.1, 4.5, 6.3, 8.2, 10.5, 13.2, 16.5, 20)  # the first two are references
    noise_ring: tuple[float, float] = (20, 24)  # the finest there is, where a scene has least power
    directions: int = 8  # a smear is within 11 degrees of one
    direction_power: int = 16  # each direction is weighted by this power of the cosine: half at 17 degrees off
    scene_slope: float = 2.35  # power falls as frequency to this power; 2 to 2.6 on sharp seabed
    cutoff: float = 0.1  # of the second ring's power: below what haze explains, and above a blur's sidelobes
    coarse_cutoff: float = 0.07  # of the first ring's, for heavy blur; lower, as bold shapes such as ribs fill it
    max_anisotropy: float = 1.5  # how far the reference may lie under the other directions'; more is a long smear
    noise_doubt: float = 0.35  # of the noise power; a weaker signal is taken as this, lest noise pass for blur
    blank_contrast: float = 100.0  # reference power over noise; with less, a sharp scene's detail is lost in noise
    min_noise: float = 0.25  # grey levels squared, binned: the artefacts of 8 bits and of compression
    detail_ring: tuple[float, float] = (6.3, 13.2)  # features the size of the blur limit, on which matching depends


OPTIONS = SpectrumOptions()


def centres(count: int, length: int) -> Array:
    """The index, out of `length`, at the middle of each of `count` equal parts."""
    return (2 * np.arange(count) + 1) * length // (2 * count)


def _grey(image: Array) -> Array:
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.shape[2:] == (3,) else image.reshape(image.shape[:2])


def _tiles(image: Array, binning: int) -> Array:
    """(regions, side, side) binned grey, from the middle of each region. Blank if the picture is smaller than one."""
    side, span = OPTIONS.tile_px, OPTIONS.tile_px * binning
    if min(image.shape[:2]) < span:
        return np.zeros((REGIONS, side, side), np.float32)
    tops, lefts = (
        np.clip(centres(count, length) - span // 2, 0, length - span).tolist()
        for count, length in ((ROWS, image.shape[0]), (COLUMNS, image.shape[1]))
    )
    crops = (_grey(image[top : top + span, left : left + span]) for top in tops for left in lefts)
    return np.array([cv2.resize(crop, (side, side), interpolation=cv2.INTER_AREA) for crop in crops], np.float32)


class Spectra(NamedTuple):
    """Mean powers, scaled so that white noise gives its variance."""

    rings: Array  # (regions, directions, rings)
    detail: Array  # (regions,)
    noise: Array  # (regions,)


class _Tables(NamedTuple):
    window: Array  # (pixels,) Hann
    planes: Array  # (3, pixels) orthonormal: a constant and two slopes, under the window
    rings: list[tuple[Array, Array]]  # each ring's bins, and their (bins, directions) weights
    detail_bins: Array
    noise_bins: Array
    scene: Array  # (directions, rings): what a sharp scene gives, up to its contrast
    omega_squared: Array  # (directions, rings): radians per binned pixel, squared
    pools: Array  # (regions, regions): weights of each region's neighbourhood


@cache
def _tables() -> _Tables:
    side = OPTIONS.tile_px
    hann = np.hanning(side + 2)[1:-1]
    window = np.outer(hann, hann).ravel() * math.sqrt(2) / (hann @ hann)  # real and imaginary parts hold half each
    planes = np.vstack([np.ones(side * side), np.indices((side, side)).reshape(2, -1) - (side - 1) / 2]) * window
    planes /= np.linalg.norm(planes, axis=1, keepdims=True)

    # The frequency of each number in OpenCV's packed (CCS) spectrum of a real picture: a real or an imaginary part.
    row, column = np.indices((side, side)).reshape(2, -1)
    across = (column + 1) // 2
    down = np.where(across == 0, (row + 1) // 2, np.fft.fftfreq(side, 1 / side)[row])
    radius, angle = np.hypot(down, across), np.arctan2(down, across)

    def ring(inner: float, outer: float) -> Array:
        return np.flatnonzero((radius >= inner) & (radius < outer))

    rings, scene, omega_squared = [], [], []
    for bins in (ring(*edges) for edges in pairwise(OPTIONS.ring_edges)):
        weights = np.cos(angle[bins, None] - np.arange(OPTIONS.directions) * np.pi / OPTIONS.directions)
        weights = weights**OPTIONS.direction_power + 1e-12  # keeps slow denormal numbers out
        weights /= weights.sum(0)
        rings.append((bins, weights.astype(np.float32)))
        power = radius[bins] ** -OPTIONS.scene_slope
        scene.append(power @ weights)
        omega_squared.append((power * (2 * np.pi * radius[bins] / side) ** 2) @ weights / scene[-1])

    near = [np.eye(n) + 0.5 * (np.eye(n, k=1) + np.eye(n, k=-1)) for n in (ROWS, COLUMNS)]
    pools = np.kron(near[0], near[1])
    detail, noise = ring(*OPTIONS.detail_ring), ring(*OPTIONS.noise_ring)
    window, planes = window.astype(np.float32), planes.astype(np.float32)
    return _Tables(window, planes, rings, detail, noise, np.transpose(scene), np.transpose(omega_squared), pools)


def measure_spectra(image: Array, binning: int) -> Spectra:
    """The tiles are overwritten: fresh arrays of their size would cost as much as the transform."""
    tiles = _tiles(image, binning)
    tables, flat = _tables(), tiles.reshape(REGIONS, -1)
    flat *= tables.window
    flat -= (flat @ tables.planes.T) @ tables.planes  # the lamps' fall-off would leak into the coarsest ring
    for tile in tiles:
        cv2.dft(tile, dst=tile)
    power = np.square(flat, out=flat).T.copy()
    rings = np.stack([power[bins].T @ weights for bins, weights in tables.rings], -1)
    noise = np.maximum(power[tables.noise_bins].mean(0), OPTIONS.min_noise)
    return Spectra(rings, power[tables.detail_bins].mean(0), noise)


def measure_blur_px(spectra: Spectra, trusted: Array, binning: int) -> tuple[Array, Array]:
    """Each region's blur in its worst direction, and across that.

    One tile's spectrum is too noisy, so those near it are averaged in. Each is scaled by its own contrast, so that
    one bold edge does not speak for all, and a blank one counts for little.
    """
    tables = _tables()
    contrast = spectra.rings[..., 0].mean(1) + OPTIONS.blank_contrast * spectra.noise
    pools = tables.pools * (trusted + 1e-6) / contrast  # never all zero
    power = (pools @ spectra.rings.reshape(REGIONS, -1)).reshape(-1, *tables.scene.shape)
    noise = (pools @ spectra.noise)[:, None, None]
    whitened = np.maximum(power - noise, OPTIONS.noise_doubt * noise) / tables.scene
    variance = np.maximum(
        _variance(whitened[..., 1:], tables.omega_squared[:, 1:], OPTIONS.cutoff),
        _variance(whitened, tables.omega_squared, OPTIONS.coarse_cutoff),
    )
    sigma_px = np.sqrt(np.maximum(variance * binning**2 - (binning**2 - 1) / 12, 0))  # less the binning's own blur

    each, worst = np.arange(len(sigma_px)), sigma_px.argmax(1)
    return sigma_px[each, worst], sigma_px[each, (worst + OPTIONS.directions // 2) % OPTIONS.directions]


def _variance(whitened: Array, omega_squared: Array, cutoff: float) -> Array:
    """For each region and direction, the sigma^2 that falls to `cutoff` of the first ring where it does."""
    # Ripples or a long edge raise the first ring in one direction, which would look like a smear. A long smear lowers
    # it, which would hide the smear. So it is held near that of the other directions.
    typical = np.sort(whitened[..., :1], axis=1)[:, OPTIONS.directions // 2, None]
    reference = np.clip(whitened[..., :1], typical / OPTIONS.max_anisotropy, typical)
    fall, goal = np.log(reference / whitened), -math.log(cutoff)
    fall[..., 0] = 0

    # A Gaussian's fall is sigma^2 * omega^2, so the crossing is interpolated between rings in omega^2.
    beyond = omega_squared - omega_squared[:, :1]
    before, after = fall[..., :-1], fall[..., 1:]
    share = np.clip((goal - before) / np.maximum(after - before, 1e-9), 0, 1)
    crossing = np.where(after >= goal, beyond[:, :-1] + share * np.diff(beyond), np.inf).min(-1)
    # A sharp picture never falls so far, and is measured by its fall at the finest ring.
    return np.asarray(np.where(np.isfinite(crossing), goal / crossing, fall[..., -1] / beyond[:, -1]))
