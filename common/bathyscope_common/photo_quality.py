"""Whether a picture is worth keeping for photogrammetry, region by region: its blur, clipping, darkness and noise.

Every measure is absolute: it depends on the one picture, and not on the dive. `quality.py` rates something else,
which is how well a picture can be tracked.

`spectra.py` measures blur, detail and noise, and `exposure.py` lightness and clipping.
"""

import math
import struct
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bathyscope_common import spectra
from bathyscope_common.exposure import measure_exposure

Array = NDArray[Any]

ROWS, COLUMNS = spectra.ROWS, spectra.COLUMNS
_REGIONS = spectra.REGIONS
_PACKED = struct.Struct(f"<H{_REGIONS // 2}sB")  # blur, two regions to a byte, the picture's verdict
_STEPS_PER_PX = 100  # blur is kept to this resolution, so that packing loses nothing
_UNMEASURED = 0xFFFF
PACKED_BYTES = _PACKED.size


class PhotoQualityOptions(NamedTuple):
    # The limit of blur, as a sigma. It grows with the picture: see `blur_limit_px`.
    blur_limit_px: float = 2.2  # a disc of 8 px or a smear of 10 px; sharp but smooth objects read as up to 2
    reference_size_px: int = 820  # longer side up to which that limit holds; half a Pi camera's picture
    smear_ratio: float = 1.5  # blur in the worst direction over that across it; defocus stays near 1

    # Detail, noise and exposure
    min_detail: float = 2.0  # power of fine features over the noise's; noise alone gives 1 to 1.6 after JPEG
    min_noisy_detail: float = 5.0  # what a noisy region needs instead; sharp, fine gravel gives 9 or more
    max_noise: float = 0.03  # binned sigma over the mean level, which gain does not change; 0.01 in good light
    noise_quantile: float = 0.15  # of the regions' noise, for the sensor's: the smoothest have least texture in it
    dark_level: float = 14.0  # mean grey; below it texture of 10% contrast is lost in one or two levels
    max_clipped: float = 0.4  # share of a region; glints and white scale bars clip less

    # The whole picture
    lit_level: float = 40.0  # mean grey; three stops under a usual exposure
    min_lit_regions: int = 4  # a subject in the lamps' beam, and not just a glint
    blurred_vote: float = 0.5  # of a vote; glowing water can look blurred, but a blurred picture has no sharp third
    min_votes: int = 3  # regions; fewer may be a fish or a speck in empty water
    max_blank: float = 0.75  # share of the regions; a subject against open water fills more than the rest
    min_badly_lit: int = 3  # of the 24 inner regions, to name a part's fault; vignetting and glints reach one or two
    min_unsharp: int = 8  # likewise, blurred or blank; a fish or a patch of smooth sand covers fewer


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

    @property
    def partial_words(self) -> str:
        """As the fault of a part of a picture."""
        special = {Verdict.MOVING_TOO_FAST: "smeared", Verdict.NOTHING_TO_JUDGE: "blank"}
        return f"partly {special.get(self, self.words)}"


_BADLY_LIT = Verdict.TOO_BRIGHT, Verdict.TOO_DARK
_UNSHARP = Verdict.OUT_OF_FOCUS, Verdict.MOVING_TOO_FAST, Verdict.NOTHING_TO_JUDGE  # mist gives a mixture of these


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
        faults = Counter(each for each in self.regions if each is not Verdict.GOOD)
        return faults.most_common(1)[0][0] if faults else None

    @cached_property
    def partial_fault(self) -> Verdict | None:
        """What spoils enough of a good picture to tell the diver.

        Vignetting is left out with the outer regions, and so is the water above a horizon: a dark or blank top.
        """
        if self.verdict is not Verdict.GOOD:
            return None
        grid = np.array(self.regions).reshape(ROWS, COLUMNS)
        water = np.logical_and.accumulate(
            (grid == Verdict.TOO_DARK) | (grid == Verdict.NOTHING_TO_JUDGE)
        )  # from the top down
        inner = np.where(water & water[0].all(), Verdict.GOOD, grid)[1:-1, 1:-1]
        faults = Counter(map(Verdict, inner[inner != Verdict.GOOD].tolist()))
        for kinds, least in (_BADLY_LIT, OPTIONS.min_badly_lit), (_UNSHARP, OPTIONS.min_unsharp):
            if sum(faults[kind] for kind in kinds) >= least:
                return max(kinds, key=faults.__getitem__)
        return None

    def usable(self, rows: int = ROWS, columns: int = COLUMNS) -> NDArray[np.bool_]:
        """Where ground is well photographed, on a grid of this shape over the picture.

        A blank region never counts: it gives photogrammetry nothing, and a misted port looks just like smooth sand.
        No region of a blurred picture counts: blur is seldom local, so the few that pass are only just under the limit.
        """
        grid = np.array(self.regions).reshape(ROWS, COLUMNS)
        usable = (grid == Verdict.GOOD) & (not self.blurred)
        return np.asarray(usable[np.ix_(spectra.centres(rows, ROWS), spectra.centres(columns, COLUMNS))])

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
    level, clipped = measure_exposure(image if colour is None else colour, ROWS, COLUMNS)
    power = spectra.measure_spectra(image, binning)

    bright, black = clipped > OPTIONS.max_clipped, level < OPTIONS.dark_level
    exposed = ~bright & ~black
    if not exposed.any():
        codes = np.where(bright, Verdict.TOO_BRIGHT, Verdict.TOO_DARK)
        return PhotoQuality(_vote(codes, lit=bright), None, tuple(map(Verdict, codes.tolist())))

    # Fine gravel looks like noise in one region, but a sensor's noise is in them all.
    sensor_noise = np.minimum(power.noise, _quantile(power.noise[exposed], OPTIONS.noise_quantile))
    noisy = np.sqrt(sensor_noise) > OPTIONS.max_noise * level
    drowned = noisy & (power.detail < OPTIONS.min_noisy_detail * sensor_noise)
    has_detail = power.detail > OPTIONS.min_detail * sensor_noise

    # Clipping makes sharp edges of its own, so it is no evidence of focus.
    worst_px, across_px = spectra.measure_blur_px(power, ~bright, binning)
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
    """Good unless spoilt regions outvote good ones, and then the commonest fault. Blank regions abstain, up to a limit.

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
    if good < faults.sum():
        return Verdict(1 + int(faults.argmax()))
    return Verdict.NOTHING_TO_JUDGE if np.mean(codes == Verdict.NOTHING_TO_JUDGE) > OPTIONS.max_blank else Verdict.GOOD


def _quantile(values: Array, share: float) -> float:
    """By rank; numpy's own takes ten times as long on so few values."""
    return float(np.sort(values)[int(share * len(values))])
