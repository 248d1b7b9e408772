import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bathyscope.calibration import load_calibration, save_calibration
from bathyscope.calibration.reading import read_calibration
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.poses import invert, pose
from bathyscope_common.errors import InputError
from tests.calibration import files
from tests.calibration.files import D1, D2, LEFT, RIG, RIGHT, SAMPLES, R, T, assert_same, flat, storage, write


def load(tmp_path, text, name="calibration.yaml"):
    return load_calibration(*write(tmp_path, {name: text}))


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_gives_the_same_rig(tmp_path, name):
    calibration = read_calibration(write(tmp_path, SAMPLES[name]))
    assert_same(calibration.rig)
    assert calibration.format.lower().replace("-", "")[:3] == name[:3]


@pytest.mark.parametrize(
    "keys",
    [
        "K1 D1 K2 D2 R T",
        "K0 D0 K1 D1 R T",
        "cameraMatrix1 distCoeffs1 cameraMatrix2 distCoeffs2 R T",
        "cameraMatrixL distCoeffsL cameraMatrixR distCoeffsR R T",
        "mtxL distL mtxR distR Rot Trans",
        "Ml dl Mr dr R T",
        "CM1 D1 CM2 D2 R T",
        "KL DL KR DR R t",
        "left_camera_matrix left_distortion right_camera_matrix right_distortion rotation_matrix translation_vector",
        "Camera_Matrix_1 Distortion_Coefficients_1 Camera_Matrix_2 Distortion_Coefficients_2 Rotation Translation",
        "intrinsic_left dist_coeffs_left intrinsic_right dist_coeffs_right R T",
        "cam1_K cam1_D cam2_K cam2_D stereo_R stereo_T",
        "Intrinsic_mtx_1 dist_1 Intrinsic_mtx_2 dist_2 R T",
        "K_00 D_00 K_01 D_01 R_01 T_01",
    ],
)
def test_opencv_keys_by_their_usual_names(tmp_path, keys):
    entries = dict(zip(keys.split(), (LEFT.matrix, D1, RIGHT.matrix, D2, R, T), strict=True))
    assert_same(load(tmp_path, storage(P1=files.P1, P2=files.P2, **dict(reversed(entries.items())))), sized=False)


def test_opencv_nested_in_json_with_an_arrays_shape_for_a_size(tmp_path):
    lenses = {"left": LEFT, "right": RIGHT}
    tree = {side: {"K": c.matrix.tolist(), "dist": [c.distortion], "rms": 0.2} for side, c in lenses.items()}
    tree |= {
        "board": {"size": [9, 6]},
        "units": "pixels",
        "stereo": {"R": R.tolist(), "T": T.tolist()},
        "image_size": [960, 1280],
    }
    assert_same(load(tmp_path, json.dumps(tree, separators=(",", ":"))))


def test_opencv_single_camera_ignores_the_boards_poses(tmp_path):
    text = storage(image_width=1280, image_height=960, camera_matrix=LEFT.matrix.T, dist_coeff=D1, R=R, T=T)
    assert_same(load(tmp_path, text), RIG.first_only())


def test_a_first_key_with_a_space_is_not_a_title(tmp_path):
    text = f"camera matrix: {flat(LEFT.matrix)}\ndistortion: {flat(D1)}\n"
    assert_same(load(tmp_path, text), RIG.first_only(), sized=False)


def test_opencv_numbers_one_by_one(tmp_path):
    text = files.dotted("", LEFT).replace("\n.", "\n")[1:] + "width: 1280\nheight: 960\n"
    assert_same(load(tmp_path, text), RIG.first_only())


def test_opencv_fisheye_is_stated_or_evident(tmp_path, caplog):
    assert load(tmp_path, storage(K=LEFT.matrix, D=D1, fisheye_model=1)).cameras[0].model == "fisheye"
    assert not caplog.text
    assert load(tmp_path, storage(K=LEFT.matrix, D=np.array([0.02, -0.1, 0.2, -0.1]))).cameras[0].model == "fisheye"
    assert "taken as a fisheye" in caplog.text


def test_distortion_under_an_unknown_name_is_not_dropped_silently(tmp_path, caplog):
    load(tmp_path, storage(K=LEFT.matrix, bendiness=D1))
    assert "no distortion was found" in caplog.text


def test_a_kalibr_chain_goes_from_each_camera_to_the_next(tmp_path):
    third = replace(LEFT, model="fisheye", first_from_camera=pose(R, np.array([0.05, -0.1, 0])))
    links = [None, *(("T_cn_cnm1", flat(invert(b) @ a)) for a, b in [(np.eye(4), RIGHT.first_from_camera)])]
    links.append(("T_cn_cnm1", flat(invert(third.first_from_camera) @ RIGHT.first_from_camera)))
    assert_same(load(tmp_path, files.camchain(*links, cameras=(LEFT, RIGHT, third))), Rig((LEFT, RIGHT, third)))


def test_a_second_camera_on_the_left_stays_second(tmp_path):
    swapped = (replace(RIGHT, first_from_camera=np.eye(4)), replace(LEFT, first_from_camera=files.RIGHT_FROM_LEFT))
    assert_same(load_calibration(*reversed(write(tmp_path, SAMPLES["ros"]))), Rig(swapped))


@pytest.mark.parametrize(
    "text",
    [
        files.KITTI,
        "\n".join(line[4:] for line in files.KITTI.splitlines()[:2]),
        files.KITTI.replace(":", ""),
        files.KITTI.replace(".", ",").replace(" ", ";"),
        files.KITTI.replace(" ", ","),
        "\n".join(" ".join(map(str, row)) for row in np.reshape(files.KITTI_ROWS, (-1, 4))),
        "calib_time: 09-Jan-2012 13:57:47\n" + files.KITTI.replace("P", "P_rect_0"),
    ],
    ids=["labelled", "bare", "no colons", "semicolons", "commas", "row by row", "raw"],
)
def test_kitti(tmp_path, text):
    left, right = load(tmp_path, text, "calib.txt").cameras
    assert (left.fx, left.cx, left.cy, left.width) == (700.5, 600.25, 180.5, None)
    assert right.first_from_camera[:3, 3] == pytest.approx([0.54, 0, 0])


def test_orbslam_rectified_depth_and_fisheye(tmp_path):
    lens = files.dotted("Camera", LEFT)
    assert load(tmp_path, f"{lens}Camera.bf: {LEFT.fx * 0.2}").baselines_m == pytest.approx([0.2])
    assert load(tmp_path, f"{files.dotted('Camera1', LEFT)}Stereo.b: 0.3").baselines_m == [0.3]
    assert load(tmp_path, f"{lens}Camera.bf: 40\nDepthMapFactor: 5000").baselines_m == []
    fisheye = replace(LEFT, model="fisheye")
    text = f'Camera.type: "KannalaBrandt8"\n{files.dotted("Camera", fisheye)}'
    assert_same(load(tmp_path, text), Rig((fisheye,)), sized=False)


def test_metashape_moves_the_centre_and_swaps_the_tangential_terms(tmp_path):
    assert_same(load(tmp_path, files.METASHAPE), RIG.first_only())


def test_metashape_project_with_an_old_calibration(tmp_path):
    lens = "<resolution width='1280' height='960'/><fx>{}</fx><fy>1011.25</fy><cx>646</cx><cy>470.75</cy>"
    terms = "<k1>-0.125</k1><k2>0.0625</k2><p1>-0.0025</p1><p2>0.0015</p2>"
    both = f"<calibration type='frame' class='initial'>{lens.format(900)}</calibration>"
    both += f"<calibration type='frame' class='adjusted'>{lens.format(1010.5)}{terms}</calibration>"
    text = f"<document><chunk><sensors><sensor id='0'>{both}</sensor></sensors></chunk></document>"
    assert_same(load(tmp_path, text), RIG.first_only())


def test_metashape_k4_is_refitted(tmp_path):
    camera = load(tmp_path, files.METASHAPE.replace("<k2>", "<k4>0.08</k4><k2>")).cameras[0]
    points = np.column_stack([np.linspace(0, 0.63, 50), np.linspace(0, 0.47, 50), np.ones(50)])
    eighth_power = (points[:, :2] ** 2).sum(1, keepdims=True) ** 4
    wanted = LEFT.project(points) + 0.08 * eighth_power * points[:, :2] * (LEFT.fx, LEFT.fy)
    assert np.abs(LEFT.project(points) - wanted).max() > 5
    assert np.abs(camera.project(points) - wanted).max() < 0.15


def test_our_own_format_comes_back_to_the_last_bit(tmp_path):
    save_calibration(replace(RIG, medium="water", port="dome"), tmp_path / "own.yaml", {"views": [3, 4]})
    rig = load_calibration(tmp_path / "own.yaml")
    assert_same(rig, atol=0)
    assert (rig.medium, rig.port) == ("water", "dome")


def test_version_1_opens_and_a_later_one_is_refused(tmp_path):
    sample = Path(__file__).with_name("version-1.yaml")
    first, second = load_calibration(sample).cameras
    assert (first.size, first.fy, first.distortion) == ((640, 480), 501, (0.25, 0.125, 0, 0))
    assert (second.model, second.width, second.first_from_camera[0].tolist()) == ("fisheye", None, [0, -1, 0, 0.125])
    with pytest.raises(InputError, match=r"version 2.*upgrade"):
        load(tmp_path, sample.read_text().replace("calibration: 1", "calibration: 2"))


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ({"a.yaml": ""}, "holds no camera"),
        ({"a.yaml": "target_type: aprilgrid\ntagCols: 6\n"}, "holds no camera"),
        ({"a.txt": "1 0 0 0 0 1 0 0 0 0 1 0\n" * 40}, "holds no camera"),
        ({"a.yml": SAMPLES["opencv sample"]["intrinsics.yml"]}, "no R and T"),
        ({"a.yml": SAMPLES["opencv sample"]["extrinsics.yml"]}, "no camera matrix"),
        ({"a.yaml": files.camchain(None, None)}, "cam1: T_cn_cnm1 is missing"),
        ({"a.yaml": files.camchain(None, ("T_cn_cnm1", flat(files.RIGHT_FROM_LEFT.T)))}, "row by row"),
        ({"a.yaml": files.camchain(None, ("T_cn_cnm1", flat(np.diag([1, 1, -1, 1]))))}, "not hold a rotation"),
        ({"a.yaml": files.KALIBR.replace("pinhole", "omni")}, "'omni' is not supported"),
        ({"a.yaml": files.KALIBR.replace("1010.5", ".nan")}, "where a number should be"),
        ({"a.yaml": files.KALIBR.replace("1010.5, ", "")}, "3 numbers, and should have 4"),
        ({"a.yaml": files.KALIBR.replace("[1280, 960]", "[1280, 960")}, "line 7"),
        ({"a.yaml": files.KALIBR + "  resolution: [640, 480]\n"}, "given twice"),
        ({"a.yaml": files.camera_info(replace(LEFT, fx=0, fy=0), files.R1, files.P1)}, "not calibrated"),
        (dict.fromkeys(["a.yaml", "b.yaml"], SAMPLES["ros"]["left.yaml"]), "in the same place"),
        ({"a.yaml": files.KALIBR, "b.xml": files.METASHAPE}, "different formats"),
        ({"a.xml": files.METASHAPE[:-30]}, "not well-formed"),
        ({"a.yml": storage(K=LEFT.matrix, D=np.full(12, 0.01))}, "thin prism"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, texts, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load_calibration(*write(tmp_path, texts))
    assert str(tmp_path) in str(refusal.value)
