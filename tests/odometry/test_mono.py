import numpy as np
import pytest

from bathyscope import State
from bathyscope.simulation.routes import Route, Stop, hover, lawnmower, line
from bathyscope.simulation.score import score
from tests.odometry.flying import fly, small


def mono(**options):
    return small(baselines_m=(), **options)


@pytest.mark.parametrize(
    "site",
    [{"relief": 0.0}, {"relief": 2.0}, {"relief": 0.0, "tilt_deg": 35.0}, {"fish": 60, "rate_hz": 6.0}],
    ids=["flat", "rough", "flat and slanted", "fish"],
)
def test_it_starts_and_places_the_frames_from_before(site):
    flight = fly(mono(seed=30, route=line(2.5), **site))
    assert flight.estimates[0].state is State.STARTING
    assert not flight.trajectory.metric
    assert not any(estimate.metric for estimate in flight.estimates)
    assert flight.score.placed == 1
    assert flight.score.drift_percent < 0.4


def test_it_does_not_start_on_rotation_alone():
    flight = fly(mono(seed=31, route=hover(5.0, turn_deg=90)))
    assert {estimate.state for estimate in flight.estimates} == {State.STARTING}
    assert len(flight.trajectory.index) == 0


def test_it_waits_through_hovering_and_turning_before_and_after_the_start():
    flight = fly(
        mono(seed=32, route=line(2.5, stops=(Stop(0.0, 5.0, 60.0), Stop(1.3, 4.0, 90.0))), rate_hz=4.0, size=(640, 480))
    )
    assert flight.score.placed == 1
    assert flight.trajectory.segments == 1
    assert flight.score.ate_m < 0.002


def test_sparse_stills_work():
    flight = fly(mono(seed=33, route=lawnmower(2, 4.0, 1.0, "fixed"), rate_hz=0.6, sway_deg=5.0))
    assert flight.score.placed == 1
    assert flight.trajectory.segments == 1
    assert flight.score.ate_m < 0.008


def test_a_sideways_jump_through_a_narrow_lens_is_bridged():
    route = Route(((0.0, 0.0), (0.0, 3.0), (1.0, 3.0), (1.0, 0.0)), "fixed")
    dive = mono(seed=37, route=route, size=(576, 384), fov_deg=38.0, altitude_m=3.0, relief=0.4, rate_hz=1.0)
    flight = fly(dive, [frame for n, frame in enumerate(dive.frames()) if n != 7])
    assert flight.trajectory.segments == 1
    assert flight.score.ate_m < 0.008


def test_one_overlap_joins_two_pieces_and_their_scales():
    route = Route(((0.0, 0.0), (0.0, 4.5), (0.9, 4.5), (0.9, 0.5)))
    flight = fly(mono(seed=34, route=route, altitude_m=1.3, heave_m=0.5, blackouts_s=((5.0, 10.0),)))
    assert any(estimate.segment == 1 for estimate in flight.estimates)
    assert flight.trajectory.segments == 1
    assert flight.score.ate_m < 0.007


def test_a_known_starting_range_gives_metres():
    dive = mono(seed=35, route=line(2.0), relief=0.0)
    flight = fly(dive, start_range_m=dive.altitude_m)
    assert flight.trajectory.metric
    assert score(dive, flight.trajectory, "similarity").scale == pytest.approx(1, abs=0.02)


def test_rescaling_resizes_the_track_and_the_cloud_alike():
    odometry = fly(mono(seed=36, route=line(1.2))).odometry
    track, points = odometry.trajectory(), odometry.cloud().points
    odometry.rescale(2.5)
    assert odometry.trajectory().metric
    assert np.allclose(odometry.trajectory().world_from_camera[:, :3, 3], 2.5 * track.world_from_camera[:, :3, 3])
    assert np.allclose(odometry.trajectory().scale, 2.5 * track.scale)
    assert np.allclose(odometry.cloud().points, 2.5 * points)
