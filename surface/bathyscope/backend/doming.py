"""Find the radial error of the lenses that bends a long line into a dome.

A flat port is calibrated at one range and used at another. A fraction of a pixel at the picture's edge then reads as
half a degree of pitch per metre. One term, shared by all cameras, takes most of it out.
"""

import copy

import numpy as np

from bathyscope.backend.adjustment import Adjustment
from bathyscope.backend.bundle import Bundle
from bathyscope.backend.map import Map
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.robust import CAUCHY_SIGMAS, noise_scale

SAMPLE_KEYFRAMES = 16
PROBE = 0.001  # the trial change of a ray's length at the picture's edge, as a share
MOST_PROBES = 8.0
LEAST_GAIN = 0.005  # of the cost; less, and the calibration stands


def bend(rays: Array, radial: float) -> Array:
    return np.asarray(rays * (1 + radial * (rays * rays).sum(1, keepdims=True)))


def unbend(rays: Array, radial: float) -> Array:
    straight = rays
    for _ in range(3 if radial else 0):
        straight = rays / (1 + radial * (straight * straight).sum(1, keepdims=True))
    return straight


def find_radial_error(map_: Map) -> float:
    """The term for `bend` that the dive fits best: the median over three stretches, if the first shows any."""
    segments = map_.keyframes["segment"]
    members = np.flatnonzero(segments == np.bincount(segments).argmax())
    spare = max(len(members) - SAMPLE_KEYFRAMES, 0)
    found: list[float] = []
    for first in sorted({spare // 8, spare // 2, spare * 7 // 8}):
        found.append(_fit_stretch(map_, members[first : first + SAMPLE_KEYFRAMES]))
        if not found[0]:
            break
    return float(np.median(found))


def _fit_stretch(map_: Map, sample: Array) -> float:
    """The foot of a parabola through the costs of three adjustments."""
    bundle = Adjustment(map_, sample[1:], sample[:1], weighted=True).bundle
    if len(sample) < 4 or len(bundle.points) < 100:
        return 0.0
    errors = bundle.solve(3)
    width = CAUCHY_SIGMAS * noise_scale(errors)
    probe = PROBE / float(np.quantile((bundle.sightings["ray"] ** 2).sum(1), 0.95))
    costs = [_errors_with(bundle, -probe), errors, _errors_with(bundle, probe)]
    below, level, above = (float(np.log1p((each / width) ** 2).sum()) for each in costs)
    slope, curvature = (above - below) / 2, above + below - 2 * level
    if curvature <= 0 or slope**2 / (2 * curvature) < max(LEAST_GAIN * level, 4.0):
        return 0.0
    return probe * float(np.clip(-slope / curvature, -MOST_PROBES, MOST_PROBES))


def _errors_with(bundle: Bundle, radial: float) -> Array:
    trial = copy.deepcopy(bundle)
    trial.sightings["ray"] = bend(trial.sightings["ray"], radial)
    return trial.solve(2)
