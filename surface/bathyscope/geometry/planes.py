"""A robust plane through points given by normalised image coordinates and inverse depth.

On a plane, inverse depth is linear in the image: rho = a x + b y + c. The fit minimises the Cauchy loss of
rho's residuals by iteratively reweighted least squares, so that a boulder or a fish does not tilt the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import unit_depth_points
from bathyscope.geometry.robust import cauchy_weights, median


class PlaneFitOptions(NamedTuple):
    iterations: int = 4  # from a plane that faces the camera; the weights have settled by then
    sigma_per_median: float = 1.5  # turns the median absolute residual into a Gaussian's sigma
    min_sigma: float = 0.005  # of the median inverse depth; keeps the weights finite on a perfect plane
    cauchy_sigmas: float = 3.0  # the residual at which a point's weight is halved
    slope_ridge: float = 1e-2  # damps the slopes, which points along one line would leave free


OPTIONS = PlaneFitOptions()


@dataclass(frozen=True, eq=False)
class PlaneFit:
    coefficients: Array  # (a, b, c)
    residuals: Array  # each point's inverse depth, less the plane's
    weights: Array  # each point's, from 0 to 1
    sigma: float  # the robust scatter of the residuals


def fit_inverse_depth_plane(xy: Array, inverse_depth: Array) -> PlaneFit:
    terms, typical = unit_depth_points(xy), max(median(inverse_depth), 1e-6)
    plane, ridge = np.array([0, 0, typical]), np.diag([OPTIONS.slope_ridge, OPTIONS.slope_ridge, 1e-9])
    for _ in range(OPTIONS.iterations):
        residuals = inverse_depth - terms @ plane
        sigma = OPTIONS.sigma_per_median * median(np.abs(residuals)) + OPTIONS.min_sigma * typical
        weights = cauchy_weights(residuals, OPTIONS.cauchy_sigmas * sigma)
        plane = np.linalg.solve((terms.T * weights) @ terms + ridge, (terms.T * weights) @ inverse_depth)
    return PlaneFit(plane, inverse_depth - terms @ plane, weights, sigma)
