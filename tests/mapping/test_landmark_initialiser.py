import numpy as np
import pytest

from bathyscope import FrameSet, Odometry, Settings
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import pose
from tests.frontend.textures import texture

BASELINES_M = 0.0, 0.05, 0.15
RANGE_M = 2.0  # so the disparities are 10 and 30 px


def first_points(pictures):
    mounts = [pose(np.eye(3), np.array([baseline_m, 0, 0])) for baseline_m in BASELINES_M[: len(pictures)]]
    rig = Rig(tuple(Camera("pinhole", 400, 300, 400, 400, 199.5, 149.5, (), mount) for mount in mounts))
    return Odometry(rig, Settings()).step(FrameSet.from_images(0, pictures)).points


@pytest.fixture
def pictures():
    """Flat ground. In a band of the second picture it lies at a false disparity, as ripples or a fish can."""
    ground = texture((460, 300))
    first, second, third = (ground[:, shift : shift + 400].copy() for shift in (0, 10, 30))
    second[110:190] = ground[110:190, 22:422]
    return [first, second, third]


def test_the_third_camera_vetoes_false_stereo_matches(pictures):
    def false_points(points):
        in_third = points[:, 0] / points[:, 2] > -0.25  # at the false depth too
        return np.count_nonzero(in_third & (np.abs(points[:, 2] - RANGE_M) > 0.3))

    by_two, by_three = first_points(pictures[:2]), first_points(pictures)
    assert false_points(by_two) > 15
    assert false_points(by_three) < false_points(by_two) / 10
    assert len(by_three) > 80


def test_a_third_camera_that_sees_nothing_vetoes_nothing(pictures):
    assert len(first_points([*pictures[:2], texture(seed=1)])) == len(first_points(pictures[:2]))
