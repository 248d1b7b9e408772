"""Lost is better than wrong."""

from dataclasses import replace
from unittest.mock import patch

import cv2
import numpy as np
import pytest

from bathyscope import FrameSet, Odometry, State
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert, pose, rotation_from_quat_xyzw, twist_from_pose
from bathyscope.simulation.routes import line
from bathyscope.sources import open_footage
from tests.frontend.textures import texture
from tests.odometry.flying import fly, small, spliced
from tests.outside import outside_data

DIVE = small(seed=1, route=line(1.0))


def test_unrelated_pictures_are_not_tracking_and_leave_nothing_behind():
    flight = fly(DIVE, spliced([replace(DIVE, seed=seed).frame(0) for seed in (1, 1, 2, 3, 4)]))
    assert [each.state for each in flight.estimates] == [State.STARTING, State.TRACKING, *[State.LOST] * 3]
    assert [each.inliers for each in flight.estimates[2:]] == [0] * 3
    assert not any(each.keyframe for each in flight.estimates[2:])
    assert flight.trajectory.index.tolist() == [0, 1]
    assert len(flight.odometry._map.keyframes) == 1


def test_a_cut_over_rippled_sand_is_not_tracked_along_the_ripples():
    dive = small(seed=9, route=line(7.0), altitude_m=1.2, ground="ripples")
    flight = fly(dive, spliced([dive.frame(n) for n in (*range(28, 35), 1)]))
    assert [each.state for each in flight.estimates[-2:]] == [State.TRACKING, State.LOST]


def test_blank_water_is_given_up_without_descriptors_however_long_it_lasts():
    """The lamp's glow, in the bands that a JPEG makes of it, and faint streaks of snow."""
    y, x = np.mgrid[:300, :400]
    glow = 10 + 20 * np.exp(-((x - 260) ** 2 + (y - 150) ** 2) / 50_000)
    water = [(glow + (texture(seed=n) - 128.0) / 100).astype(np.uint8) for n in range(2)]
    odometry = Odometry(DIVE.rig)
    with patch("cv2.SIFT") as sift:
        states = {odometry.step(FrameSet.from_images(n * 10**8, water)).state for n in range(20)}
    assert states == {State.PAUSED}
    assert not sift.create.called


def test_one_camera_keeps_its_scale_over_a_roof_that_is_much_nearer_than_the_ground():
    ground, roof, frames = texture((1000, 300), seed=1), texture((1400, 300), seed=2), []
    for n in range(70):
        picture, roof_shift = ground[:, 5 * n : 5 * n + 400].copy(), 13 * n
        edge = np.clip(600 - roof_shift, 0, 400)
        picture[:, edge:] = roof[:, roof_shift + edge : roof_shift + 400]
        frames.append(FrameSet.from_images(n * 10**8, [cv2.GaussianBlur(picture, (0, 0), 0.6)]))
    odometry = Odometry(Rig((Camera("pinhole", 400, 300, 400, 400, 199.5, 149.5),)))
    for frame in frames:
        odometry.step(frame)
    odometry.finish()
    trajectory = odometry.trajectory()
    steps = np.linalg.norm(np.diff(trajectory.world_from_camera[:, :3, 3], axis=0), axis=1)
    assert (len(steps), trajectory.segments) == (69, 1)
    assert steps[-10:].mean() == pytest.approx(steps[:10].mean(), rel=0.02)


def test_no_step_between_real_stills_of_coral_is_wrong():
    stills = range(33, 40)  # the camera turns by 10 to 55 degrees from one to the next
    coral = outside_data("coral")
    source, rig = open_footage([coral / "images"], [coral / "camchain.yaml"], 1.0, True, None)
    reference = np.loadtxt(coral / "reference.tum")
    truth = pose(rotation_from_quat_xyzw(reference[:, 4:]), reference[:, 1:4])[stills]
    odometry = Odometry(rig)
    for frame in list(source)[stills.start : stills.stop]:
        odometry.step(frame)
    odometry.finish()
    found = odometry.trajectory()
    steps, true_steps = (invert(each[:-1]) @ each[1:] for each in (found.world_from_camera, truth[found.index]))
    errors = twist_from_pose(invert(true_steps) @ steps)[np.diff(found.segment) == 0, :3]
    assert len(errors) >= 3
    assert np.degrees(np.linalg.norm(errors, axis=1)).max() < 2
