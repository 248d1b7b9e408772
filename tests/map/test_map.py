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
        map_.merge_submaps(3, 1, scaled(at(0.9), 0.5), STEP_COVARIANCE)
    else:
        map_.merge_submaps(1, 3, scaled(at(6.4, 3.0), 2.0), STEP_COVARIANCE)
    assert [each.id for each in map_.submaps] == [older.id]
    assert np.allclose(map_.keyframes["world_from_rig"], [at(x) for x in (0, 0.3, 0.6, 0.9)])
    assert np.allclose(map_.keyframes["range"], [2, 2, 1, 1])
    assert worst_reprojection(map_) < 1e-6


def test_the_main_map_is_segment_0_and_only_confirmed_submaps_take_a_number(three_lines):
    add_keyframe(three_lines, at(-9), 8, Scale.STEREO)
    three_lines.make_main(three_lines.submaps[1])
    assert three_lines.segment_numbers(np.arange(0, 10, 3)).tolist() == [1, 0, 2, -1]


def test_a_new_main_map_takes_the_origin_and_the_root_of_uncertainty_and_nothing_moves(three_lines):
    map_, everyone = three_lines, np.arange(9)
    points, between = positions(map_), relative_covariance(map_.keyframes, 7, everyone)
    map_.make_main(map_.submaps[2])
    assert np.allclose(map_.keyframes["world_from_rig"][6], np.eye(4))
    assert np.allclose(positions(map_), points - (0, 10, 0))
    assert not map_.keyframes["covariance"][6].any()
    assert np.allclose(relative_covariance(map_.keyframes, 7, everyone)[:, :3, :3], between[:, :3, :3])
    assert np.allclose(path_length(map_.keyframes, 6, np.array([8, 5])), [0.6, np.hypot(0.6, 5)])


def test_after_a_merge_no_keyframe_keeps_the_uncertainty_of_dead_reckoning():
    map_ = empty_map()
    add_line(map_, (0.0, 0.3))
    add_keyframe(map_, at(3.0), 1, Scale.STEREO, covariance=np.eye(6))
    for n, x in enumerate((2.0, 1.0)):
        add_keyframe(map_, at(x), 2 + n)
    map_.merge_submaps(4, 1, at(0.6), STEP_COVARIANCE)
    assert map_.keyframes["parent"].tolist() == [-1, 0, 3, 4, 1]
    assert np.allclose(map_.keyframes["covariance"][:, 0, 0], 1e-6 * np.array([0, 1, 4, 3, 2]))


def test_a_given_scale_is_the_main_maps_alone():
    map_ = empty_map()
    for x, scale in ((0.0, Scale.ARBITRARY), (2.0, Scale.ARBITRARY), (4.0, Scale.STEREO)):
        add_line(map_, (x, x + 0.5), scale)
    map_.rescale(2.0)
    assert [each.is_metric for each in map_.submaps] == [True, False, True]
    assert np.allclose(map_.keyframes["world_from_rig"][:, 0, 3], [0, 1, 4, 5, 8, 8.5])


@pytest.mark.parametrize("which", [0, 1, 2])
def test_identities_survive_the_removal_of_any_submap_and_are_never_used_again(three_lines, which):
    map_, removed = three_lines, three_lines.submaps[which]
    map_.make_main(map_.submaps[1 if which == 0 else 0])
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


def test_removing_the_newest_submap_mends_the_rows_of_landmarks_that_were_added_after_it(three_lines):
    late = three_lines.add_landmarks(three_lines.landmarks[:PER_KEYFRAME].copy())
    observations = three_lines.observations(0).copy()
    observations["landmark"] = late
    three_lines.add_observations(0, observations)
    three_lines.remove_submap(three_lines.submaps[2])
    assert worst_reprojection(three_lines) < 1e-6
    assert three_lines.row_revision == 1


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
