import re
from dataclasses import replace

import numpy as np
import pytest

from bathyscope import InputError
from bathyscope.geometry.poses import pose, rotation_from_vector
from bathyscope.mapping.online_extrinsics import ExtrinsicsCalibrator
from bathyscope.odometry.history import History
from bathyscope.simulation.routes import line
from tests.odometry.flying import fly, small

DIVE = small(seed=12, route=line(2.5), size=(640, 480))


@pytest.fixture(scope="module")
def frames():
    return list(DIVE.frames())


def with_second_turned(rig, degrees):
    first, second = rig.cameras
    turn = pose(rotation_from_vector(np.radians(degrees)), np.zeros(3))
    return replace(rig, cameras=(first, replace(second, first_from_camera=second.first_from_camera @ turn)))


def test_a_rolling_shutter_and_a_late_camera_are_modelled():
    dive = small(seed=13, route=line(2.5), rate_hz=6.0, speed_m_s=0.7, readout_ms=30.0, skews_ms=(8.0,), surge_m=0.03)
    frames = list(dive.frames())
    modelled, ignored = fly(dive, frames, readout_ms=30), fly(dive, frames)
    assert modelled.score.drift_percent < min(0.35, ignored.score.drift_percent / 3)
    assert "turned" not in modelled.notices


@pytest.mark.parametrize("knock_deg", [(0.5, 0.0, 0.2), (0.3, 0.6, -0.4)])
def test_a_knock_is_mended_and_reported_and_the_baseline_kept(knock_deg):
    dive = replace(DIVE, knock_s=2.0, knock_deg=knock_deg)
    flight = fly(dive)
    told_deg = float(re.findall(r"second camera is turned (\S+) degrees", flight.notices)[-1])
    assert told_deg == pytest.approx(np.linalg.norm(knock_deg), abs=0.05)
    assert flight.score.drift_percent < 0.3
    mount = flight.odometry.cloud().first_from_camera[1]
    assert np.allclose(mount[:3, 3], dive.rig.cameras[1].first_from_camera[:3, 3], atol=1e-12)


def test_smoothing_the_extrinsics_at_the_end_mends_what_a_knock_left(monkeypatch):
    dive = replace(DIVE, size=(400, 300), knock_s=2.0)
    frames = list(dive.frames())
    smoothed = fly(dive, frames)
    monkeypatch.setattr(ExtrinsicsCalibrator, "smooth", lambda self: None)
    assert smoothed.score.ate_m < 0.6 * fly(dive, frames).score.ate_m


def test_frames_between_keyframes_are_located_again_in_the_final_map(monkeypatch):
    dive = small(seed=1, route=line(2.0), rate_hz=8.0, readout_ms=30.0, surge_m=0.05)
    frames = list(dive.frames())
    refined = fly(dive, frames, readout_ms=30)
    monkeypatch.setattr(History, "refine_poses", lambda self: None)
    assert refined.score.ate_m < 0.8 * fly(dive, frames, readout_ms=30).score.ate_m


@pytest.mark.parametrize("degrees", [(0.9, 0, 0), (0, -0.8, 0), (0, 0, 1.0), (0.5, 0.5, -0.5)])
def test_a_calibration_up_to_a_degree_off_is_refined(frames, degrees):
    flight = fly(DIVE, frames, with_second_turned(DIVE.rig, degrees))
    assert "refined" in flight.notices
    assert flight.score.placed == 1
    assert flight.score.drift_percent < 0.5


@pytest.mark.parametrize("degrees", [(3, 0, 0), (0, 3, 0), (0, 0, 4)])
def test_a_calibration_further_off_is_refused(frames, degrees):
    with pytest.raises(InputError, match=r"contradict the calibration.*epipolar error.* \d+\.\d px"):
        fly(DIVE, frames[:3], with_second_turned(DIVE.rig, degrees))


def test_swapped_cameras_are_refused(frames):
    with pytest.raises(InputError, match="swapped"):
        fly(DIVE, [replace(frame, pictures=frame.pictures[::-1]) for frame in frames[:3]])


def test_a_radial_error_of_the_lenses_does_not_dome_the_map(frames):
    cameras = [replace(each, distortion=(each.distortion[0] + 0.01, *each.distortion[1:])) for each in DIVE.rig.cameras]
    rig = replace(DIVE.rig, cameras=tuple(cameras))
    straightened, domed = fly(DIVE, frames, rig), fly(DIVE, frames, rig, final_adjustment=False)
    assert straightened.score.drift_percent < domed.score.drift_percent / 3


@pytest.mark.parametrize("camera", [0, 1, 2])
def test_three_cameras_carry_on_when_any_one_dies(camera):
    flight = fly(small(seed=14, route=line(2.2), baselines_m=(0.05, 0.15), dead=((camera, 1.5, 99.0),)))
    assert not flight.unlocated
    assert flight.score.drift_percent < 0.4
    assert f"{('first', 'second', 'third')[camera]} camera sends no pictures; going on in stereo" in flight.notices


def test_three_cameras_work_from_close_up():
    flight = fly(small(seed=15, route=line(0.6), baselines_m=(0.05, 0.15), altitude_m=0.4, relief=0.2, speed_m_s=0.12))
    assert not flight.unlocated
    assert flight.score.ate_m < 0.001


@pytest.mark.parametrize("camera", [0, 1])
def test_a_pair_goes_on_with_one_camera_at_its_scale_and_returns(camera):
    flight = fly(small(seed=16, route=line(5.0), dead=((camera, 2.0, 8.0),)))
    assert not flight.unlocated
    assert all(estimate.metric for estimate in flight.estimates)
    assert "one camera, at the scale it had" in flight.notices
    assert "is back; going on in stereo" in flight.notices
    assert flight.score.ate_m < 0.006


def test_a_pair_that_starts_with_one_camera_gains_its_scale_from_the_other():
    flight = fly(small(seed=17, route=line(3.5), dead=((1, 0.0, 4.0),)))
    assert [flight.estimates[n].metric for n in (8, -1)] == [False, True]
    assert flight.score.placed == 1
    assert flight.score.ate_m < 0.005
