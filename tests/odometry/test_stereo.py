from dataclasses import replace

import numpy as np
import pytest

from bathyscope import FrameSet, InputError, Odometry, State
from bathyscope.frames import Picture
from bathyscope.geometry.poses import invert, transform
from bathyscope.simulation.routes import Stop, line
from tests.odometry.flying import fly, small

DIVE = small(seed=1, route=line(3.0))


@pytest.fixture(scope="module")
def frames():
    return list(DIVE.frames())


@pytest.fixture(scope="module")
def flight(frames):
    return fly(DIVE, frames)


def test_a_clear_dive_is_placed_whole_and_true(flight):
    assert not flight.unlocated
    assert flight.trajectory.segments == 1
    assert flight.score.drift_percent < 0.3
    assert flight.score.ate_m < 0.002
    assert flight.notices == ""


def test_two_runs_give_the_same_trajectory(flight, frames):
    assert np.array_equal(fly(DIVE, frames).trajectory.world_from_camera, flight.trajectory.world_from_camera)


def test_motions_chain_into_the_true_path(flight):
    chained = np.linalg.multi_dot([estimate.previous_from_camera for estimate in flight.estimates[1:]])
    assert np.abs(chained - DIVE.world_from_camera[-1]).max() < 0.015


def test_uncertainty_grows_along_the_path(flight):
    variances = [np.trace(estimate.covariance[:3, :3]) for estimate in flight.estimates if estimate.keyframe]
    assert np.all(np.diff(variances) > 0)


def test_the_cloud_reprojects_onto_its_pixels(flight):
    cloud = flight.odometry.cloud()
    assert len(cloud.points) > 300
    for index, camera in enumerate(DIVE.rig.cameras):
        own = cloud.camera == index
        world_from_camera = flight.trajectory.world_from_camera[cloud.frame[own]] @ cloud.first_from_camera[index]
        pixels = camera.project(transform(invert(world_from_camera), cloud.points[cloud.point[own]]))
        assert np.median(np.linalg.norm(pixels - cloud.pixel[own], axis=1)) < 0.2


@pytest.mark.parametrize(
    "settings",
    [
        {"conditioning": "clahe"},
        {"conditioning": "dehaze"},
        {"conditioning": "none", "retracking": False},
        {"stereo_prior": "lightness", "adjustment": "local"},
        {"stereo_prior": "none", "neighbours": "euclidean", "uncertainty_weights": False},
        {"adjustment": "none", "loops": False, "covariance": "learned"},
        {"max_pixels": 40_000, "features": 60, "window": 2},
    ],
    ids=str,
)
def test_every_setting_still_tracks(frames, settings):
    flight = fly(DIVE, frames, **settings)
    assert not flight.unlocated
    assert flight.score.drift_percent < (1.5 if "max_pixels" in settings else 0.6)


@pytest.mark.parametrize("descriptor", ["sift", "orb"])
def test_descriptors_bridge_a_jump_with_a_turn(descriptor):
    dive = small(seed=2, route=line(1.5, stops=(Stop(0.6, 2.0, 100.0),)))
    kept = [frame for n, frame in enumerate(dive.frames()) if not 1.0 < dive.t_s[n] < 4.0]
    flight = fly(dive, kept, descriptor=descriptor, loops=False)
    assert not flight.unlocated
    assert flight.trajectory.segments == 1
    assert flight.score.ate_m < 0.003


def test_a_fisheye_tracks():
    flight = fly(small(seed=3, route=line(2.0), lens="fisheye", fov_deg=120, altitude_m=1.2))
    assert flight.score.placed == 1
    assert flight.score.drift_percent < 0.3


def test_bad_pictures_pause_with_a_reason_and_cost_nothing_else(frames):
    def spoilt(frame, content):
        return replace(frame, pictures=tuple(Picture(frame.t_ns, content) for _ in frame.pictures))

    frames = list(frames)
    frames[5] = spoilt(frames[5], b"not a picture")
    frames[9] = spoilt(frames[9], np.full((300, 400), 3, np.uint8))
    frames[13] = spoilt(frames[13], np.zeros((200, 400), np.uint8))
    frames[16] = FrameSet(frames[16].t_ns, (None, None), ("left.jpg is missing",))
    flight = fly(DIVE, frames)
    assert [(each.index, each.state) for each in flight.unlocated] == [(n, State.PAUSED) for n in (5, 9, 13, 16)]
    assert "too dark" in flight.estimates[9].reason
    assert flight.estimates[16].reason == "left.jpg is missing"
    assert flight.estimates[6].previous_from_camera is None
    assert flight.trajectory.segments == 1
    assert flight.score.ate_m < 0.002


def test_pictures_of_nothing_are_never_placed():
    rng, odometry = np.random.default_rng(0), Odometry(DIVE.rig)
    for n in range(6):
        noise = rng.normal(100, 2 * (n % 3) ** 3, (2, 300, 400)).astype(np.uint8)
        estimate = odometry.step(FrameSet.from_images(n * 10**8, list(noise)))
        assert (estimate.state, estimate.reason[:7]) == (
            (State.STARTING, "too few") if n % 3 == 2 else (State.PAUSED, "nothing")
        )
    odometry.finish()
    assert len(odometry.trajectory().index) == len(odometry.cloud().points) == 0


def test_tracking_restarts_when_the_light_has_failed_for_good(frames):
    def dimmed(frame, t_ns):
        return FrameSet.from_images(t_ns, [picture.grey() // 5 for picture in frame.pictures])

    odometry, elsewhere = Odometry(DIVE.rig), replace(DIVE, seed=9).frame(0)
    for frame in frames[:4]:
        odometry.step(frame)
    states = [odometry.step(dimmed(elsewhere, (2 + n) * 10**9)).state for n in range(90)]
    assert (states[0], states[-1]) == (State.PAUSED, State.TRACKING)


def test_a_first_frame_that_nothing_follows_does_not_make_the_rest_a_sub_map(frames):
    stray = replace(small(seed=9).frame(0), t_ns=0)
    flight = fly(DIVE, [stray, *frames[1:8]])
    assert {estimate.segment for estimate in flight.estimates} == {0}
    assert flight.trajectory.segments == 1
    assert flight.trajectory.index.tolist() == list(range(1, 8))


def test_a_calibration_without_sizes_is_refused():
    rig = replace(DIVE.rig, cameras=tuple(replace(camera, width=None) for camera in DIVE.rig.cameras))
    with pytest.raises(InputError, match="size of its pictures"):
        Odometry(rig)


def test_hovering_adds_nothing_and_stays_rigid():
    """Each pose starts from the last, so rounding would take the rotations ever farther from orthogonal."""
    dive = small(seed=4, route=line(0.5, stops=(Stop(0.5, 3.0),)), surge_m=0.03)
    frames, odometry = list(dive.frames()), Odometry(dive.rig)
    there_and_back = frames[-6:] + frames[-2:-6:-1]
    pictures = [frame.pictures for frame in frames + there_and_back[::-1] + there_and_back * 20]
    sets = [
        FrameSet(n * 10**8, tuple(replace(each, t_ns=n * 10**8) for each in pair)) for n, pair in enumerate(pictures)
    ]
    estimates = [odometry.step(frame) for frame in sets]
    assert all(estimate.state is State.TRACKING for estimate in estimates[1:])
    assert not any(estimate.keyframe for estimate in estimates[len(frames) :])
    rotation = estimates[-1].world_from_camera[:3, :3]
    assert np.abs(rotation @ rotation.T - np.eye(3)).max() < 1e-12
