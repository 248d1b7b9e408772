"""Which sub-map is the main map, what each one's scale rests on, and how they meet again."""

from dataclasses import replace

import numpy as np
import pytest

from bathyscope import State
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
