import cv2
import numpy as np
import pytest

from bathyscope.geometry.alignment import align_clouds, pose_from_clouds, pose_from_projections
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.inverse_depth import (
    homogeneous,
    transform_homogeneous,
    unit_depth_points,
    xy_by_inverse_depth,
    xy_by_twist,
    xy_of,
)
from bathyscope.geometry.lens_table import LensTable
from bathyscope.geometry.planes import fit_inverse_depth_plane
from bathyscope.geometry.poses import (
    adjoint,
    invert,
    pose_from_twist,
    rotation_from_vector,
    transform,
    vector_from_rotation,
)
from bathyscope.geometry.two_view import epipolar_errors, possible_motions, triangulate, unrotated_parallax
from tests.numerics import derivative

CAMERAS = [
    Camera("pinhole", 752, 480, 458, 457, 367, 248, (-0.28, 0.07, 2e-4, 2e-5)),
    Camera("pinhole", 640, 480, 500, 510, 320, 240, (0.2, 0.1, 1e-3, -1e-3, 0.01, 0.3, 0.02, 0.001)),
    Camera("fisheye", 640, 480, 330, 330, 322, 238, (-0.02, 0.006, -0.002, 0.0003)),
]
MOTION = pose_from_twist(np.array([0.05, -0.1, 0.4, 0.2, -0.1, 0.05]))


def ground(count=100, relief=0.2, seed=0):
    rng = np.random.default_rng(seed)
    return unit_depth_points(rng.uniform(-0.5, 0.5, (count, 2))) * (2 + relief * rng.uniform(-1, 1, (count, 1)))


@pytest.mark.parametrize("camera", CAMERAS)
def test_projection_agrees_with_opencv(camera):
    points, still = ground(), np.zeros((3, 1))
    project = cv2.fisheye.projectPoints if camera.model == "fisheye" else cv2.projectPoints
    theirs = project(points[:, None], still, still, camera.matrix, np.array(camera.distortion))[0][:, 0]
    assert np.abs(camera.project(points) - theirs).max() < 1e-6


@pytest.mark.parametrize("camera", CAMERAS)
def test_the_tables_agree_with_the_lens(camera):
    lens, pixels = LensTable(camera), np.random.default_rng(0).uniform(20, np.array(camera.size) - 20, (500, 2))
    assert np.abs(camera.project(unit_depth_points(lens.unproject(pixels))) - pixels).max() < 0.1
    assert np.abs(lens.project(camera.rays(pixels)[:, :2]) - pixels).max() < 0.1
    assert np.allclose(
        lens.xy_from_pixel(pixels)[0], derivative(lambda p: camera.rays(p)[:2], pixels[0], 1e-3), atol=5e-5
    )


def test_a_ray_beyond_the_fold_of_a_strong_lens_has_no_pixel():
    camera = Camera("pinhole", 576, 384, 847, 847, 287, 191, (-0.33, 0, 0, 0))
    assert 0 < camera.project(np.array([1.6, 0, 1]))[0] < 576
    assert np.isnan(LensTable(camera).project(np.array([[1.6, 0]]))).all()


@pytest.mark.parametrize("angle", [0, 1e-9, 0.3, 1.5, 2.0, np.pi - 1e-6])
def test_rotation_vectors_come_back(angle):
    vector = angle * np.array([2, -3, 6]) / 7
    assert np.allclose(vector_from_rotation(rotation_from_vector(vector)), vector, atol=1e-9)
    assert np.allclose(vector_from_rotation(rotation_from_vector(vector)[None]), vector, atol=1e-9)


def test_the_adjoint_carries_a_twist():
    twist = 1e-6 * np.arange(1, 7)
    assert np.allclose(
        MOTION @ pose_from_twist(twist) @ invert(MOTION), pose_from_twist(adjoint(MOTION) @ twist), atol=1e-10
    )


def test_image_point_derivatives_match_finite_differences():
    point = homogeneous(np.array([[0.3, -0.2]]), 0.6)
    by_twist = derivative(lambda twist: xy_of(transform_homogeneous(pose_from_twist(twist), point))[0], np.zeros(6))
    assert np.allclose(xy_by_twist(point[:, :2], point[:, 3])[0], by_twist, atol=1e-6)
    by_inverse_depth = derivative(
        lambda n: xy_of(transform_homogeneous(MOTION, homogeneous(point[:, :2], n)))[0], point[:, 3]
    )
    assert np.allclose(
        xy_by_inverse_depth(transform_homogeneous(MOTION, point), MOTION[:, 3])[0], by_inverse_depth[:, 0], atol=1e-6
    )


def test_a_plane_is_not_tilted_by_a_boulder():
    xy = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 2))
    inverse_depth = unit_depth_points(xy) @ (0.1, -0.05, 0.6) + 0.3 * (np.hypot(*(xy - 0.2).T) < 0.2)
    assert np.allclose(fit_inverse_depth_plane(xy, inverse_depth).coefficients, (0.1, -0.05, 0.6), atol=0.01)


def test_flat_clouds_align_without_a_reflection():
    flat = np.stack([ground(3, 0.0, seed) for seed in range(50)])
    assert np.allclose(align_clouds(flat @ MOTION[:3, :3].T + MOTION[:3, 3], flat), MOTION, atol=1e-8)


@pytest.mark.parametrize("relief", [0.0, 0.5])
def test_both_ransacs_survive_half_the_matches_being_wrong(relief):
    points = ground(relief=relief)
    seen = transform(MOTION, points)
    seen[::2] = ground(50, seed=1)
    assert np.allclose(pose_from_clouds(points, seen, 1e-3), MOTION, atol=1e-6)
    assert np.allclose(pose_from_projections(points, xy_of(seen), 1e-3), MOTION, atol=1e-4)
    assert pose_from_projections(points, xy_of(ground(seed=2)), 1e-4) is None


@pytest.mark.parametrize("relief", [0.0, 0.5])
def test_two_views_offer_the_true_motion_and_depths(relief):
    points = ground(relief=relief)
    a, b = xy_of(points), xy_of(transform(MOTION, points))
    assert np.allclose(triangulate(MOTION, a, b), 1 / points[:, 2])
    assert np.abs(epipolar_errors(MOTION, a, b)).max() < 1e-12
    unit = MOTION.copy()
    unit[:3, 3] /= np.linalg.norm(unit[:3, 3])
    assert any(np.allclose(motion, unit, atol=1e-3) for motion in possible_motions(a, b, 1e-4))


def test_rotation_alone_is_no_parallax():
    points = ground()
    assert unrotated_parallax(xy_of(points), xy_of(points @ MOTION[:3, :3].T)) < 1e-9
    assert unrotated_parallax(xy_of(points), xy_of(transform(MOTION, points))) > 5e-3
