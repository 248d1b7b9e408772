import numpy as np
import pytest

from bathyscope import State
from bathyscope.simulation.routes import Route, lawnmower, line, polygon
from bathyscope.simulation.score import nees
from tests.odometry.flying import fly, small


@pytest.mark.parametrize(
    ("trouble", "max_ate_m"),
    [
        ({"fish": 150, "fish_s": ((1.0, 6.0),), "rate_hz": 5.0}, 0.003),
        ({"fish": 150, "fish_s": ((-2.0, 4.0),), "rate_hz": 5.0}, 0.005),
        ({"turbidity": 0.6, "snow": 400}, 0.01),
        ({"sun": 1.0, "lamps": 0.0, "caustics": 0.8, "surge_m": 0.15, "tilt_deg": 40.0, "rate_hz": 5.0}, 0.03),
    ],
    ids=["school", "school at the start", "snow", "waves"],
)
def test_the_pose_stays_with_the_seabed(trouble, max_ate_m):
    flight = fly(small(seed=5, route=line(3.0), **trouble))
    assert flight.score.placed == 1
    assert flight.trajectory.segments == 1
    assert flight.score.ate_m < max_ate_m


def test_retracking_wins_back_what_fish_hid():
    dive = small(seed=6, route=line(1.5), speed_m_s=0.25, rate_hz=5.0, fish=80, fish_s=((0.5, 5.0),))
    frames = list(dive.frames())
    on, off = ([each.inliers for each in fly(dive, frames, retracking=flag).estimates] for flag in (True, False))
    assert np.mean(on) > 1.15 * np.mean(off)


def test_neighbouring_lines_are_matched_again_through_a_half_turn():
    dive = small(seed=7, route=lawnmower(lanes=2, length_m=3.0, spacing_m=0.9))
    cloud = fly(dive).odometry.cloud()
    early, late = (set(cloud.point[rows]) for rows in (cloud.frame < 8, cloud.frame > len(dive) - 8))
    assert len(early & late) > 30


def test_a_loop_is_found_by_looks_alone_and_mends_the_drift():
    dive = small(seed=8, route=polygon(3, 3.2), altitude_m=1.3, turbidity=0.4)
    frames = list(dive.frames())
    plain, closed = (fly(dive, frames, adjustment="none", loops=flag) for flag in (False, True))
    assert (plain.trajectory.loops, closed.trajectory.loops) == (0, 1)
    assert closed.score.end_drift_percent < plain.score.end_drift_percent / 2


@pytest.mark.parametrize("ground", [{"ground": "ripples"}, {"repeat_m": 1.6}], ids=["ripples", "repeating"])
def test_ground_that_only_looks_the_same_closes_no_loop(ground):
    flight = fly(small(seed=9, route=line(7.0), altitude_m=1.2, **ground))
    assert flight.trajectory.loops == 0
    assert flight.score.placed == 1
    assert flight.score.ate_m < 0.003


def test_after_silt_over_repeating_ground_the_rig_is_not_put_on_another_copy():
    dive = small(seed=9, route=line(9.0), altitude_m=1.2, repeat_m=1.6, blackouts_s=((12.0, 16.0),))
    flight = fly(dive)
    assert flight.trajectory.segments == 2
    assert flight.estimates[-1].segment == 1


def test_a_sub_map_is_unsure_until_it_is_joined_at_the_first_overlap():
    route = Route(((0.0, 0.0), (0.0, 4.5), (0.9, 4.5), (0.9, 0.5)))
    dive = small(seed=10, route=route, altitude_m=1.4, blackouts_s=((5.0, 10.0),))
    flight = fly(dive)
    assert {estimate.state for estimate in flight.unlocated} == {State.PAUSED}
    adrift = [estimate for estimate in flight.estimates if estimate.segment and estimate.state is State.TRACKING]
    truth = dive.world_from_camera[[estimate.index for estimate in adrift]]
    claimed = [np.array([getattr(each, name) for each in adrift]) for name in ("world_from_camera", "covariance")]
    assert len(adrift) > 3
    assert nees(truth, *claimed).max() < 22  # the 99.9th percentile
    assert flight.estimates[-1].segment == 0
    assert flight.trajectory.segments == 1
    assert flight.score.ate_m < 0.006


def test_a_lost_rig_is_found_in_the_map_before_any_sub_map_begins():
    dive = small(seed=11, route=Route(((0.0, 0.0), (0.0, 4.0), (0.2, 0.0))), altitude_m=1.3, blackouts_s=((9.0, 15.0),))
    flight = fly(dive)
    assert {estimate.segment for estimate in flight.estimates} == {0}
    assert flight.estimates[-1].state is State.TRACKING
    assert flight.score.ate_m < 0.003


def test_the_covariance_is_honest():
    means = []
    for seed, water in enumerate([{}, {"turbidity": 0.4}, {"tilt_deg": 30.0}, {"relief": 0.3}, {"snow": 200}, {}]):
        dive = small(seed=20 + seed, route=line(2.5), **water)
        estimates = fly(dive, final_adjustment=False).estimates[1:]
        claimed = [
            np.array([getattr(each, name) for each in estimates]) for name in ("world_from_camera", "covariance")
        ]
        means.append(nees(dive.world_from_camera[1:], *claimed).mean())
    assert 3 < np.mean(means) < 12
