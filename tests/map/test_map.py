import pickle

import numpy as np
import pytest

from bathyscope.geometry.poses import pose_from_twist
from bathyscope.geometry.similarities import scaled
from bathyscope.map.records import Scale
from bathyscope.map.uncertainty import path_length, relative_covariance
from tests.map.building import (
    PER_KEYFRAME,
    STEP_COVARIANCE,
    add_keyframe,
    add_line,
    at,
    empty_map,
    positions,
    tree_of,
    worst_reprojection,
)


@pytest.fixture
def three_lines():
    map_ = empty_map()
    for y in (0.0, 5.0, 10.0):
        add_line(map_, (0.0, 0.3, 0.6), y=y)
    return map_


@pytest.mark.parametrize(
    "array",
    [
        lambda map_: map_.keyframes["range"],
        lambda map_: map_.keyframes[0]["world_from_rig"],
        lambda map_: map_.landmarks["inverse_depth"],
        lambda map_: map_.world_from_anchor,
        lambda map_: map_.observations(0)["xy"],
        lambda map_: map_.keyframe_ids,
        lambda map_: map_.landmark_ids,
        lambda map_: map_.radial_correction,
        lambda map_: map_.extrinsics.camera_from_rig,
    ],
)
def test_nothing_that_the_map_hands_out_can_be_written(three_lines, array):
    with pytest.raises(ValueError, match="read-only"):
        array(three_lines)[0] = 1


def test_landmarks_move_with_their_keyframe_and_its_camera():
    map_ = empty_map()
    add_keyframe(map_, at(0), None, Scale.STEREO, camera=1)
    before = positions(map_)
    map_.move_keyframes(np.array([0]), at(1, 2)[None])
    assert np.allclose(positions(map_), before + np.array([1, 2, 0]))
    knocked = pose_from_twist(np.array([0.01, 0, 0, 0, 0, 0])) @ map_.extrinsics.calibrated[1]
    map_.set_extrinsics(1, knocked, np.array([0]))
    assert np.allclose(knocked @ np.linalg.inv(at(1, 2)) @ map_.world_from_anchor[0], np.eye(4))


def test_resizing_a_submap_resizes_all_that_it_holds_and_nothing_else():
    map_ = empty_map()
    first, second = add_line(map_, (0.0, 0.3)), add_line(map_, (4.0, 4.3, 4.6), Scale.ARBITRARY)
    before, rows = positions(map_), map_.members(second)
    map_.resize_submap(second, 2.0)
    own = np.isin(map_.landmarks["anchor"], rows)
    assert np.allclose(positions(map_)[own], 2 * before[own] - (4, 0, 0))
    assert np.array_equal(positions(map_)[~own], before[~own])
    assert map_.keyframes["range"].tolist() == [2, 2, 4, 4, 4]
    assert np.allclose(map_.keyframes["velocity"][rows], (0, 0, 0.1, 0.6, 0, 0))
    assert np.allclose(np.diag(map_.keyframes["step_covariance"][-1]), 1e-6 * np.repeat([1, 4], 3))
    assert [each.scale for each in map_.submaps] == [first.scale, Scale.GIVEN]
    assert worst_reprojection(map_) < 1e-6


@pytest.mark.parametrize("seen_from_the_newer", [True, False])
def test_merging_moves_the_newer_submap_whole_onto_the_older(seen_from_the_newer):
    map_ = empty_map()
    older, _ = add_line(map_, (0.0, 0.3), Scale.ARBITRARY), add_line(map_, (7.0, 7.6), Scale.ARBITRARY, y=3.0)
    if seen_from_the_newer:
        map_.merge_submaps(3, 1, scaled(at(0.9), 0.5))
    else:
        map_.merge_submaps(1, 3, scaled(at(6.4, 3.0), 2.0))
    assert [each.id for each in map_.submaps] == [older.id]
    assert np.allclose(map_.keyframes["world_from_rig"], [at(x) for x in (0, 0.3, 0.6, 0.9)])
    assert np.allclose(map_.keyframes["range"], [2, 2, 1, 1])
    assert worst_reprojection(map_) < 1e-6


def test_only_confirmed_submaps_take_a_number():
    map_ = empty_map()
    add_keyframe(map_, at(-9), None, Scale.STEREO)
    add_line(map_, (0.0, 0.3))
    add_line(map_, (5.0, 5.3))
    assert map_.segment_numbers(map_.keyframes["submap_id"]).tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("which", [0, 1, 2])
def test_identities_survive_the_removal_of_any_submap_and_are_never_used_again(three_lines, which):
    map_, removed = three_lines, three_lines.submaps[which]
    keyframe_ids, landmark_ids = map_.keyframe_ids.copy(), map_.landmark_ids.copy()
    poses, points = map_.keyframes["world_from_rig"].copy(), positions(map_)
    stays = map_.keyframes["submap_id"] != removed.id
    map_.remove_submap(removed)

    map_ = pickle.loads(pickle.dumps(map_))
    keyframe_idx, landmark_idx = map_.keyframe_rows(keyframe_ids), map_.landmark_rows(landmark_ids)
    assert np.array_equal(keyframe_idx >= 0, stays)
    assert np.array_equal(landmark_idx >= 0, np.repeat(stays, PER_KEYFRAME))
    assert np.array_equal(map_.keyframes["world_from_rig"][keyframe_idx[stays]], poses[stays])
    assert np.array_equal(positions(map_, landmark_idx[landmark_idx >= 0]), points[landmark_idx >= 0])
    assert worst_reprojection(map_) < 1e-6
    assert map_.covisible([4], hops=9).tolist() == [3, 4, 5]
    assert map_.keyframes["parent"].tolist() == [-1, 0, 1, 2, 3, 4]

    add_keyframe(map_, at(1), parent=5)
    assert map_.keyframe_ids[-1] > keyframe_ids.max()
    assert map_.landmark_ids[-PER_KEYFRAME] > landmark_ids.max()


def test_removing_a_submap_keeps_the_uncertainty_between_the_others(three_lines):
    before = relative_covariance(three_lines.keyframes, 8, np.array([0]))
    three_lines.remove_submap(three_lines.submaps[1])
    assert np.allclose(relative_covariance(three_lines.keyframes, 5, np.array([0])), before)


def test_only_the_steps_between_two_keyframes_separate_them():
    map_ = tree_of([[0, 0, 0, x, 0, 0] for x in (0, 1, 2, 3, -1)], [None, 0, 1, 2, 1])
    assert path_length(map_.keyframes, 3, np.arange(5)).tolist() == [3, 2, 1, 0, 4]
    assert np.allclose(relative_covariance(map_.keyframes, 3, np.arange(5))[:, 0, 0], 1e-6 * np.array([3, 2, 1, 0, 3]))
    map_.offer_parent(3, 0, STEP_COVARIANCE)
    map_.offer_parent(3, 2, STEP_COVARIANCE)
    assert map_.keyframes["parent"][3] == 0
