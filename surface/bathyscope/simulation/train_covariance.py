"""Train the motion-to-covariance network: python -m bathyscope.simulation.train_covariance [--out FILE]

The pose estimator runs on noisy projections, many times for each of a grid of motions.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np

from bathyscope.backend.covariance_network import LARGEST_MOTION, UPPER, WEIGHTS, Network, fit_network
from bathyscope.frontend.motion import refine
from bathyscope.frontend.view import Stance
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import homogeneous, move, ray_by_nearness, sightings_of, widened
from bathyscope.geometry.poses import invert, pose_from_twist, twist_from_pose

POINTS = 150
HALF_VIEW = 0.6, 0.45  # tangents
BASELINE = 0.07  # ranges
NOISE = 1e-4  # radians; small enough for the errors to be proportional to it


def sample_covariance(motion: Array, trials: int, rng: np.random.Generator) -> Array:
    """Of the pose after this motion over rough ground at range 1, per unit of the rays' variance."""
    after_from_before, errors = invert(pose_from_twist(motion)), []
    for _ in range(trials):
        points = homogeneous(rng.uniform(-1, 1, (POINTS, 2)) * HALF_VIEW, rng.uniform(0.85, 1.15, POINTS))
        local = move(after_from_before, points)
        rays = local[:, :2] / local[:, 2:3]
        seen = (np.abs(rays) < HALF_VIEW).all(1)
        rays, points, local = rays[seen], points[seen], local[seen]
        doubt = np.sqrt(2) * NOISE / BASELINE
        points += rng.normal(size=points.shape) * (NOISE, NOISE, 0, doubt)
        sightings = sightings_of(np.zeros(len(rays)), 0, rays + rng.normal(0, NOISE, rays.shape), np.sqrt(2) * NOISE)
        sightings = widened(sightings, ray_by_nearness(local, after_from_before[:, 3])[:, :, None] * doubt)
        fit = refine(Stance(after_from_before, np.eye(4), np.zeros(6)), points, sightings, width=10.0)
        errors.append(fit.stance.rig_from_world @ invert(after_from_before))
    twists = twist_from_pose(np.array(errors)) / NOISE
    return np.asarray(twists.T @ twists / trials)


def train(levels: int, trials: int) -> tuple[Network, float]:
    """The network, and its accuracy: one less its median relative error, on motions off the grid."""
    rng = np.random.default_rng(0)
    motions = np.array(list(product(np.linspace(-LARGEST_MOTION, LARGEST_MOTION, levels), repeat=6)))
    network = fit_network(motions, np.array([sample_covariance(motion, trials, rng)[UPPER] for motion in motions]))
    held_out = rng.uniform(-LARGEST_MOTION, LARGEST_MOTION, (3 * levels, 6))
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
