from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
import yaml

from bathyscope.calibration import load_calibration, save_calibration
from bathyscope.calibration.fitting.boards import Chessboard, Detection
from bathyscope.calibration.fitting.report import coverage, figures
from bathyscope.calibration.fitting.solve import solve
from bathyscope.frames import FrameSet
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert, pose, rotation_from_vector, transform, twist_from_pose
from bathyscope_common.errors import InputError
from tests.calibration.boards import SQUARE_M, board_poses, charuco, chessboard, photograph
from tests.calibration.command import bathyscope
from tests.outside import outside_data

BOARD = ("--board", "9x6", "--square-mm", 1000 * SQUARE_M)
FIRST = Camera("pinhole", 480, 360, 400, 401, 243, 177, (-0.15, 0.05, 0.001, -0.002))
SECOND = replace(
    FIRST, fx=406, fy=406, cx=236, first_from_camera=pose(rotation_from_vector([0, -0.05, 0]), [0.1, 0, 0])
)
UPSIDE_DOWN = replace(FIRST, first_from_camera=pose(rotation_from_vector([0, 0, 3.1]), [0.05, -0.06, 0]))
POSES = board_poses(10)


@cache
def pictures(camera):
    return list(photograph(chessboard(), camera, POSES))


def save(folder, images, prefix=""):
    folder.mkdir(exist_ok=True)
    for number, image in enumerate(images):
        cv2.imwrite(str(folder / f"{prefix}{number}.png"), image)
    return folder


def assert_close(cameras, truth):
    for camera, true in zip(cameras, truth, strict=True):
        assert (camera.model, camera.size) == (true.model, true.size)
        assert (camera.fx, camera.fy) == pytest.approx((true.fx, true.fy), rel=0.01)
        assert (camera.cx, camera.cy) == pytest.approx((true.cx, true.cy), abs=3)
        error = twist_from_pose(invert(true.first_from_camera) @ camera.first_from_camera)
        assert np.abs(error[:3]).max() < 0.01 and np.abs(error[3:]).max() < 0.003


def exact_views(cameras, poses, columns=9, rows=6):
    """Corners with a tenth of a pixel of noise, numbered from whichever end."""
    rng = np.random.default_rng(0)
    grid = np.mgrid[:columns, :rows, :1].reshape(3, -1).T * SQUARE_M
    grid -= grid.mean(0)
    moves = Chessboard(columns, rows, SQUARE_M).symmetries()

    def detection(camera, at, name):
        pixels = camera.project(transform(invert(camera.first_from_camera) @ at, grid))
        return Detection(transform(moves[rng.integers(len(moves))], grid), rng.normal(pixels, 0.1), name)

    return [
        [detection(camera, at, f"{c}/{v}") for c, camera in enumerate(cameras)] for v, at in enumerate(poses)
    ], moves


def test_three_cameras_from_folders_one_upside_down_and_a_picture_missing(tmp_path):
    cameras = FIRST, SECOND, UPSIDE_DOWN
    folders = [save(tmp_path / name, pictures(camera)) for name, camera in zip("abc", cameras, strict=True)]
    (folders[0] / "3.png").unlink()
    out = tmp_path / "new" / "rig.yaml"
    said = bathyscope("calibrate", *folders, *BOARD, "--medium", "water", "--port", "flat", "--out", out)
    rig = load_calibration(out)
    assert_close(rig.cameras, cameras)
    assert (rig.medium, rig.port) == ("water", "flat")
    assert max(yaml.safe_load(out.read_text())["notes"]["epipolar_px"]) < 0.2
    assert all(words in said for words in ("Reprojection error", "cameras 1 and 3", "baseline", "lacks views"))
    assert "swapped" not in said
    with pytest.raises(InputError, match="--overwrite"):
        bathyscope("calibrate", *folders, *BOARD, "--out", out)


def test_swapped_cameras_side_by_side_in_a_video_that_lingers(tmp_path):
    writer = cv2.VideoWriter(str(tmp_path / "board.mkv"), cv2.VideoWriter.fourcc(*"FFV1"), 5, (960, 360), False)
    for number in [0, 0, 0, *range(10)]:
        writer.write(np.hstack([pictures(SECOND)[number], pictures(FIRST)[number]]))
    writer.release()
    said = bathyscope("calibrate", tmp_path / "board.mkv", "--side-by-side", *BOARD, "--out", tmp_path / "rig.yaml")
    assert "using 10" in said and "swapped" in said
    truth = (
        replace(SECOND, first_from_camera=np.eye(4)),
        replace(FIRST, first_from_camera=invert(SECOND.first_from_camera)),
    )
    assert_close(load_calibration(tmp_path / "rig.yaml").cameras, truth)


@pytest.mark.parametrize(("dictionary", "legacy"), [(cv2.aruco.DICT_5X5_100, False), (cv2.aruco.DICT_4X4_50, True)])
def test_a_charuco_board_partly_out_of_view(tmp_path, dictionary, legacy):
    poses = board_poses(10, range_m=0.42, sweep=0.35)
    save(tmp_path / "in", photograph(charuco(dictionary=dictionary, legacy=legacy), FIRST, poses))
    bathyscope("calibrate", tmp_path / "in", *BOARD, "--marker-mm", 28, "--out", tmp_path / "rig.yaml")
    assert_close(load_calibration(tmp_path / "rig.yaml").cameras, [FIRST])


def test_the_live_rig_gives_a_view_each_time_the_board_rests_somewhere_new(tmp_path, monkeypatch):
    class Frames:
        cameras = 2

        def __iter__(self):
            for t_ns, number in enumerate([9, 0, 0, 0, *np.repeat(range(1, 8), 2), 0, 0]):  # 9 is passed in motion
                yield FrameSet.from_images(t_ns, [pictures(FIRST)[number], pictures(SECOND)[number]])
            raise KeyboardInterrupt

    monkeypatch.setattr("bathyscope.sources.live.link.open_live", contextmanager(lambda *_, **__: (yield Frames())))
    said = bathyscope("calibrate", tmp_path / "rig.toml", *BOARD, "--out", tmp_path / "rig.yaml")
    assert "View 8 of" in said and "View 9 of" not in said
    assert_close(load_calibration(tmp_path / "rig.yaml").cameras, [FIRST, SECOND])


def test_counting_squares_is_met_with_the_right_count(tmp_path):
    save(tmp_path / "in", pictures(FIRST)[:2])
    with pytest.raises(InputError, match="try --board 9x6"):
        bathyscope("calibrate", tmp_path / "in", "--board", "10x7", "--square-mm", 40, "--out", tmp_path / "rig.yaml")


@pytest.mark.parametrize("options", [(), ("--board", "9"), ("--board", "9x6"), (*BOARD, "--marker-mm", 50)])
def test_a_board_must_be_described(tmp_path, options):
    with pytest.raises(InputError, match=r"--board|--square-mm|--marker-mm"):
        bathyscope("calibrate", tmp_path, *options, "--out", tmp_path / "rig.yaml")


def test_a_fisheye_is_recognised_with_a_square_board():
    first = Camera("fisheye", 640, 480, 260, 260, 322, 238, (-0.03, 0.01))
    cameras = first, replace(first, first_from_camera=SECOND.first_from_camera)
    views, moves = exact_views(cameras, board_poses(12, 0.4, sweep=0.9), 7, 7)
    assert_close(solve(views, [first.size] * 2, moves, None).fit.cameras, cameras)


def test_bad_views_are_dropped_and_named():
    views, moves = exact_views([FIRST, SECOND], board_poses(14))
    views[2][0] = replace(views[2][0], pixels=views[2][0].pixels + np.random.default_rng(0).normal(0, 2, (54, 2)))
    views[5][1] = replace(views[6][1], name="late")
    solution = solve(views, [FIRST.size] * 2, moves, "pinhole")
    assert sorted(line.partition(":")[0] for line in solution.dropped) == ["0/2", "late"]
    assert_close(solution.fit.cameras, [FIRST, SECOND])
    assert figures(solution)["reprojection_px"] == pytest.approx([0.14, 0.14], abs=0.02)
    assert figures(solution)["epipolar_px"] == pytest.approx([0.14], abs=0.02)


def test_views_that_cannot_settle_a_rig_are_refused():
    views, moves = exact_views([FIRST], board_poses(8, tilt=0))
    with pytest.raises(InputError, match="do not settle the focal length"):
        solve(views, [FIRST.size], moves, None)
    views, moves = exact_views([FIRST, SECOND], board_poses(9))
    with pytest.raises(InputError, match="not taken at the same moments"):
        solve([[views[n][0], views[n + 1][1]] for n in range(8)], [FIRST.size] * 2, moves, "pinhole")


def test_the_parts_that_lack_views_are_named():
    pixels = np.mgrid[:480:20, :360:20].reshape(2, -1).T
    detection = Detection(np.empty(0), pixels[(pixels[:, 0] < 400) | (pixels[:, 1] > 100)])
    lines = list(coverage([[detection]] * 2, [(480, 360)]))
    assert lines[2].split() == [*"2222222", "."]
    assert "lacks views at the top right:" in lines[-1]


@pytest.mark.parametrize("in_air", [FIRST, Camera("fisheye", 640, 480, 410, 410, 320, 240, (-0.02, 0.005, 0, 0))])
def test_conversion_for_water_agrees_with_rays_traced_through_the_glass(tmp_path, caplog, in_air):
    save_calibration(Rig((in_air,), "air", "flat"), tmp_path / "air.yaml")
    said = bathyscope("calibrate", tmp_path / "air.yaml", "--to-water", "sea", "--out", tmp_path / "sea.yaml")
    rig = load_calibration(tmp_path / "sea.yaml")
    assert rig.medium == "water" and "10 mm of the glass" in said and not caplog.text
    pixels = np.random.default_rng(0).uniform(0, in_air.size, (200, 2))
    rays = in_air.rays(pixels)
    sines = rays[:, :2] / np.linalg.norm(rays, axis=1, keepdims=True)
    layers = [(0.002, 1.0), (0.008, 1.49), (1.5, 1.34)]  # air, acrylic and sea: thickness in metres, and index
    across = sum(thick * sines / np.sqrt(index**2 - (sines**2).sum(1, keepdims=True)) for thick, index in layers)
    points = np.column_stack([across, np.full(200, 1.51)])
    assert np.abs(in_air.project(points) - pixels).max() > 50
    assert np.abs(rig.cameras[0].project(points) - pixels).max() < 0.5
    with pytest.raises(InputError, match="for water already"):
        bathyscope("calibrate", tmp_path / "sea.yaml", "--to-water", "sea", "--out", tmp_path / "again.yaml")


def test_real_swapped_cameras_agree_with_their_authors_calibration(tmp_path):
    folder, out = outside_data("chessboard-swapped"), tmp_path / "rig.yaml"
    assert "swapped" in bathyscope("calibrate", folder, "--board", "9x6", "--square-mm", 24, "--out", out)
    ours, authors = load_calibration(out), load_calibration(folder / "intrinsics.yml", folder / "extrinsics.yml")
    assert [camera.fx for camera in ours.cameras] == pytest.approx([camera.fx for camera in authors.cameras], rel=0.02)
    assert ours.baselines_m == pytest.approx(authors.baselines_m, rel=0.01)
    assert yaml.safe_load(out.read_text())["notes"]["epipolar_px"][0] < 0.5


def test_a_real_fisheye_pair_with_a_picture_missing(tmp_path):
    folder = outside_data("chessboard-fisheye")
    bathyscope("calibrate", folder, "--board", "9x6", "--square-mm", 25, "--out", tmp_path / "a")
    written = yaml.safe_load((tmp_path / "a").read_text())
    assert [camera["model"] for camera in written["cameras"]] == ["fisheye"] * 2
    assert max(written["notes"]["reprojection_px"] + written["notes"]["epipolar_px"]) < 0.6
