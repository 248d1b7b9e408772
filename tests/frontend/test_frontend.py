import cv2
import numpy as np
import pytest

from bathyscope import Settings
from bathyscope.frames import Picture
from bathyscope.frontend.conditioning import condition
from bathyscope.frontend.corners import find_corners, make_landmarks
from bathyscope.frontend.flow import optical_flow
from bathyscope.frontend.image import ImageDecoder
from bathyscope.frontend.landmarks import inflated, make_observations
from bathyscope.frontend.lightness import LightnessPrior
from bathyscope.frontend.stereo import StereoMatcher, StereoPartner, by_preference
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import pose
from bathyscope.geometry.rig_state import RigState
from tests.frontend.textures import texture

CAMERA = Camera("pinhole", 400, 300, 400, 400, 199.5, 149.5)


def image_of(image, **settings):
    return ImageDecoder(0, CAMERA, Settings(**settings)).decode(Picture(0, image), 0)


def warped(image, matrix):
    return cv2.warpAffine(
        image, np.float64(matrix), image.shape[::-1], flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
    )


def partner_of(image, baseline_m):
    camera_from_rig = pose(np.eye(3), np.array([-baseline_m, 0, 0]))
    return StereoPartner(image_of(image), RigState(np.eye(4), camera_from_rig, np.zeros(6)), baseline_m)


def test_conditioning_removes_the_lamp_and_the_snow():
    plain = texture()
    lamp = np.exp(-((np.arange(400) - 150) ** 2 + (np.arange(300)[:, None] - 100) ** 2) / 60_000)
    spoilt = (plain * lamp * 0.5).astype(np.uint8)
    spoilt[10::23, 10::31] = 255
    assert np.corrcoef(plain.ravel(), spoilt.ravel())[0, 1] < 0.6
    assert np.corrcoef(condition(plain, "local").ravel(), condition(spoilt, "local").ravel())[0, 1] > 0.9


def test_a_picture_of_any_size_gets_its_own_lens():
    jpeg = cv2.imencode(".jpg", texture((802, 602)))[1].tobytes()
    camera = Camera("pinhole", 802, 602, 800, 800, 400.5, 300.5)
    for settings, size, fx in ((Settings(), (802, 602), 800), (Settings(max_pixels=40_000), (201, 151), 200)):
        lens = ImageDecoder(0, camera, settings).decode(Picture(0, jpeg), 0).lens
        assert (lens.camera.size, lens.camera.fx) == (size, fx)


def test_a_jpeg_that_is_cut_short_but_closed_is_corrupt():
    jpeg = cv2.imencode(".jpg", texture())[1].tobytes()
    assert Picture(0, jpeg[: len(jpeg) // 2] + b"\xff\xd9").grey() is None


def test_corners_fill_only_empty_cells():
    image = image_of(texture())
    corners = find_corners(image, 100)
    assert 70 < len(corners) <= 108
    left = corners[corners[:, 0] < 208]
    assert find_corners(image, 100, left)[:, 0].min() >= 207


@pytest.mark.parametrize(("shift", "wide", "kept"), [(9.3, False, True), (70.3, False, False), (70.3, True, True)])
def test_flow_is_narrow_unless_it_is_asked_to_be_wide(shift, wide, kept):
    before, after = image_of(texture()), image_of(warped(texture(), [[1, 0, shift], [0, 1, -4.6]]))
    pixels = find_corners(before, 100)
    pixels = pixels[pixels[:, 0] < 280]
    places, held = optical_flow(before, after, pixels, pixels, np.tile([1.0, 0, 0, 1], (len(pixels), 1)), wide)
    right = held & (np.abs(places - pixels - (shift, -4.6)).max(1) < 0.5)
    assert right.mean() > 0.8 if kept else not right.any()


@pytest.mark.parametrize("prior", ["both", "lightness", "geometry", "none"])
def test_stereo_is_sub_pixel_on_a_slope_and_a_prior_that_is_wrong_costs_no_matches(prior):
    stereo, image = StereoMatcher(prior), image_of(texture())
    for near_px in (20.3, 20.3, 61.7):  # the ground jumps, and its lightness does not
        partner = partner_of(warped(texture(), [[1, -0.08, -near_px], [0, 1, 0]]), 0.1)
        pixels = find_corners(image, 200)
        pixels = pixels[pixels[:, 0] > 110]
        landmarks = make_landmarks(image, pixels, 0)
        landmarks["inverse_depth"] = landmarks["inverse_depth_sigma"] = 0.5
        found = stereo.triangulate(landmarks, np.arange(len(pixels)), np.eye(4)[None], image, partner, None)["landmark"]
        errors_px = landmarks["inverse_depth"][found] * 40 - (near_px + 0.08 * pixels[found, 1])
        assert len(found) > 0.95 * len(pixels)
        assert np.quantile(np.abs(errors_px), 0.9) < 0.1


def test_the_lightness_prior_narrows_the_search_and_steps_aside_when_it_fails():
    rng, prior = np.random.default_rng(0), LightnessPrior()

    def keyframe(lit):
        inverse_depth, xy = rng.uniform(0.3, 1.5, 100), rng.uniform(-0.5, 0.5, (100, 2))
        lightness = 20 + 25 * (inverse_depth if lit else rng.permutation(inverse_depth)) ** 2 + rng.normal(0, 0.5, 100)
        return np.column_stack([np.ones(100), lightness, xy, (xy**2).sum(1)]), inverse_depth

    assert prior.bounds(keyframe(True)[0]) is None
    prior.learn(*keyframe(True))
    terms, inverse_depth = keyframe(True)
    low, high = prior.bounds(terms).T
    assert ((low < inverse_depth) & (inverse_depth < high)).mean() > 0.9
    assert np.median(high - low) < 0.1
    prior.learn(*keyframe(False))
    assert prior.bounds(terms) is None


@pytest.mark.parametrize(("range_m", "baseline_m"), [(0.4, 0.05), (2.0, 0.15), (None, 0.05)])
def test_the_pair_is_chosen_by_range(range_m, baseline_m):
    partners = [partner_of(texture(), each) for each in (0.15, 0.05)]
    assert by_preference(partners, range_m and 1 / range_m)[0].baseline_m == baseline_m


def test_inflating_adds_covariance():
    spread = np.array([[[0.3, 0.0], [0.1, 0.2]]])
    a, b, c = inflated(make_observations([0], 0, np.zeros((1, 2)), 0.5), spread)["weight"][0]
    weight = np.array([[a, b], [0, c]])
    assert np.allclose(np.linalg.inv(weight.T @ weight), 0.25 * np.eye(2) + spread[0] @ spread[0].T, atol=1e-6)
