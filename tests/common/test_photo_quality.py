"""Known faults, put into a sharp synthetic seabed, are measured, named and placed."""

from functools import cache

import cv2
import numpy as np
import pytest

from bathyscope_common.photo_quality import COLUMNS, PACKED_BYTES, ROWS, PhotoQuality, Verdict, blur_limit_px, judge

pytestmark = pytest.mark.filterwarnings("error")


@cache
def seabed(width=820, height=616, contrast=20.0):
    """Grey levels about 110, whose power falls as the square of frequency, as a natural scene's does."""
    rng = np.random.default_rng(0)
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    spectrum = np.fft.rfft2(rng.standard_normal((height, width))) / np.maximum(frequency, 0.01)
    field = np.fft.irfft2(spectrum, (height, width)).astype(np.float32)
    return 110 + contrast * field / field.std()


def photograph(scene, lens_px=0.6, noise=1.5):
    """Through a lens, a noisy sensor and JPEG."""
    light = cv2.GaussianBlur(scene, (0, 0), lens_px)
    light += noise * np.random.default_rng(1).standard_normal(scene.shape, np.float32)
    jpeg = cv2.imencode(".jpg", light.round().clip(0, 255).astype(np.uint8), (cv2.IMWRITE_JPEG_QUALITY, 92))[1]
    return cv2.imdecode(jpeg, cv2.IMREAD_UNCHANGED)


def defocus(scene, diameter_px):
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (diameter_px, diameter_px)).astype(np.float32)
    return cv2.filter2D(scene, -1, disc / disc.sum())


def smear(scene, length_px, angle_deg):
    streak = np.zeros((length_px, length_px), np.float32)
    streak[length_px // 2] = 1
    streak = cv2.warpAffine(streak, cv2.getRotationMatrix2D((length_px // 2,) * 2, angle_deg, 1), streak.shape)
    return cv2.filter2D(scene, -1, streak / streak.sum())


def grid(quality):
    return np.reshape(quality.regions, (ROWS, COLUMNS))


@pytest.mark.parametrize("size", [(400, 300), (820, 616), (616, 820), (1640, 1232)])
@pytest.mark.parametrize("contrast", [5.0, 30.0])
def test_a_sharp_picture_is_good_at_any_size_and_in_haze(size, contrast):
    quality = judge(photograph(seabed(*size, contrast)))
    assert quality.verdict is Verdict.GOOD
    assert quality.usable().all()
    assert quality.blur_px < 0.6 * blur_limit_px(*size)


def test_grey_and_colour_agree():
    grey = photograph(seabed())
    assert judge(grey) == judge(grey[..., None]) == judge(cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR))


@pytest.mark.parametrize("size", [(820, 616), (1640, 1232)])
@pytest.mark.parametrize("sigma_px", [1.5, 2.0, 3.0, 4.0, 6.0])
def test_blur_is_a_gaussians_sigma_in_the_pictures_own_pixels(size, sigma_px):
    assert judge(photograph(seabed(*size), sigma_px)).blur_px == pytest.approx(sigma_px, rel=0.15)


@pytest.mark.parametrize("diameter_px", [11, 15, 25])
def test_defocus_is_measured_and_named(diameter_px):
    quality = judge(photograph(defocus(seabed(), diameter_px)))
    assert quality.verdict is Verdict.OUT_OF_FOCUS
    assert (quality.blurred, quality.dark, quality.bright) == (True, False, False)
    assert quality.blur_px == pytest.approx(diameter_px / 4, rel=0.2)
    assert not quality.usable().any()


@pytest.mark.parametrize("angle_deg", [0, 11, 45, 90, 124])
def test_a_smear_in_any_direction_is_measured_and_named(angle_deg):
    quality = judge(photograph(smear(seabed(), 15, angle_deg)))
    assert quality.verdict is Verdict.MOVING_TOO_FAST
    assert quality.blurred
    assert quality.blur_px == pytest.approx(15 / 3.3, rel=0.2)


def test_a_smear_as_long_as_a_region_is_still_a_smear():
    assert judge(photograph(smear(seabed(), 101, 30))).verdict is Verdict.MOVING_TOO_FAST


def test_slight_blur_passes():
    assert judge(photograph(defocus(seabed(), 5))).verdict is Verdict.GOOD
    assert judge(photograph(smear(seabed(), 7, 45))).verdict is Verdict.GOOD


def test_an_original_shows_blur_that_its_preview_hides():
    original = photograph(seabed(1640, 1232), lens_px=3.6)
    assert judge(original).verdict is Verdict.OUT_OF_FOCUS
    assert judge(cv2.resize(original, (820, 616), interpolation=cv2.INTER_AREA)).verdict is Verdict.GOOD


def test_the_limit_grows_more_slowly_than_the_picture():
    assert blur_limit_px(820, 616) < blur_limit_px(3280, 2464) < 4 * blur_limit_px(820, 616)


def test_sand_ripples_are_not_a_smear():
    ripples = 25 * np.sin(np.arange(820, dtype=np.float32) * 2 * np.pi / 36)
    assert judge(photograph(seabed() + ripples)).usable().all()


def test_a_part_that_is_out_of_focus_is_spoilt_alone():
    scene = seabed().copy()
    scene[:205] = defocus(scene, 15)[:205]
    quality = judge(photograph(scene))
    assert quality.verdict is Verdict.GOOD
    assert (grid(quality)[0] == Verdict.OUT_OF_FOCUS).all()
    assert quality.usable()[2:].all()


def test_the_sharp_rest_of_a_blurred_picture_is_not_usable():
    scene = seabed().copy()
    scene[:, :717] = defocus(scene, 15)[:, :717]
    quality = judge(photograph(scene))
    assert Verdict.GOOD in quality.regions
    assert quality.blurred
    assert not quality.usable().any()


@pytest.mark.parametrize("channel", range(3))
def test_clipping_in_any_one_colour_is_too_bright(channel):
    scene = cv2.cvtColor(seabed(), cv2.COLOR_GRAY2BGR)
    scene[..., channel] *= 3
    quality = judge(photograph(scene))
    assert quality.verdict is Verdict.TOO_BRIGHT
    assert (quality.blurred, quality.dark, quality.bright) == (False, False, True)
    assert not quality.usable().any()


def test_a_burnt_out_middle_and_a_dark_corner_are_spoilt_and_the_rest_is_good():
    scene, expected = seabed().copy(), np.full((ROWS, COLUMNS), Verdict.GOOD)
    scene[205:411, 307:513] *= 4
    scene[:103, 615:] *= 0.05
    expected[2:4, 3:5], expected[0, 6:] = Verdict.TOO_BRIGHT, Verdict.TOO_DARK
    quality = judge(photograph(scene))
    assert quality.verdict is Verdict.GOOD
    assert (grid(quality) == expected).all()
    assert (quality.usable(12, 16) == np.kron(expected == Verdict.GOOD, np.ones((2, 2)))).all()


@pytest.mark.parametrize("gain", [1, 4, 16])
def test_gain_does_not_mend_a_dark_picture(gain):
    quality = judge(photograph(seabed() * gain / 16, noise=1.5 * gain))
    assert quality.verdict is Verdict.TOO_DARK
    assert (quality.blurred, quality.dark, quality.bright) == (False, True, False)
    assert quality.usable().mean() < 0.1


def test_noise_does_not_make_a_blurred_picture_sharp():
    for noise in (4, 8, 16):
        assert judge(photograph(defocus(seabed(), 15), noise=noise)).usable().mean() < 0.1


def test_darkness_beyond_the_lamps_does_not_condemn_what_they_light():
    scene = seabed().copy()
    scene[:411] *= 0.03
    quality = judge(photograph(scene))
    assert quality.verdict is Verdict.GOOD
    assert (grid(quality)[:4] == Verdict.TOO_DARK).all()


@pytest.mark.parametrize(("lens_px", "verdict"), [(0.6, Verdict.GOOD), (4.0, Verdict.OUT_OF_FOCUS)])
def test_blank_regions_are_never_usable_and_do_not_condemn_the_rest(lens_px, verdict):
    scene = seabed().copy()
    scene[:411] = np.linspace(90, 130, 820)
    quality = judge(photograph(scene, lens_px))
    assert quality.verdict is verdict
    assert (grid(quality)[:3] == Verdict.NOTHING_TO_JUDGE).all()
    assert not quality.usable()[:3].any()
    assert (quality.usable()[4:] == (verdict is Verdict.GOOD)).all()
    assert quality.partial_fault is None  # it is the water above a horizon


@pytest.mark.parametrize("mist", [lambda scene: 0 * scene + 110, lambda scene: cv2.GaussianBlur(scene, (0, 0), 50)])
def test_a_misted_strip_is_not_usable_and_is_named(mist):
    scene = seabed().copy()
    scene[:, 205:615] = mist(scene)[:, 205:615]
    quality = judge(photograph(scene))
    assert quality.usable().sum(0).tolist() == [6, 6, 0, 0, 0, 0, 6, 6]
    assert quality.partial_fault is not None


def test_a_picture_that_is_nearly_all_blank_is_not_good_but_its_rest_is_usable():
    scene = seabed().copy()
    scene[:, 103:] = 110
    quality = judge(photograph(scene))
    assert quality.verdict is Verdict.NOTHING_TO_JUDGE
    assert quality.usable().sum(0).tolist() == [6] + [0] * 7


@pytest.mark.parametrize("ceiling", [215, 235, 245, 255])
def test_clipping_is_found_at_the_pictures_own_ceiling(ceiling):
    scene = cv2.cvtColor(seabed(), cv2.COLOR_GRAY2BGR)
    middle = scene.copy()
    middle[205:411, 307:513] *= 4
    assert judge(photograph((3 * scene).clip(0, ceiling), noise=0)).verdict is Verdict.TOO_BRIGHT
    assert judge((scene * (3, 1, 1)).clip(0, ceiling).astype(np.uint8)).verdict is Verdict.TOO_BRIGHT
    quality = judge(photograph(middle.clip(0, ceiling), noise=0))
    assert (quality.partial_fault, (~quality.usable()).sum()) == (Verdict.TOO_BRIGHT, 4)


@pytest.mark.parametrize("contrast", [4.0, 10.0])
def test_a_bright_hazy_picture_is_not_clipped(contrast):
    assert judge(photograph(seabed(contrast=contrast) + 105)).usable().all()


def test_a_dark_corner_is_named_and_vignetting_is_not():
    y, x = np.mgrid[:616, :820] / np.array([616, 820])[:, None, None]
    shaded, vignetted = (
        judge(photograph((seabed() * np.where(dark, 0.03, 1)).astype(np.float32)))
        for dark in (x + y < 0.8, np.hypot(x - 0.5, y - 0.5) > 0.5)
    )
    assert shaded.partial_fault is Verdict.TOO_DARK
    assert (vignetted.fault, vignetted.partial_fault) == (Verdict.TOO_DARK, None)


def test_open_water_alone_is_neither_good_nor_at_fault():
    quality = judge(photograph(np.tile(np.linspace(60, 140, 820, dtype=np.float32), (616, 1))))
    assert (quality.verdict, quality.blur_px) == (Verdict.NOTHING_TO_JUDGE, None)
    assert not (quality.blurred or quality.dark or quality.bright or quality.usable().any())


@pytest.mark.parametrize("shape", [(1, 1), (1, 500, 3), (500, 1), (7, 5, 3), (96, 96), (97, 3000, 3), (300, 400, 1)])
def test_any_shape_is_judged_without_a_warning(shape):
    for level, verdict in (0, Verdict.TOO_DARK), (128, Verdict.NOTHING_TO_JUDGE), (255, Verdict.TOO_BRIGHT):
        assert judge(np.full(shape, level, np.uint8)).verdict is verdict
    assert judge(np.random.default_rng(2).integers(0, 256, shape, np.uint8)).verdict is not Verdict.GOOD


def test_a_read_only_view_is_judged_as_its_copy_is():
    view = photograph(cv2.cvtColor(seabed(), cv2.COLOR_GRAY2BGR))[::-1, :800, ::-1]
    view.flags.writeable = False
    assert judge(view) == judge(view.copy())


@pytest.mark.parametrize(("shape", "dtype"), [((9, 9), "f4"), ((9, 9, 4), "u1"), ((0, 9), "u1"), ((9,), "u1")])
def test_what_is_not_a_picture_is_refused(shape, dtype):
    with pytest.raises(ValueError, match="8-bit grey or BGR"):
        judge(np.zeros(shape, dtype))


def test_packing_loses_nothing():
    mixed = tuple(Verdict(n % len(Verdict)) for n in range(ROWS * COLUMNS))
    for quality in judge(photograph(seabed(), 2.0)), PhotoQuality(Verdict.TOO_DARK, None, mixed):
        assert len(quality.pack()) == PACKED_BYTES
        assert PhotoQuality.unpack(quality.pack()) == quality


@pytest.mark.parametrize("text", ["", "not hex", "00" * (PACKED_BYTES + 1), "00" * (PACKED_BYTES - 1) + "09"])
def test_a_verdict_that_is_absent_or_of_a_later_release_is_none(text):
    assert PhotoQuality.from_hex(text) is None


def test_the_packed_layout_is_fixed():
    regions = (Verdict.TOO_BRIGHT, Verdict.TOO_DARK, *[Verdict.GOOD] * 45, Verdict.NOTHING_TO_JUDGE)
    assert PhotoQuality(Verdict.MOVING_TOO_FAST, 2.58, regions).pack().hex() == "020134" + "00" * 22 + "0502"


@pytest.mark.parametrize("data", [b"", bytes(28), bytes(26) + b"\x06", bytes(2) + b"\xf0" + bytes(24)])
def test_damaged_bytes_are_refused(data):
    with pytest.raises(ValueError, match=r"27 bytes|not a valid Verdict"):
        PhotoQuality.unpack(data)
