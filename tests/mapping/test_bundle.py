import numba
import numpy as np
import pytest

from bathyscope.frontend.landmarks import make_observations
from bathyscope.geometry import block_solver
from bathyscope.geometry.poses import pose_from_twist, transform
from bathyscope.mapping import bundle
from tests.numerics import derivative


def stereo_bundle(views=5, count=80, seed=0):
    """True poses and points, seen by a pair whose first pose is fixed."""
    rng = np.random.default_rng(seed)
    poses, points = np.zeros(views, bundle.POSE), bundle.make_points(np.repeat(np.arange(count), 2 * views), count)
    poses["rig_from_world"] = pose_from_twist(rng.normal(0, 0.1, (views, 6)))
    poses["camera_from_rig"] = pose_from_twist(np.array([[0.0] * 6, [0.01, 0.02, 0, -0.1, 0, 0], [0.0] * 6]))
    poses["unknown"] = np.arange(views) - 1
    points["value"] = points["prior"] = rng.uniform([-0.5, -0.5, 0.4], [0.5, 0.5, 0.7], (count, 3))
    points["prior_weight"] = 1e-3
    frame = pose_from_twist(rng.normal(0, 0.1, 6))
    world = transform(frame, np.column_stack([points["value"][:, :2], np.ones(count)]) / points["value"][:, 2:])
    cameras = (poses["camera_from_rig"][:, :2] @ poses["rig_from_world"][:, None]).reshape(-1, 4, 4)
    local = np.stack([transform(camera, world) for camera in cameras], 1).reshape(-1, 3)
    observations = make_observations(np.zeros(len(local)), np.arange(len(local)) % 2, local[:, :2] / local[:, 2:], 1e-3)
    return bundle.Bundle(poses, points, frame[None], observations, np.tile(np.repeat(np.arange(views), 2), count))


def test_the_residuals_jacobian_matches_finite_differences():
    problem = stereo_bundle()
    problem.poses["velocity"] = 0.5, -0.3, 0.2, 0.4, 0.1, -0.2
    problem.observations["delay_s"], problem.observations["weight"] = 0.02, (900, 300, 1100)

    @numba.njit
    def residual(poses, points, frames, observations, jacobian):
        return bundle._residual(poses[1], points[0], frames, observations[3], jacobian)

    def nudged(step):
        poses, points = problem.poses.copy(), problem.points.copy()
        poses["rig_from_world"] = pose_from_twist(step[:6]) @ poses["rig_from_world"]
        points["value"] += step[6:]
        return np.array(residual(poses, points, problem.world_from_frame, problem.observations, jacobian))

    jacobian = np.zeros((2, 10))
    numeric = derivative(nudged, np.zeros(9))
    nudged(np.zeros(9))
    assert np.allclose(jacobian[:, :9], numeric, atol=1e-3)


@pytest.mark.parametrize("max_dense", [1200, 0], ids=["dense", "sparse"])
def test_adjustment_finds_the_truth_through_outliers(monkeypatch, max_dense):
    monkeypatch.setattr(block_solver, "MAX_DENSE_UNKNOWNS", max_dense)
    problem, rng = stereo_bundle(), np.random.default_rng(1)
    truth = problem.poses["rig_from_world"].copy()
    problem.poses["rig_from_world"][1:] = pose_from_twist(rng.normal(0, 0.01, (4, 6))) @ truth[1:]
    problem.points["value"] += rng.normal(0, 0.01, (80, 3))
    problem.observations["xy"][::17] += 0.05
    errors = problem.solve(15)
    assert np.abs(problem.poses["rig_from_world"] - truth).max() < 2e-4
    assert np.array_equal(np.flatnonzero(errors > 4), np.arange(0, len(errors), 17))
