from dataclasses import replace

import numpy as np
import pytest

from bathyscope.geometry.poses import pose
from bathyscope.odometry.results import Trajectory
from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.survey.depth_scale import scale_from_depth

UNIT_M = 2.3
DIVE = SimulatedDive(heave_m=0.8, tilt_deg=35.0, start_ns=1_700_000_000 * 10**9)


def track(dive, rise_m=0.0):
    """The dive's trajectory in units of UNIT_M, in a world whose vertical is unknown."""
    site_from_camera = dive.site_from_camera.copy()
    site_from_camera[:, 2, 3] += rise_m
    poses = np.linalg.inv(site_from_camera[0]) @ site_from_camera
    poses = pose(poses[:, :3, :3], poses[:, :3, 3] / UNIT_M)
    ones = np.ones(len(dive), int)
    return Trajectory(np.arange(len(dive)), dive.t_ns, poses, ones, 0 * ones, segments=1, metric=False)


def noisy(depth_m, seed=0):
    return depth_m + np.random.default_rng(seed).normal(0, 0.02, len(depth_m))


@pytest.mark.parametrize("route", [routes.lawnmower(), routes.lawnmower(heading="fixed"), routes.line(12.0)])
def test_finds_the_scale_and_the_vertical(route):
    dive = replace(DIVE, route=route)
    found = scale_from_depth(track(dive), dive.t_ns, noisy(dive.depth_m))
    assert found.factor == pytest.approx(UNIT_M, rel=0.015)
    assert found.down @ -dive.site_from_world[2, :3] > np.cos(np.radians(2))


def test_takes_a_sparse_log_with_spikes_that_counts_upwards():
    depth_m = noisy(DIVE.depth_m)[::10]
    depth_m[7], depth_m[20] = 0.0, np.nan
    assert scale_from_depth(track(DIVE), DIVE.t_ns[::10], -depth_m).factor == pytest.approx(UNIT_M, rel=0.03)


def test_a_sub_map_at_another_scale_does_not_count():
    trajectory = track(DIVE)
    trajectory.segment[200:] = 1
    trajectory.world_from_camera[200:, :3, 3] *= 1.5
    assert scale_from_depth(trajectory, DIVE.t_ns, noisy(DIVE.depth_m)).factor == pytest.approx(UNIT_M, rel=0.02)


def test_says_when_the_depth_hardly_changed():
    dive = replace(DIVE, heave_m=0.1)
    found = scale_from_depth(track(dive), dive.t_ns, noisy(dive.depth_m))
    assert found.factor is None
    assert "changed by only 0.1" in found.reason


@pytest.mark.parametrize("route", [routes.lawnmower(), routes.lawnmower(heading="fixed"), routes.line(12.0)])
@pytest.mark.parametrize("uphill", [(0.0, 0.25), (0.2, 0.1)])
def test_a_steady_slope_gives_no_scale_even_if_drift_has_bent_it(route, uphill):
    dive = replace(DIVE, route=route, heave_m=0.0)
    east_north_m = dive.site_from_camera[:, :2, 3]
    rise_m, dome_m = east_north_m @ uphill, 0.004 * ((east_north_m - east_north_m.mean(0)) ** 2).sum(1)
    found = scale_from_depth(track(dive, rise_m + dome_m), dive.t_ns, noisy(dive.depth_m - rise_m))
    assert found.factor is None
    assert "steady slope" in found.reason


def test_says_when_the_log_is_of_another_dive_or_clock():
    other_m = 18 + np.sin(DIVE.t_s / 1.3)
    assert "does not fit" in scale_from_depth(track(DIVE), DIVE.t_ns, other_m).reason
    assert "from 3600 to 3673 s" in scale_from_depth(track(DIVE), DIVE.t_ns + 3600 * 10**9, DIVE.depth_m).reason


def test_a_rig_that_never_moved_gives_no_scale():
    dive = replace(DIVE, route=routes.hover(20.0), heave_m=0.0)
    assert "does not fit" in scale_from_depth(track(dive), dive.t_ns, 18 + np.sin(dive.t_s)).reason
