import numba
import numpy as np
import pytest

from bathyscope.backend import blocks, bundle
from bathyscope.backend.covariance_network import load_network
from bathyscope.backend.map import Map
from bathyscope.backend.neighbours import bhattacharyya, nearest_views
from bathyscope.backend.pose_graph import edge_errors, relax, scale_of, similarity_from_twist
from bathyscope.backend.uncertainty import between
from bathyscope.backend.vocabulary import Vocabulary, describe_patches
from bathyscope.geometry.landmarks import sightings_of
from bathyscope.geometry.poses import pose_from_twist, transform
from bathyscope.simulation.train_covariance import sample_covariance, train
from tests.frontend.textures import texture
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
    sightings = sightings_of(np.zeros(len(local)), np.arange(len(local)) % 2, local[:, :2] / local[:, 2:], 1e-3)
    return bundle.Bundle(poses, points, frame[None], sightings, np.tile(np.repeat(np.arange(views), 2), count))


def test_the_residuals_jacobian_matches_finite_differences():

    problem = stereo_bundle()
    problem.poses["velocity"] = 0.5, -0.3, 0.2, 0.4, 0.1, -0.2
    problem.sightings["delay_s"], problem.sightings["weight"] = 0.02, (900, 300, 1100)

    @numba.njit
    def residual(poses, points, frames, sightings, jacobian):
        return bundle._residual(poses[1], points[0], frames, sightings[3], jacobian)

    def nudged(step):
        poses, points = problem.poses.copy(), problem.points.copy()
        poses["rig_from_world"] = pose_from_twist(step[:6]) @ poses["rig_from_world"]
        points["value"] += step[6:]
        return np.array(residual(poses, points, problem.world_from_frame, problem.sightings, jacobian))

    jacobian = np.zeros((2, 10))
    numeric = derivative(nudged, np.zeros(9))
    nudged(np.zeros(9))
    assert np.allclose(jacobian[:, :9], numeric, atol=1e-3)


@pytest.mark.parametrize("most_dense", [1200, 0], ids=["dense", "sparse"])
def test_adjustment_finds_the_truth_through_outliers(monkeypatch, most_dense):
    monkeypatch.setattr(blocks, "MOST_DENSE", most_dense)
    problem, rng = stereo_bundle(), np.random.default_rng(1)
    truth = problem.poses["rig_from_world"].copy()
    problem.poses["rig_from_world"][1:] = pose_from_twist(rng.normal(0, 0.01, (4, 6))) @ truth[1:]
    problem.points["value"] += rng.normal(0, 0.01, (80, 3))
    problem.sightings["ray"][::17] += 0.05
    errors = problem.solve(15)
    assert np.abs(problem.poses["rig_from_world"] - truth).max() < 2e-4
    assert np.array_equal(np.flatnonzero(errors > 4), np.arange(0, len(errors), 17))


def test_the_pose_graphs_jacobian_matches_finite_differences():
    first, second = similarity_from_twist(np.random.default_rng(0).normal(0, 0.5, (2, 1, 7)))
    measured = np.linalg.inv(first) @ second
    by_first = derivative(
        lambda step: edge_errors(first @ similarity_from_twist(step), second, measured)[0][0], np.zeros(7)
    )
    by_second = derivative(
        lambda step: edge_errors(first, second @ similarity_from_twist(step), measured)[0][0], np.zeros(7)
    )
    assert np.allclose(edge_errors(first, second, measured)[1][0], by_first, atol=1e-6)
    assert np.allclose(by_second, np.eye(7), atol=1e-6)


def test_a_loop_takes_out_drift_of_scale_but_not_from_stereo():
    step = similarity_from_twist(np.array([0, 0, 2 * np.pi / 20, 1, 0, 0, 0]))
    drifting = step @ similarity_from_twist(np.array([0, 0, 0.005, 0, 0, 0, 0.01]))
    truth, poses = (np.array([np.linalg.matrix_power(each, n) for n in range(20)]) for each in (step, drifting))
    first, second = np.append(np.arange(19), 0), np.append(np.arange(1, 20), 19)
    measured, information = np.array([drifting] * 19 + [truth[19]]), np.array([np.eye(7)] * 19 + [1e3 * np.eye(7)])
    relaxed = relax(poses, first, second, measured, information, np.zeros(20, bool))
    assert np.abs(relaxed - truth).max() < np.abs(poses - truth).max() / 5
    assert np.allclose(scale_of(relax(poses, first, second, measured, information, np.ones(20, bool))), scale_of(poses))


def test_bhattacharyya_matches_the_integral_that_defines_it():
    x = np.linspace(-30, 30, 20001)
    p, q = (np.exp(-((x - mean) ** 2) / (2 * var)) / np.sqrt(2 * np.pi * var) for mean, var in ((0, 1), (2, 4)))
    wanted = -np.log(np.sqrt(p * q).sum() * (x[1] - x[0]))
    assert bhattacharyya(np.array([2.0]), np.eye(1), 4 * np.eye(1)) == pytest.approx(wanted)


def map_of(twists, parents):
    map_ = Map()
    for n, (twist, parent) in enumerate(zip(twists, parents, strict=True)):
        map_.add_keyframe(n, 0, pose_from_twist(np.array(twist, float)), np.eye(4)[None])
        map_.keyframes["range"][n] = 2.0
        if parent >= 0:
            map_.hang(n, parent, 1e-6 * np.eye(6))
    return map_


def test_neighbours_are_those_that_look_at_the_same_ground():
    looking_away, half_turned_and_leaning_in, far = [0, 1.2, 0, 0.1, 0, 0], [0, -0.5, 0, 1, 0, 0], [0, 0, 0, 9, 0, 0]
    map_ = map_of([looking_away, half_turned_and_leaning_in, far, [0, 0, np.pi, 0, 0, 0]], [-1, 0, 1, 2])
    assert nearest_views(map_, 3, np.arange(3), 0.9, "bhattacharyya").tolist() == [1]
    assert nearest_views(map_, 3, np.arange(3), 0.9, "euclidean").tolist() == [0, 1]


def test_only_the_steps_between_two_keyframes_separate_them():
    map_ = map_of([[0, 0, 0, x, 0, 0] for x in (0, 1, 2, 3, -1)], [-1, 0, 1, 2, 1])
    assert between(map_, 3, np.arange(5), "travelled").tolist() == [3, 2, 1, 0, 4]
    assert np.allclose(between(map_, 3, np.arange(5), "covariance")[:, 0, 0], 1e-6 * np.array([3, 2, 1, 0, 3]))
    map_.offer_parent(3, 0, 1e-6 * np.eye(6))
    map_.offer_parent(3, 2, 1e-6 * np.eye(6))
    assert map_.keyframes["parent"][3] == 0


def test_the_vocabulary_knows_a_patch_turned_half_round():
    image, corners = texture((700, 700)), np.random.default_rng(0).integers(20, 680, (1500, 2))
    upright = np.array([image[y - 16 : y + 16, x - 16 : x + 16] for x, y in corners])
    turned = np.array([image[y + 16 : y - 16 : -1, x + 16 : x - 16 : -1] for x, y in corners])
    vocabulary, ids = Vocabulary(), np.arange(1500)
    for batch in np.split(ids, 15):
        vocabulary.add(batch, batch % 2, describe_patches(upright[batch])[0])
    found, _ = vocabulary.likest(describe_patches(turned)[0], np.array([0, 1]))
    assert (found[::2] == ids[::2]).mean() > 0.95
    assert not (found % 2).any()


def test_the_shipped_network_predicts_the_estimators_scatter():
    motion = np.array([0.02, -0.03, 0.1, 0.05, 0.11, -0.02])
    truth = sample_covariance(motion, 400, np.random.default_rng(5))
    assert np.allclose(np.diag(load_network().covariance(motion))[[0, 1, 3, 4]], np.diag(truth)[[0, 1, 3, 4]], rtol=0.4)


def test_a_trained_network_is_saved_and_read_again(tmp_path):
    network, _ = train(levels=2, trials=8)
    network.save(tmp_path / "network.json")
    motion = np.full(6, 0.15)
    assert np.allclose(
        load_network(tmp_path / "network.json").covariance(motion), network.covariance(motion), atol=1e-2
    )
    assert np.linalg.eigvalsh(network.covariance(motion)).min() > 0
