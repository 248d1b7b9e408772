import numpy as np

from bathyscope.geometry.poses import invert, pose_from_twist
from bathyscope.geometry.similarities import scale_of, similarity_from_twist
from bathyscope.loops.pose_graph import close_loop, edge_errors, optimise_pose_graph
from bathyscope.map.records import Scale
from tests.map.building import STEP_COVARIANCE, add_keyframe, empty_map, in_anchors
from tests.numerics import derivative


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
    relaxed = optimise_pose_graph(poses, first, second, measured, information, np.zeros(20, bool))
    assert np.abs(relaxed - truth).max() < np.abs(poses - truth).max() / 5
    assert np.allclose(
        scale_of(optimise_pose_graph(poses, first, second, measured, information, np.ones(20, bool))), scale_of(poses)
    )


def test_closing_a_loop_spreads_its_error_and_leaves_other_submaps_alone():
    step = pose_from_twist(np.array([0, 0, 2 * np.pi / 12, 1, 0, 0]))
    drifting = step @ pose_from_twist(np.array([0, 0, 0.004, 0, 0, 0]))
    truth, drifted = (np.array([np.linalg.matrix_power(each, n) for n in range(12)]) for each in (step, drifting))
    map_ = empty_map()
    for n, world_from_rig in enumerate(drifted):
        add_keyframe(map_, world_from_rig, parent=n - 1 if n else None, new_submap=None if n else Scale.STEREO)
        map_.mark_stereo(n)
    elsewhere = add_keyframe(map_, np.eye(4), parent=11, new_submap=Scale.STEREO)
    landmarks_before = in_anchors(map_)

    close_loop(map_, 11, 0, truth[11], STEP_COVARIANCE / 1000)
    poses = map_.keyframes["world_from_rig"]
    assert np.abs(invert(truth[11]) @ poses[11] - np.eye(4)).max() < 1e-3
    assert np.abs(poses[:12] - truth).max() < np.abs(drifted - truth).max() / 3
    assert np.array_equal(poses[[0, elsewhere]], [np.eye(4)] * 2)
    assert np.allclose(in_anchors(map_), landmarks_before)
