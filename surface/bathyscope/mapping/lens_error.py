"""Find the radial error of the lenses that bends a long line into a dome.

A flat port is calibrated at one range and used at another. A fraction of a pixel at the picture's edge then reads as
half a degree of pitch per metre. Three terms, shared by all cameras, take it out (`geometry/radial.py`).

They minimise the cost of bundle adjustment on three stretches of the dive, by variable projection: for each trial
of the terms the poses and points are solved again, and the Jacobian is the finite difference of what is then left.
"""

import copy
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.radial import corrected
from bathyscope.geometry.robust import ROBUST, cauchy_weights, noise_scale
from bathyscope.map.map import Map
from bathyscope.mapping.adjustment import Adjustment
from bathyscope.mapping.bundle import Bundle


class LensErrorOptions(NamedTuple):
    stretch_keyframes: int = 12  # about two footprints, over which a dome shows
    stretch_starts: tuple[float, ...] = (1 / 8, 1 / 2, 7 / 8)  # as shares of the largest sub-map
    min_keyframes: int = 4  # in the first stretch; fewer cannot tell a dome from the ground's own shape
    min_points: int = 100  # likewise
    edge_quantile: float = 0.95  # of the observations' radii: the picture's edge, in effect
    probe: float = 0.0005  # a finite difference: the share by which a point at that edge is moved outwards
    prior_sigmas: tuple[float, ...] = (0.00025, 0.0015, 0.0015)  # the same, by term; flat ground hides the first
    min_gain: float = 0.005  # of the cost; if the r^2 term would gain less, the calibration stands
    min_gain_chi2: float = 25.0  # and likewise if it is not significant at five sigmas
    iterations: int = 3  # of Gauss-Newton on the terms, and of each solve inside it


OPTIONS = LensErrorOptions()


def find_radial_error(map_: Map) -> Array:
    """The terms of the correction; zeros, if the first stretch shows no need of one."""
    members = max((map_.members(submap) for submap in map_.submaps), key=len)
    spare = max(len(members) - OPTIONS.stretch_keyframes, 0)
    starts = sorted({int(spare * share) for share in OPTIONS.stretch_starts})
    stretches = [members[start : start + OPTIONS.stretch_keyframes] for start in starts]
    first = _free_bundle(map_, stretches[0])
    if len(stretches[0]) < OPTIONS.min_keyframes or len(first.points) < OPTIONS.min_points:
        return np.zeros(3)
    edge_squared = float(np.quantile((first.observations["xy"] ** 2).sum(1), OPTIONS.edge_quantile))
    probes = OPTIONS.probe * np.diag(edge_squared ** -np.arange(3.0))
    normal, gradient, cost = _linearise(first, np.zeros(3), probes[1:2])
    if gradient[0] ** 2 / (normal[0, 0] + 1e-9) < max(OPTIONS.min_gain * cost, OPTIONS.min_gain_chi2):
        return np.zeros(3)

    bundles = [first, *(_free_bundle(map_, stretch) for stretch in stretches[1:])]
    prior, amounts = np.diag((OPTIONS.probe / np.array(OPTIONS.prior_sigmas)) ** 2), np.zeros(3)  # in probes
    for _ in range(OPTIONS.iterations):
        parts = [_linearise(bundle, amounts @ probes, probes) for bundle in bundles if len(bundle.points)]
        normals, gradients, _ = zip(*parts, strict=True)
        amounts -= np.linalg.solve(prior + sum(normals), prior @ amounts + sum(gradients))
    return np.asarray(amounts @ probes)


def _free_bundle(map_: Map, stretch: Array) -> Bundle:
    """With only weak priors: held to the rest of the map, a stretch would keep the dome that it has."""
    bundle = Adjustment(map_, stretch[1:], stretch[:1], weighted=True).bundle
    bundle.points["prior_weight"] = np.minimum(bundle.points["prior_weight"], map_.keyframes["range"][stretch[0]])
    return bundle


def _linearise(bundle: Bundle, radial: Array, probes: Array) -> tuple[Array, Array, float]:
    """The normal matrix, gradient and cost at `radial`, with the amounts of the `probes` as unknowns."""

    def residuals(terms: Array) -> Array:
        trial = copy.deepcopy(bundle)
        trial.observations["xy"] = corrected(trial.observations["xy"], terms)
        trial.solve(OPTIONS.iterations)
        return trial.residuals

    present = residuals(radial)
    errors = np.hypot(*present.T)
    scale = noise_scale(errors, ROBUST.max_noise_scale)
    weights = np.repeat(cauchy_weights(errors, ROBUST.cauchy_sigmas * scale), 2) / scale**2
    jacobian = np.array([(residuals(radial + probe) - present).ravel() for probe in probes])
    weighted = jacobian * weights
    return weighted @ jacobian.T, weighted @ present.ravel(), float(weights @ present.ravel() ** 2)
