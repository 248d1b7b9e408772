"""Train the motion-to-covariance network: python -m bathyscope.simulation.train_covariance [--out FILE]

The pose estimator runs on noisy projections, many times for each of a grid of motions.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np

from bathyscope.frontend.landmarks import inflated, make_observations
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import homogeneous, transform_homogeneous, xy_by_inverse_depth, xy_of
from bathyscope.geometry.poses import invert, pose_from_twist, twist_from_pose
from bathyscope.geometry.rig_state import RigState
from bathyscope.tracking.covariance_network import MAX_MOTION, UPPER, WEIGHTS, CovarianceNetwork, fit_network
from bathyscope.tracking.pose_solver import refine_pose

POINTS = 150
HALF_VIEW = 0.6, 0.45  # tangents
BASELINE = 0.07  # ranges
NOISE = 1e-4  # radians; small enough for the errors to be proportional to it


def sample_covariance(motion: Array, trials: int, rng: np.random.Generator) -> Array:
    """Of the pose after this motion over rough ground at range 1, per unit of the image points' variance."""
    after_from_before, errors = invert(pose_from_twist(motion)), []
    for _ in range(trials):
        points = homogeneous(rng.uniform(-1, 1, (POINTS, 2)) * HALF_VIEW, rng.uniform(0.85, 1.15, POINTS))
        local = transform_homogeneous(after_from_before, points)
        xy = xy_of(local)
        seen = (np.abs(xy) < HALF_VIEW).all(1)
        xy, points, local = xy[seen], points[seen], local[seen]
        depth_sigma = np.sqrt(2) * NOISE / BASELINE
        points += rng.normal(size=points.shape) * (NOISE, NOISE, 0, depth_sigma)
        observations = make_observations(np.zeros(len(xy)), 0, xy + rng.normal(0, NOISE, xy.shape), np.sqrt(2) * NOISE)
        observations = inflated(
            observations, xy_by_inverse_depth(local, after_from_before[:, 3])[:, :, None] * depth_sigma
        )
        fit = refine_pose(RigState(after_from_before, np.eye(4), np.zeros(6)), points, observations, loss_sigmas=10.0)
        errors.append(fit.rig_state.rig_from_world @ invert(after_from_before))
    twists = twist_from_pose(np.array(errors)) / NOISE
    return np.asarray(twists.T @ twists / trials)


def train(levels: int, trials: int) -> tuple[CovarianceNetwork, float]:
    """The network, and its accuracy: one less its median relative error, on motions off the grid."""
    rng = np.random.default_rng(0)
    motions = np.array(list(product(np.linspace(-MAX_MOTION, MAX_MOTION, levels), repeat=6)))
    network = fit_network(motions, np.array([sample_covariance(motion, trials, rng)[UPPER] for motion in motions]))
    held_out = rng.uniform(-MAX_MOTION, MAX_MOTION, (3 * levels, 6))
    truth = np.array([sample_covariance(motion, 30 * trials, rng)[UPPER] for motion in held_out])
    guesses = np.array([network.covariance(motion)[UPPER] for motion in held_out])
    return network, 1 - float(np.median(np.linalg.norm(guesses - truth, axis=1) / np.linalg.norm(truth, axis=1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    parser.add_argument("--levels", type=int, default=5, help="of each of the six axes; 5 gives 15,625 motions")
    parser.add_argument("--trials", type=int, default=16, help="for each motion")
    arguments = parser.parse_args()
    network, accuracy = train(arguments.levels, arguments.trials)
    network.save(arguments.out)
    print(f"held-out accuracy {accuracy:.1%}; wrote {arguments.out}")


if __name__ == "__main__":
    main()
