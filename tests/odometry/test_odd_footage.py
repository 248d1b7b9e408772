"""Faulty clocks, cameras and arrays. None may raise, or make a map that is wrong and looks sure."""

from dataclasses import replace

import numpy as np
import pytest

from bathyscope import FrameSet, Odometry, State
from bathyscope.frames import Picture
from bathyscope.simulation.routes import Route, line
from tests.odometry.flying import fly, small

DIVE = small(seed=9, route=line(3.0), altitude_m=1.4)


@pytest.fixture(scope="module")
def frames():
    return list(DIVE.frames())


def with_second(frame, picture):
    return replace(frame, pictures=(frame.pictures[0], picture))


def test_frames_that_never_came_are_a_gap_too():
    dive = small(seed=9, route=line(8.0), altitude_m=1.2, repeat_m=1.6)
    flight = fly(dive, [dive.frame(n) for n in range(len(dive)) if not 36 <= n <= 45])
    assert flight.estimates[-1].segment == 1


@pytest.mark.parametrize("after_ns", [0, 10**6, -(10**8)])
def test_one_bad_timestamp_does_little_harm(frames, after_ns):
    t_ns = frames[6].t_ns + after_ns
    late = FrameSet(t_ns, tuple(replace(picture, t_ns=t_ns) for picture in frames[7].pictures))
    poses = fly(DIVE, [*frames[:7], late, *frames[8:]], readout_ms=23).trajectory.world_from_camera
    assert np.abs(poses - DIVE.world_from_camera).max() < 0.08


def test_read_only_and_empty_arrays_are_taken(frames):
    odometry, images = Odometry(DIVE.rig), [picture.grey() for picture in frames[0].pictures]
    assert odometry.step(FrameSet.from_images(0, [np.zeros((0, 0, 3), np.uint8), None])).state is State.PAUSED
    for image in images:
        image.flags.writeable = False
    states = [odometry.step(FrameSet(n, tuple(Picture(n, image) for image in images))).state for n in (1, 2)]
    assert states == [State.STARTING, State.TRACKING]


def test_one_picture_given_twice_claims_no_scale(frames):
    flight = fly(DIVE, [with_second(frame, frame.pictures[0]) for frame in frames])
    assert not flight.trajectory.metric
    assert flight.score.placed == 1


def test_a_fouled_second_port_starts_with_the_first_camera_and_says_so(frames):
    slime = replace(DIVE, seed=3).frame(0).pictures[0]
    flight = fly(DIVE, [with_second(frame, replace(slime, t_ns=frame.t_ns)) for frame in frames[:9]])
    assert len(flight.trajectory.index) == 9
    assert not flight.trajectory.metric
    assert "starting with one camera" in flight.notices


def test_a_camera_that_comes_late_and_contradicts_its_calibration_does_not_end_the_dive():
    flight = fly(replace(DIVE, dead=((1, 0.0, 3.0),), knock_s=0.0, knock_deg=(4.0, 0.0, 0.0)))
    assert "left out" in flight.notices
    assert not flight.trajectory.metric
    assert flight.score.placed == 1


@pytest.mark.parametrize("dead", [(), ((1, 0.0, 3.0),)])
def test_a_toe_in_once_found_is_kept(dead):
    flight = fly(replace(DIVE, knock_s=0.0, knock_deg=(0.0, 1.0, 0.0), dead=dead))
    assert flight.notices.count("is turned") == 1
    assert flight.score.drift_percent < 1


def test_a_stereo_piece_gives_its_size_to_the_mono_piece_that_it_joins():
    route = Route(((0.0, 0.0), (0.0, 4.5), (0.5, 4.5), (0.5, 0.5)))
    flight = fly(small(seed=10, route=route, altitude_m=1.4, dead=((1, 0.0, 7.0),), blackouts_s=((5.0, 10.0),)))
    assert flight.trajectory.segments == 1
    assert flight.trajectory.metric
    assert flight.score.ate_m < 0.003
