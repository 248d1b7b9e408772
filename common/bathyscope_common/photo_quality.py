"""Whether a picture is worth keeping for photogrammetry, region by region: its blur, clipping, darkness and noise.

Every measure is absolute: it depends on the one picture, and not on the dive. `quality.py` rates something else,
which is how well a picture can be tracked.

Blur is read from the power spectrum of one tile in each region. A sharp natural scene has a spectrum that falls as
a power of frequency, whatever its contrast. With that slope divided out and the sensor's noise subtracted, what is
left is the squared modulation transfer function (MTF) of the lens and the motion. The frequency at which it has
fallen by about 10 dB is found in each of eight directions, and is stated as the sigma of the Gaussian that falls as far
there. A disc of defocus d px across has a sigma of about d / 4, and a smear l px long about l / 3.3.

Exposure is read from a sparse grid of pixels over the whole of each region.
"""

import math
import struct
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ROWS, COLUMNS = 6, 8  # of regions; each is 2x2 facets of a picture's ground mesh
_REGIONS = ROWS * COLUMNS
_PACKED = struct.Struct(f"<H{_REGIONS // 2}sB")  # blur, two regions to a byte, the picture's verdict
_STEPS_PER_PX = 100  # blur is kept to this resolution, so that packing loses nothing
_UNMEASURED = 0xFFFF
PACKED_BYTES = _PACKED.size


class PhotoQualityOptions(NamedTuple):
    """Frequencies are in cycles per tile. A tile's pixels are binned: each is the mean of a square of the picture's."""

    # The limit of blur, as a sigma. It grows with the picture: see `blur_limit_px`.
    blur_limit_px: float = 2.2  # a disc of 8 px or a smear of 10 px; sharp but smooth objects read as up to 2
    reference_size_px: int = 820  # longer side up to which that limit holds; half a Pi camera's picture
    smear_ratio: float = 1.5  # blur in the worst direction over that across it; defocus stays near 1

    # The spectrum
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

    # Detail, noise and exposure
    detail_ring: tuple[float, float] = (6.3, 13.2)  # features the size of the blur limit, on which matching depends
    min_detail: float = 2.0  # power in that ring over the noise's; noise alone gives 1 to 1.6 after JPEG
    min_noisy_detail: float = 5.0  # what a noisy region needs instead; sharp, fine gravel gives 9 or more
    max_noise: float = 0.03  # binned sigma over the mean level, which gain does not change; 0.01 in good light
    noise_quantile: float = 0.15  # of the regions' noise, for the sensor's: the smoothest have least texture in it
    dark_level: float = 14.0  # mean grey; below it texture of 10% contrast is lost in one or two levels
    clipped_level: int = 250  # in any one colour; JPEG scatters a clipped 255 by a few levels
    max_clipped: float = 0.4  # share of a region; glints and white scale bars clip less
    samples: int = 16  # pixels along each side of a region, for exposure; a share is then good to 0.03

    # The whole picture
    lit_level: float = 40.0  # mean grey; three stops under a usual exposure
    min_lit_regions: int = 4  # a subject in the lamps' beam, and not just a glint
    blurred_vote: float = 0.5  # of a vote; glowing water can look blurred, but a blurred picture has no sharp third
    min_votes: int = 3  # regions; fewer may be a fish or a speck in empty water


OPTIONS = PhotoQualityOptions()


class Verdict(IntEnum):
    """The numbers go on the wire."""

    GOOD = 0
    OUT_OF_FOCUS = 1
    MOVING_TOO_FAST = 2
    TOO_BRIGHT = 3
    TOO_DARK = 4  # or too noisy, which more light also mends
    NOTHING_TO_JUDGE = 5  # well exposed, with no detail above the noise: open water, silt or smooth sand

    @property
    def key(self) -> str:
        """Its name in a dive's files."""
        return self.name.lower()

    @property
    def words(self) -> str:
        return "too little detail" if self is Verdict.NOTHING_TO_JUDGE else self.key.replace("_", " ")


@dataclass(frozen=True)
class PhotoQuality:
    verdict: Verdict  # of the whole picture: what to tell the diver
    blur_px: float | None  # the median region's sigma in its worst direction; None if too few can be measured
    regions: tuple[Verdict, ...]  # ROWS x COLUMNS, row by row from the top left

    def __post_init__(self) -> None:
        if len(self.regions) != _REGIONS:
            raise ValueError(f"a picture has {_REGIONS} regions, not {len(self.regions)}")

    @property
    def blurred(self) -> bool:
        return self.verdict in (Verdict.OUT_OF_FOCUS, Verdict.MOVING_TOO_FAST)

    @property
    def dark(self) -> bool:
        return self.verdict is Verdict.TOO_DARK

    @property
    def bright(self) -> bool:
        return self.verdict is Verdict.TOO_BRIGHT

    @classmethod
    def uniform(cls, verdict: Verdict) -> "PhotoQuality":
        """Of a picture whose regions are all alike."""
        return cls(verdict, None, (verdict,) * _REGIONS)

    @cached_property
    def usable_share(self) -> float:
        return float(self.usable().mean())

    @property
    def fault(self) -> Verdict | None:
        """What spoils the picture, or else most of its spoilt regions; None if all of it is usable."""
        if self.verdict is not Verdict.GOOD:
            return self.verdict
        faults = Counter(each for each in self.regions if each not in (Verdict.GOOD, Verdict.NOTHING_TO_JUDGE))
        return faults.most_common(1)[0][0] if faults else None

    def usable(self, rows: int = ROWS, columns: int = COLUMNS) -> NDArray[np.bool_]:
        """Where ground is well photographed, on a grid of this shape over the picture.

        A blank region counts if the picture is good: the rest proves the focus, so flying it again would gain nothing.
        No region of a blurred picture counts: blur is seldom local, so the few that pass are only just under the limit.
        """
        grid = np.array(self.regions).reshape(ROWS, COLUMNS)
        usable = (grid == Verdict.GOOD) & (not self.blurred)
        usable |= (grid == Verdict.NOTHING_TO_JUDGE) & (self.verdict is Verdict.GOOD)
        return np.asarray(usable[np.ix_(_centres(rows, ROWS), _centres(columns, COLUMNS))])

    def pack(self) -> bytes:
        steps = _UNMEASURED if self.blur_px is None else min(round(self.blur_px * _STEPS_PER_PX), _UNMEASURED - 1)
        pairs = bytes(high << 4 | low for high, low in zip(self.regions[::2], self.regions[1::2], strict=True))
        return _PACKED.pack(steps, pairs, self.verdict)

    @classmethod
    def unpack(cls, data: bytes) -> "PhotoQuality":
        """Raises ValueError for bytes that `pack` cannot have made."""
        if len(data) != PACKED_BYTES:
            raise ValueError(f"a picture's quality takes {PACKED_BYTES} bytes, not {len(data)}")
        steps, pairs, verdict = _PACKED.unpack(data)
        regions = tuple(Verdict(code) for pair in pairs for code in divmod(pair, 16))
        return cls(Verdict(verdict), None if steps == _UNMEASURED else steps / _STEPS_PER_PX, regions)

    @classmethod
    def from_hex(cls, text: str) -> "PhotoQuality | None":
        """From `pack().hex()`. None if it is empty or of a later release, so that the reader judges for itself."""
        try:
            return cls.unpack(bytes.fromhex(text))
        except ValueError:
            return None


def blur_limit_px(width: int, height: int) -> float:
    """The most blur, as a Gaussian's sigma, that a good picture of this size may have.

    It bounds the root mean square of the blur in the worst direction and across it. A smear leaves one direction
    sharp, and so may be about a third over it.

    A fixed limit would condemn every large original, whose small pixels outresolve a lens behind a port, in water.
    A limit in proportion to size would pass an original that holds no more than its preview. So it grows as
    the square root of size. It does not shrink for small pictures, where smooth objects would be taken for blur.
    """
    growth = math.sqrt(max(width, height) / OPTIONS.reference_size_px)
    return OPTIONS.blur_limit_px * max(growth, 1)


def judge(image: Array, colour: Array | None = None) -> PhotoQuality:
    """Judge an 8-bit grey or BGR picture of any size.

    Clipping in one colour may not show in grey, so with a grey picture give a `colour` copy, which may be smaller.
    """
    if image.dtype != np.uint8 or image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,)) or not image.size:
        raise ValueError(f"expected an 8-bit grey or BGR picture, not {image.dtype} of shape {image.shape}")
    limit_px = blur_limit_px(image.shape[1], image.shape[0])
    # Binning makes a tile's spectrum span the limit. It also whitens the noise, which JPEG and demosaicing colour.
    binning = round(limit_px)
    level, clipped = _exposure(image if colour is None else colour)
    spectra = _spectra(_tiles(image, binning))

    bright, black = clipped > OPTIONS.max_clipped, level < OPTIONS.dark_level
    exposed = ~bright & ~black
    if not exposed.any():
        codes = np.where(bright, Verdict.TOO_BRIGHT, Verdict.TOO_DARK)
        return PhotoQuality(_vote(codes, lit=bright), None, tuple(map(Verdict, codes.tolist())))

    # Fine gravel looks like noise in one region, but a sensor's noise is in them all.
    sensor_noise = np.minimum(spectra.noise, _quantile(spectra.noise[exposed], OPTIONS.noise_quantile))
    noisy = np.sqrt(sensor_noise) > OPTIONS.max_noise * level
    drowned = noisy & (spectra.detail < OPTIONS.min_noisy_detail * sensor_noise)
    has_detail = spectra.detail > OPTIONS.min_detail * sensor_noise

    # Clipping makes sharp edges of its own, so it is no evidence of focus.
    worst_px, across_px = _blur_px(spectra, ~bright, binning)
    blurred = exposed & ~drowned & (np.hypot(worst_px, across_px) > math.sqrt(2) * limit_px)
    # One cause is named for all the blurred regions: most of them agree, where one alone may not.
    smeared = 2 * np.sum(blurred & (worst_px > OPTIONS.smear_ratio * across_px)) > blurred.sum()
    cause = Verdict.MOVING_TOO_FAST if smeared else Verdict.OUT_OF_FOCUS

    codes = np.select(
        [bright, black | drowned, blurred, has_detail],
        [Verdict.TOO_BRIGHT, Verdict.TOO_DARK, cause, Verdict.GOOD],
        Verdict.NOTHING_TO_JUDGE,
    )
    measured = worst_px[blurred | (codes == Verdict.GOOD)]
    enough = measured.size >= OPTIONS.min_votes
    blur_px = round(_quantile(measured, 0.5) * _STEPS_PER_PX) / _STEPS_PER_PX if enough else None
    verdict = _vote(codes, lit=level >= OPTIONS.lit_level)
    return PhotoQuality(verdict, blur_px, tuple(map(Verdict, codes.tolist())))


def _vote(codes: Array, lit: Array) -> Verdict:
    """Good unless spoilt regions outvote good ones, and then the commonest fault. Blank regions abstain.

    So do unlit ones, if enough others show lit ground: what lies beyond the lamps is dark in the best of pictures.
    """
    votes = np.bincount(codes, minlength=len(Verdict))[: Verdict.NOTHING_TO_JUDGE].astype(float)
    votes[[Verdict.OUT_OF_FOCUS, Verdict.MOVING_TOO_FAST]] *= OPTIONS.blurred_vote
    dark = codes == Verdict.TOO_DARK
    if np.sum(lit & ~dark & (codes != Verdict.NOTHING_TO_JUDGE)) >= OPTIONS.min_lit_regions:
        votes[Verdict.TOO_DARK] = np.sum(lit & dark)  # these are noise that gain has brightened
    good, faults = votes[0], votes[1:]
    if max(good, faults.sum()) < OPTIONS.min_votes:
        return Verdict.NOTHING_TO_JUDGE
    return Verdict.GOOD if good >= faults.sum() else Verdict(1 + int(faults.argmax()))


def _quantile(values: Array, share: float) -> float:
    """By rank; numpy's own takes ten times as long on so few values."""
    return float(np.sort(values)[int(share * len(values))])


def _centres(count: int, length: int) -> Array:
    """The index, out of `length`, at the middle of each of `count` equal parts."""
    return (2 * np.arange(count) + 1) * length // (2 * count)


def _grey(image: Array) -> Array:
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.shape[2:] == (3,) else image.reshape(image.shape[:2])


def _exposure(image: Array) -> tuple[Array, Array]:
    """Each region's mean grey level, and the share of it that is clipped in any colour."""
    side = OPTIONS.samples
    sparse = cv2.resize(image, (COLUMNS * side, ROWS * side), interpolation=cv2.INTER_NEAREST)
    brightest = np.maximum.reduce(cv2.split(sparse))
    planes = np.array([_grey(sparse), brightest >= OPTIONS.clipped_level], np.float32)
    level, clipped = (cv2.resize(plane, (COLUMNS, ROWS), interpolation=cv2.INTER_AREA).ravel() for plane in planes)
    return level, clipped


def _tiles(image: Array, binning: int) -> Array:
    """(regions, side, side) binned grey, from the middle of each region. Blank if the picture is smaller than one."""
    side, span = OPTIONS.tile_px, OPTIONS.tile_px * binning
    if min(image.shape[:2]) < span:
        return np.zeros((_REGIONS, side, side), np.float32)
    tops, lefts = (
        np.clip(_centres(count, length) - span // 2, 0, length - span).tolist()
        for count, length in ((ROWS, image.shape[0]), (COLUMNS, image.shape[1]))
    )
    crops = (_grey(image[top : top + span, left : left + span]) for top in tops for left in lefts)
    return np.array([cv2.resize(crop, (side, side), interpolation=cv2.INTER_AREA) for crop in crops], np.float32)


class _Spectra(NamedTuple):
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


def _spectra(tiles: Array) -> _Spectra:
    """Overwrites the tiles: fresh arrays of their size would cost as much as the transform."""
    tables, flat = _tables(), tiles.reshape(_REGIONS, -1)
    flat *= tables.window
    flat -= (flat @ tables.planes.T) @ tables.planes  # the lamps' fall-off would leak into the coarsest ring
    for tile in tiles:
        cv2.dft(tile, dst=tile)
    power = np.square(flat, out=flat).T.copy()
    rings = np.stack([power[bins].T @ weights for bins, weights in tables.rings], -1)
    noise = np.maximum(power[tables.noise_bins].mean(0), OPTIONS.min_noise)
    return _Spectra(rings, power[tables.detail_bins].mean(0), noise)


def _blur_px(spectra: _Spectra, trusted: Array, binning: int) -> tuple[Array, Array]:
    """Each region's blur in its worst direction, and across that.

    One tile's spectrum is too noisy, so those near it are averaged in. Each is scaled by its own contrast, so that
    one bold edge does not speak for all, and a blank one counts for little.
    """
    tables = _tables()
    contrast = spectra.rings[..., 0].mean(1) + OPTIONS.blank_contrast * spectra.noise
    pools = tables.pools * (trusted + 1e-6) / contrast  # never all zero
    power = (pools @ spectra.rings.reshape(_REGIONS, -1)).reshape(-1, *tables.scene.shape)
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
