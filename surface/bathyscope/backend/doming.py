"""Find the radial error of the lenses that bends a long line into a dome.

A flat port is calibrated at one range and used at another. A fraction of a pixel at the picture's edge then reads as
half a degree of pitch per metre. Three terms, shared by all cameras, take it out: each ray is lengthened by a share
a + b r^2 + c r^4.
"""

import copy

import numpy as np

from bathyscope.backend.adjustment import Adjustment
from bathyscope.backend.bundle import Bundle
from bathyscope.backend.map import Map
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.robust import CAUCHY_SIGMAS, MOST_SCALE, noise_scale

STRETCH_KEYFRAMES = 12
PROBE = 0.0005  # a trial change of a ray's length at the picture's edge, as a share
PRIOR = np.array([0.0005, 0.003, 0.003])  # and what is expected of each term; flat ground says little of the first
LEAST_GAIN = 0.005  # of the cost; less, and the calibration stands


def bend(rays: Array, radial: Array) -> Array:
    return np.asarray(rays * _lengthening(rays, radial))


def unbend(rays: Array, radial: Array) -> Array:
    straight = rays
    for _ in range(3 if radial.any() else 0):
        straight = rays / _lengthening(straight, radial)
    return straight


def find_radial_error(map_: Map) -> Array:
    """The terms for `bend` that fit three stretches of the dive best; zeros, if the first shows no need."""
    segments, radial = map_.keyframes["segment"], np.zeros(3)
    members = np.flatnonzero(segments == np.bincount(segments).argmax())
    spare = max(len(members) - STRETCH_KEYFRAMES, 0)
    stretches = [members[first:][:STRETCH_KEYFRAMES] for first in sorted({spare // 8, spare // 2, spare * 7 // 8})]
    bundles = [_cut_loose(map_, stretches[0])]
    if len(stretches[0]) < 4 or len(bundles[0].points) < 100:
        return radial
    edge = float(np.quantile((bundles[0].sightings["ray"] ** 2).sum(1), 0.95))
    probes = PROBE * np.diag(edge ** -np.arange(3.0))
    normal, gradient, cost = _linearise(bundles[0], radial, probes[1:2])
    if gradient[0] ** 2 / (normal[0, 0] + 1e-9) < max(LEAST_GAIN * cost, 25):
        return radial

    bundles += [_cut_loose(map_, each) for each in stretches[1:]]
    prior, amounts = np.diag(4 * (PROBE / PRIOR) ** 2), np.zeros(3)
    for _ in range(3):
        terms = [_linearise(bundle, amounts @ probes, probes) for bundle in bundles if len(bundle.points)]
        normal, gradient = prior + sum(each[0] for each in terms), prior @ amounts + sum(each[1] for each in terms)
        amounts -= np.linalg.solve(normal, gradient)
    return np.asarray(amounts @ probes)


def _cut_loose(map_: Map, stretch: Array) -> Bundle:
    """Held to the rest of the map, a stretch would keep the dome that it has."""
    bundle = Adjustment(map_, stretch[1:], stretch[:1], weighted=True).bundle
    bundle.points["prior_weight"] = np.minimum(bundle.points["prior_weight"], map_.keyframes["range"][stretch[0]])
    return bundle


def _lengthening(rays: Array, radial: Array) -> Array:
    squared = (rays * rays).sum(1, keepdims=True)
    return np.asarray(1 + radial[0] + squared * (radial[1] + squared * radial[2]))


def _linearise(bundle: Bundle, radial: Array, probes: Array) -> tuple[Array, Array, float]:
    """Normal equations in the probes' amounts, from what is left of each once poses and points have given way."""

    def residuals(terms: Array) -> Array:
        trial = copy.deepcopy(bundle)
        trial.sightings["ray"] = bend(trial.sightings["ray"], terms)
        trial.solve(3)
        return trial.residuals

    level = residuals(radial)
    errors = np.hypot(*level.T)
    scale = noise_scale(errors, MOST_SCALE)
    weights = np.repeat(1 / (1 + (errors / (CAUCHY_SIGMAS * scale)) ** 2), 2) / scale**2
    jacobian = np.array([(residuals(radial + probe) - level).ravel() for probe in probes])
    weighted = jacobian * weights
    return weighted @ jacobian.T, weighted @ level.ravel(), float(weights @ level.ravel() ** 2)
