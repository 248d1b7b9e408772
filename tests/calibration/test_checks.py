from dataclasses import replace

import numpy as np
import pytest

from bathyscope.calibration import fit_to_pictures, load_calibration, rig_from_fov
from bathyscope.calibration.checks import doubts, field_of_view_deg
from bathyscope.geometry.camera import Rig
from bathyscope_common.errors import InputError
from tests.calibration.files import D1, D2, KALIBR, LEFT, RIG, RIGHT, R, T, assert_same, storage, write


def stereo(tmp_path, scale, key="T", **more):
    text = storage(K1=LEFT.matrix, D1=D1, K2=RIGHT.matrix, D2=D2, R=R, **{key: scale * T}, **more)
    return load_calibration(*write(tmp_path, {"stereo.yml": text}))


@pytest.mark.parametrize(("scale", "unit"), [(1, "as metres"), (1000, "as millimetres")])
def test_a_baseline_with_one_plausible_reading_is_resolved_aloud(tmp_path, caplog, scale, unit):
    assert_same(stereo(tmp_path, scale), sized=False)
    assert unit in caplog.text


@pytest.mark.parametrize(("scale", "unit"), [(100, "cm"), (40, "25 mm"), (1 / 0.0254, "Inches")])
def test_any_other_is_refused_until_the_line_that_the_message_gives_is_added(tmp_path, caplog, scale, unit):
    with pytest.raises(InputError, match="add the line `baseline_unit: cm`"):
        stereo(tmp_path, scale)
    assert_same(stereo(tmp_path, scale, baseline_unit=unit), sized=False)
    assert not caplog.text


def test_a_unit_in_the_key_is_believed_and_an_absurd_one_is_not(tmp_path):
    assert_same(stereo(tmp_path, 100, "T_cm"), sized=False)
    with pytest.raises(InputError, match="no rig has"):
        stereo(tmp_path, 1000, baseline_unit="m")


def test_a_sound_calibration_raises_no_doubt(tmp_path, caplog):
    load_calibration(*write(tmp_path, {"camchain.yaml": KALIBR}))
    assert not caplog.text


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        ({"fy": 800}, "square pixels"),
        ({"cy": 100}, "far from the picture's"),
        ({"fx": 12000, "fy": 12000}, "does not suit"),
        ({"distortion": (0, 0, 0.2, 0)}, "tangential"),
        ({"distortion": (-1.5, 0, 0, 0)}, "folds back"),
    ],
)
def test_an_implausible_lens(change, doubt):
    (warning,) = doubts(Rig((replace(LEFT, **change),)))
    assert doubt in warning


def test_any_format_can_say_that_it_was_made_in_air(tmp_path, caplog):
    load_calibration(*write(tmp_path, {"camchain.yaml": KALIBR + "medium: air\nport: dome\n"}))
    assert not caplog.text
    load_calibration(*write(tmp_path, {"camchain.yaml": KALIBR + "medium: Air\nport: flat\n"}))
    assert "--to-water" in caplog.text


def test_pictures_of_the_same_aspect_get_a_scaled_lens(caplog):
    camera = fit_to_pictures(RIG, [(640, 480), (640, 480)]).cameras[1]
    point = np.array([0.3, -0.2, 1.0])
    assert camera.project(point) + 0.5 == pytest.approx((RIGHT.project(point) + 0.5) / 2)
    assert "is scaled" in caplog.text


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [([(1280, 720)], "cropped"), ([(960, 1280)], "on their side"), ([(1280, 960)] * 3, "3 cameras and the calib")],
)
def test_pictures_that_do_not_fit_are_refused(sizes, cause):
    with pytest.raises(InputError, match=cause):
        fit_to_pictures(RIG, sizes)


def test_with_no_size_in_the_file_the_principal_point_is_the_witness():
    unsized = Rig(tuple(replace(camera, width=None, height=None) for camera in RIG.cameras))
    assert_same(fit_to_pictures(unsized, [(1280, 960), None]))
    for size in (640, 480), (2560, 1920):
        with pytest.raises(InputError, match="add image_width"):
            fit_to_pictures(unsized, [size])


def test_a_field_of_view_stands_in_with_a_warning(caplog):
    assert field_of_view_deg(rig_from_fov(70, (640, 480)).cameras[0]) == pytest.approx(70)
    assert "no calibration" in caplog.text
    for fov_deg in 0, 180, float("nan"):
        with pytest.raises(InputError, match="--fov-deg"):
            rig_from_fov(fov_deg, (640, 480))
