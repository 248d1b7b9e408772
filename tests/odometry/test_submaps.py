"""Which sub-map is the main map, what each one's scale rests on, and how they meet again."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from bathyscope import Odometry, State
from bathyscope.simulation.routes import Route, line
from tests.odometry.flying import fly, small, spliced

DIVE = small(seed=1, route=line(5.0), altitude_m=1.3)


@pytest.fixture(scope="module")
def frames():
    return list(DIVE.frames())


@pytest.fixture(scope="module")
def deck():
    """Three pictures of something else, and then open water."""
    return list(replace(DIVE, seed=2, seconds=2.0, blackouts_s=((0.9, 9.0),)).frames())


def test_the_piece_with_most_recorded_ground_becomes_the_main_map_and_takes_the_origin(frames, deck):
    flight = fly(DIVE, spliced(deck, frames[:15]))
    on_site = flight.trajectory.index >= len(deck)
    assert flight.trajectory.segments == 2
    assert flight.trajectory.segment.tolist() == [1] * 3 + [0] * 15
    assert np.abs(flight.trajectory.world_from_camera[on_site] - DIVE.world_from_camera[:15]).max() < 0.01
    live = [each for each in flight.estimates[len(deck) :] if each.state is State.TRACKING]
    switch = [each.segment for each in live].index(0)
    assert switch < 8
    assert all(each.segment == 0 for each in live[switch:])
    assert live[switch].revision > flight.estimates[live[switch].index - 1].revision
    assert np.abs(live[switch].world_from_camera - DIVE.world_from_camera[live[switch].index - len(deck)]).max() < 0.01
    assert np.sqrt(live[-1].covariance[3, 3]) < 0.02


def test_a_piece_with_nothing_recorded_is_forgotten(frames, deck):
    flight = fly(DIVE, spliced([replace(frame, kept=False) for frame in deck], frames[:8]))
    assert {each.segment for each in flight.estimates} == {0}
    assert flight.trajectory.index.tolist() == list(range(len(deck), len(deck) + 8))
    assert flight.odometry.cloud().frame.min() == len(deck)
    assert np.abs(flight.trajectory.world_from_camera - DIVE.world_from_camera[:8]).max() < 0.01


def test_a_long_piece_on_the_way_up_that_is_not_recorded_does_not_take_over(frames):
    ascent = [replace(frame, kept=False) for frame in replace(DIVE, seed=2, seconds=4.0).frames()]
    flight = fly(DIVE, spliced(frames[:5], ascent))
    assert flight.estimates[-1].segment == 1
    assert flight.trajectory.index.tolist() == list(range(5))
    more = spliced(frames[:5], ascent, frames[5:8])[-3:]
    assert [flight.odometry.step(frame).segment for frame in more] == [0, 0, 0]


def test_a_close_look_with_many_keyframes_does_not_outweigh_a_larger_survey(frames):
    close = small(seed=2, route=line(1.2), altitude_m=0.5, relief=0.2, speed_m_s=0.2)
    flight = fly(DIVE, spliced(list(close.frames()), frames[:12]))
    assert flight.trajectory.segment.tolist() == [1] * len(close) + [0] * 12


def test_the_starting_range_is_not_assumed_again_after_a_loss(frames, deck):
    unrecorded = [replace(frame, kept=False) for frame in deck]
    flight = fly(DIVE, spliced(unrecorded, frames[:8]), DIVE.rig.first_only(), start_range_m=1.3)
    assert (flight.estimates[2].state, flight.estimates[2].metric) == (State.TRACKING, True)
    assert flight.trajectory.metric_segments == (False,)


def test_an_error_in_the_first_start_leaves_nothing_in_the_way_of_the_next(frames, deck):
    odometry, (failing, *rest) = Odometry(DIVE.rig), spliced(deck[:2], frames[:4])
    with patch("bathyscope.mapping.mapper.find_corners", side_effect=MemoryError), pytest.raises(MemoryError):
        odometry.step(failing)
    states = [odometry.step(frame).state for frame in rest]
    odometry.finish()
    assert states == [State.STARTING] * 2 + [State.TRACKING] * 3
    assert odometry.trajectory().index.tolist() == [2, 3, 4, 5]


def test_a_cut_back_to_mapped_ground_is_joined_and_a_later_loss_is_still_relocalised(frames):
    dark = list(replace(DIVE, seconds=1.0, blackouts_s=((-1.0, 9.0),)).frames())
    flight = fly(DIVE, spliced(frames, frames[1:14], dark * 5, frames[22:26]))
    after_cut, after_loss = flight.estimates[len(frames) :], flight.estimates[-4:]
    assert after_cut[1].segment == 1  # one match so far from where the rig was is not believed
    assert after_cut[12].segment == 0
    assert [(each.state, each.segment) for each in after_loss] == [(State.TRACKING, 0)] * 4
    assert flight.trajectory.segments == 1
    truth = DIVE.world_from_camera[np.r_[: len(frames), 1:14, 22:26]]
    assert np.abs(flight.trajectory.world_from_camera - truth).max() < 0.03


def test_a_piece_that_one_camera_began_is_not_called_metres():
    flight = fly(replace(DIVE, dead=((1, 2.0, 99.0),), blackouts_s=((5.0, 9.0),)))
    tracked = [each for each in flight.estimates if each.state is State.TRACKING]
    assert {(each.segment, each.metric) for each in tracked} == {(0, True), (1, False)}
    assert flight.trajectory.metric_segments == (True, False)


def test_after_a_join_the_ground_of_the_joined_piece_has_the_sigma_of_the_map():
    route = Route(((0.0, 0.0), (0.0, 4.5), (0.9, 4.5), (0.9, 1.2), (0.9, 4.5)), "fixed")
    flight = fly(small(seed=10, route=route, altitude_m=1.4, blackouts_s=((5.0, 10.0),)))
    sigmas = {0: [], 1: []}
    for each in flight.estimates:
        if each.state is State.TRACKING:
            sigmas[each.segment].append(np.sqrt(np.trace(each.covariance[3:, 3:])))
    assert flight.trajectory.segments == 1
    assert min(sigmas[1]) > 0.5
    assert max(sigmas[0]) < 0.05
