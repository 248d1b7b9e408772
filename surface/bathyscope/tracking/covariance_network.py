"""A small network from a motion to the covariance of its estimate: six inputs, one hidden layer, twelve outputs.

After Nawaf et al.; `simulation/train_covariance.py` trains it. It works in units of the range to the
ground and of the image points' noise. The outputs are the upper triangles of the 3x3 covariances
of rotation and of translation.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import matrix_root

FORMAT_VERSION = 1
WEIGHTS = Path(__file__).with_name("covariance_network.json")
MAX_MOTION = 0.15  # radians and ranges, on each axis
UPPER = tuple(np.append(side, side + 3) for side in np.triu_indices(3))


class TrainingOptions(NamedTuple):
    neurons: int = 12  # one to each output; more do not raise the held-out accuracy
    iterations: int = 25  # the error has stopped falling by then
    first_weight_sigma: float = 0.4  # keeps each tanh out of saturation at the start
    first_damping: float = 1e-2  # Marquardt's, as a share of the diagonal; then ...
    damping_fall: float = 3.0  # ... divided by this after a step that helps,
    damping_rise: float = 5.0  # and multiplied by this after one that does not


OPTIONS = TrainingOptions()


@dataclass(frozen=True, eq=False)
class CovarianceNetwork:
    hidden: Array  # (7, neurons), the last row being the bias
    output: Array  # (neurons + 1, 12)

    def activations(self, motions: Array) -> Array:
        return _with_ones(np.tanh(_with_ones(np.clip(motions / MAX_MOTION, -1, 1)) @ self.hidden))

    def covariance(self, motion: Array) -> Array:
        upper = np.zeros((6, 6))
        upper[UPPER] = self.activations(motion[None])[0] @ self.output
        factor = matrix_root(upper + np.triu(upper, 1).T)
        return np.asarray(factor @ factor.T + 1e-6 * np.eye(6))

    def save(self, path: Path) -> None:
        layers = {"hidden": self.hidden.round(6).tolist(), "output": self.output.round(6).tolist()}
        path.write_text(json.dumps({"format_version": FORMAT_VERSION, **layers}) + "\n")


@cache
def load_network(path: Path = WEIGHTS) -> CovarianceNetwork:
    stored = json.loads(path.read_text())
    return CovarianceNetwork(np.array(stored["hidden"]), np.array(stored["output"]))


def fit_network(motions: Array, targets: Array) -> CovarianceNetwork:
    """Levenberg-Marquardt on the hidden layer. The output layer is linear, so each step solves it exactly."""
    neurons = OPTIONS.neurons
    inputs, spread = _with_ones(motions / MAX_MOTION), targets.std(0)

    def completed(hidden: Array) -> tuple[CovarianceNetwork, Array, Array]:
        active = _with_ones(np.tanh(inputs @ hidden))
        output = np.linalg.solve(active.T @ active + 1e-6 * np.eye(neurons + 1), active.T @ targets)
        return CovarianceNetwork(hidden, output), active, (active @ output - targets) / spread

    network, active, errors = completed(np.random.default_rng(0).normal(0, OPTIONS.first_weight_sigma, (7, neurons)))
    damping = OPTIONS.first_damping
    for _ in range(OPTIONS.iterations):
        # Every output's derivative by a hidden weight is one shared term, times that neuron's output weight.
        shared = (inputs[:, :, None] * (1 - active[:, None, :-1] ** 2)).reshape(len(inputs), -1)
        onward = np.tile(network.output[:-1] / spread, (7, 1))
        normal = (shared.T @ shared) * (onward @ onward.T)
        gradient = ((shared.T @ errors) * onward).sum(1)
        step = np.linalg.solve(normal + damping * np.diag(np.diag(normal) + 1e-9), -gradient)
        trial = completed(network.hidden + step.reshape(7, neurons))
        if (trial[2] ** 2).sum() < (errors**2).sum():
            (network, active, errors), damping = trial, damping / OPTIONS.damping_fall
        else:
            damping *= OPTIONS.damping_rise
    return network


def _with_ones(rows: Array) -> Array:
    return np.column_stack([rows, np.ones(len(rows))])
