import numpy as np
import pytest

from bathyscope.loops.gate import LoopGate
from bathyscope.tracking.tracked_frame import TrackedFrame
from tests.map.building import add_line, at, empty_map


@pytest.fixture
def map_():
    """A long line, keyframes 0 to 19, and a sub-map far from it, 20 to 25."""
    map_ = empty_map()
    add_line(map_, np.arange(20) * 0.5)
    add_line(map_, np.arange(6) * 0.5, y=30.0)
    return map_


def at_keyframe(map_, keyframe_idx, world_from_rig=None):
    world_from_rig = map_.keyframes["world_from_rig"][keyframe_idx] if world_from_rig is None else world_from_rig
    tracked = TrackedFrame(None, map_.extrinsics.rig_state(0, world_from_rig, np.zeros(6)))
    tracked.set_reference(map_, keyframe_idx)
    return tracked


def passes(map_, gate, matches):
    """Whether each keyframe's matches with old keyframes are believed."""
    return [
        gate.pass_loop(at_keyframe(map_, new), [at_keyframe(map_, old) for old in olds]) is not None
        for new, *olds in matches
    ]


def test_a_far_match_is_believed_once_it_has_held_over_three_keyframes(map_):
    assert passes(map_, LoopGate(map_), [(21, 2), (22, 3), (23, 4)]) == [False, False, True]


@pytest.mark.parametrize("second", [(22,), (22, 15)], ids=["no match", "another place"])
def test_a_far_match_that_does_not_hold_is_forgotten_and_costs_nothing(map_, second):
    matches = [(21, 2), second, (23, 4), (24, 5), (25, 6)]
    assert passes(map_, LoopGate(map_), matches) == [False, False, False, False, True]


def test_two_places_at_once_are_aliasing_there_and_nowhere_else(map_):
    gate = LoopGate(map_)
    assert not any(passes(map_, gate, [(20, 1, 5), (21, 2), (22, 3), (23, 4)]))
    assert not gate.is_unambiguous(1.5, 2)
    assert gate.is_unambiguous(0.5, 2)
    assert passes(map_, gate, [(23, 14), (24, 15), (25, 16)])[-1]


def test_a_match_that_contradicts_the_tracked_path_is_a_double_and_never_a_loop(map_):
    assert not any(passes(map_, LoopGate(map_), [(new, new - 12) for new in range(14, 20)]))


@pytest.mark.parametrize("weak_id", [10, 22], ids=["on the way", "elsewhere"])
def test_a_far_loop_closes_only_if_a_weak_step_explains_it_and_once_it_has_held(map_, weak_id):
    gate, believed = LoopGate(map_), []
    gate.note_weak_step(weak_id)
    for new in (17, 18, 19):
        old = at_keyframe(map_, new - 16, at(new * 0.5, 1.4))
        believed.append(gate.pass_loop(at_keyframe(map_, new), [old]) is old)
    assert believed == [False, False, weak_id == 10]


def test_a_lost_frame_is_put_only_where_the_rig_could_have_got_to(map_):
    gate, last, found = LoopGate(map_), at_keyframe(map_, 19), at_keyframe(map_, 3)
    predicted = at_keyframe(map_, 19, at(10.0)).rig_state
    assert gate.pass_relocalisation(last, predicted, 1.0, [found]) is None
    assert gate.pass_relocalisation(last, predicted, 20.0, [found]) is found
