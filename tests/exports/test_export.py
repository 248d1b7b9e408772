"""Each export is opened in the program that reads it, and compared with the simulator's truth."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import pycolmap
import pytest
import tifffile
from evo.tools import file_interface

from bathyscope.exports import FORMATS, export_dive, geotiff
from bathyscope.exports.metashape import calibration_xml
from bathyscope.frames import FrameSet
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, transform
from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.score import compare, covered_m2
from bathyscope.storage.dive import open_dive
from bathyscope.storage.geometry import archive
from bathyscope_common.errors import InputError
from tests.doubles import TruthfulOdometry

DIVE = SimulatedDive(route=routes.Route(((0, 0), (0, 1.5), (1.5, 1.5))), size=(160, 120), rate_hz=4, start_ns=10**18)
SHORT = replace(DIVE, seconds=2.5)
needs_gdal = pytest.mark.skipif(not shutil.which("gdalinfo"), reason="GDAL's programs are not installed")


def dive_folder(home, dive, suffix=".jpg", **options):
    """Fly a dive with perfect odometry. Its pictures have spaces in their paths, at which COLMAP would stop."""
    (home / "my footage").mkdir()
    with Session(dive.rig, Settings(), home / "dive", odometry=TruthfulOdometry(dive, **options)) as session:
        for index, frame in enumerate(dive.frames()):
            pictures = list(frame.pictures)
            for camera, picture in enumerate(pictures):
                if picture:
                    path = footage(home / "dive", camera, index, suffix)
                    path.write_bytes(picture.content if suffix == ".jpg" else cv2.imencode(suffix, picture.colour())[1])
                    pictures[camera] = replace(picture, name=str(path))
            session.step(FrameSet(frame.t_ns, tuple(pictures)))
    return home / "dive"


def footage(folder, camera, index, suffix=".jpg"):
    return folder.parent / "my footage" / f"{camera} {index}{suffix}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return dive_folder(tmp_path_factory.mktemp("whole"), DIVE)


@pytest.fixture(scope="module")
def unscaled(tmp_path_factory):
    return dive_folder(tmp_path_factory.mktemp("mono"), replace(SHORT, baselines_m=()), metric=False)


def colmap_model(folder, out, **options):
    export_dive(folder, "colmap", out, **options)
    model = pycolmap.Reconstruction(out / "sparse" / "0")
    model.update_point_3d_errors()
    for image in model.images.values():
        pixels = pycolmap.Bitmap.read(out / "images" / image.name, False)
        assert (pixels.width, pixels.height) == (image.camera.width, image.camera.height)
    return model


def frames_of(model):
    return sorted({int(Path(image.name).stem) for image in model.images.values()})


def assert_true_poses(model, dive):
    for image in model.images.values():
        camera, index = int(image.name[3]), int(Path(image.name).stem)
        world_from_camera = dive.world_from_camera[index] @ dive.rig.cameras[camera].first_from_camera
        assert image.cam_from_world().matrix() == pytest.approx(invert(world_from_camera)[:3], abs=1e-6)
    assert model.num_points3D() > 50
    assert model.compute_mean_reprojection_error() < 0.002


def gdalinfo(path):
    return json.loads(subprocess.run(["gdalinfo", "-json", path], capture_output=True, check=True).stdout)


def gdal_pixels(path, dtype):
    """(rows, columns, bands), as GDAL decodes them."""
    raw = path.with_suffix(".raw")
    subprocess.run(["gdal_translate", "-q", "-of", "ENVI", "-co", "INTERLEAVE=BIP", path, raw], check=True)
    return np.fromfile(raw, dtype).reshape(*gdalinfo(path)["size"][::-1], -1)


def test_colmap_has_the_rig_the_poses_the_tracks_and_the_very_pictures(folder, tmp_path):
    model = colmap_model(folder, tmp_path / "out")
    assert (model.num_rigs(), model.num_reg_frames(), model.num_reg_images()) == (1, len(DIVE), 2 * len(DIVE))
    assert_true_poses(model, DIVE)
    for number, point in model.points3D.items():
        assert {model.images[e.image_id].points2D[e.point2D_idx].point3D_id for e in point.track.elements} == {number}
    assert model.cameras[1].principal_point_x == pytest.approx(DIVE.rig.cameras[0].cx + 0.5)
    assert (tmp_path / "out/images/cam1/000007.jpg").read_bytes() == footage(folder, 1, 7).read_bytes()

    for name in ("rigs.txt", "frames.txt"):  # as COLMAP before 3.12 sees it
        (tmp_path / "out/sparse/0" / name).unlink()
    assert_true_poses(pycolmap.Reconstruction(tmp_path / "out/sparse/0"), DIVE)


@pytest.mark.parametrize(
    ("options", "lens"),
    [
        ({"lens": "fisheye", "baselines_m": (0.05, 0.15), "dead": ((0, 1.0, 2.0),)}, "OPENCV_FISHEYE"),
        ({"distortion": (), "baselines_m": (0.05, 0.15), "dead": ((0, 0.0, 9.0),)}, "PINHOLE"),
        ({"distortion": (0.1, 0.02, 0.001, -0.002, 0.01, 0.2, 0.01, 0.0), "baselines_m": ()}, "FULL_OPENCV"),
    ],
)
def test_colmap_with_other_lenses_and_dead_cameras(tmp_path, options, lens):
    dive = replace(SHORT, **options)
    model = colmap_model(dive_folder(tmp_path, dive, ".png"), tmp_path / "out")
    assert {camera.model.name for camera in model.cameras.values()} == {lens}
    assert model.num_reg_images() == sum(p is not None for frame in dive.frames() for p in frame.pictures)
    assert {Path(image.name).suffix for image in model.images.values()} == {".png"}
    assert_true_poses(model, dive)


def test_larger_originals_get_a_scaled_calibration_and_missing_pictures_are_reported(tmp_path, caplog):
    folder = dive_folder(tmp_path, SHORT)
    for index in range(len(SHORT) - 2):
        cv2.imwrite(str(footage(folder, 0, index)), np.zeros((480, 640), np.uint8))
    footage(folder, 1, 3).unlink()
    model = colmap_model(folder, tmp_path / "out")
    assert [model.cameras[n].width for n in (1, 2)] == [640, 160]
    assert model.num_reg_images() == 2 * len(SHORT) - 1
    assert_true_poses(model, SHORT)
    assert "2 pictures are smaller" in caplog.text
    assert "1 3.jpg" in caplog.text

    shutil.rmtree(tmp_path / "my footage")
    with pytest.raises(InputError, match="put the footage back"):
        export_dive(folder, "colmap", tmp_path / "new" / "out")
    assert not (tmp_path / "new").exists()


def test_pictures_between_keyframes_get_measured_observations_unless_they_show_something_else(tmp_path):
    dive = replace(SHORT, size=(320, 240))
    folder = dive_folder(tmp_path, dive)
    cloud = open_dive(folder).cloud
    of_keyframes = {name: getattr(cloud, name)[cloud.frame % 3 == 0] for name in ("point", "frame", "camera", "pixel")}
    (folder / "cloud.npz").write_bytes(archive(replace(cloud, **of_keyframes)))
    cv2.imwrite(str(footage(folder, 0, 4)), replace(dive, seed=5).render(0, 0.0))
    model = colmap_model(folder, tmp_path / "out")
    counts = {image.name: image.num_points3D for image in model.images.values()}
    assert counts.pop("cam0/000004.jpg") < 3
    assert min(counts.values()) > 30
    assert 0.01 < model.compute_mean_reprojection_error() < 0.15


def true_overlap(dive, one, other):
    def share(own, theirs):
        points = dive.ground_points(dive.world_from_camera[own], grid=(80, 60))
        moved = transform(invert(dive.world_from_camera[theirs]) @ dive.world_from_camera[own], points)
        pixels = dive.rig.cameras[0].project(moved) + 0.5
        return ((pixels >= 0) & (pixels <= dive.size)).all(1).mean()

    return min(share(one, other), share(other, one))


@pytest.mark.parametrize("tilt_deg", [0.0, 35.0])
def test_thinning_keeps_the_overlap_with_few_frames_and_no_blurred_one(tmp_path, tilt_deg):
    route = replace(DIVE.route, stops=(routes.Stop(0.5, 4.0),))
    dive = replace(DIVE, route=route, tilt_deg=tilt_deg, baselines_m=(), blurred_s=((0.0, 0.3), (6.0, 6.6), (8.0, 8.2)))
    kept = frames_of(colmap_model(dive_folder(tmp_path, dive), tmp_path / "out", overlap=0.7))
    assert (kept[0], kept[-1]) == (2, len(dive) - 1)
    assert not any(start <= t_s < end for t_s in dive.t_s[kept] for start, end in dive.blurred_s)
    assert min(map(true_overlap, [dive] * 99, kept, kept[1:])) > 0.67
    assert max(map(true_overlap, [dive] * 99, kept, kept[2:])) < 0.73  # none could be left out


def test_thinning_bridges_a_long_blur_and_says_where_the_footage_falls_short(tmp_path, caplog):
    dive = replace(DIVE, route=routes.line(3.0), baselines_m=(), blurred_s=((1.0, 4.0),), blackouts_s=((5.0, 7.0),))
    kept = frames_of(colmap_model(dive_folder(tmp_path, dive), tmp_path / "out", overlap=0.75))
    assert {19, 28} < set(kept)
    assert "in 1 places the footage itself overlaps by less than 75%" in caplog.text
    assert "spoilt frames are kept" in caplog.text


def test_evo_reads_the_trajectories(folder, tmp_path):
    export_dive(folder, "tum", tmp_path / "a.txt")
    export_dive(folder, "KITTI", tmp_path)
    tum = file_interface.read_tum_trajectory_file(tmp_path / "a.txt")
    assert tum.timestamps == pytest.approx(DIVE.t_ns / 1e9, abs=1e-6, rel=0)
    for path in (tum, file_interface.read_kitti_poses_file(tmp_path / "poses.txt")):
        assert path.check()[0]
        assert np.array(path.poses_se3) == pytest.approx(DIVE.world_from_camera, abs=1e-6)


def test_colmap_reads_the_ply_and_its_points_have_the_colour_of_the_ground(folder, tmp_path):
    export_dive(folder, "ply", tmp_path / "site.ply")
    model = pycolmap.Reconstruction()
    model.import_PLY(tmp_path / "site.ply")
    points, rgb = (
        np.array([getattr(model.points3D[n], part) for n in sorted(model.points3D)]) for part in ("xyz", "color")
    )
    assert points == pytest.approx(open_dive(folder).cloud.points, abs=1e-6)
    columns, rows = np.rint(DIVE.rig.cameras[0].project(points[:60])).astype(int).T  # those of the first frame
    bgr = DIVE.render(0, 0.0)[rows, columns].astype(float)
    assert np.corrcoef(rgb[:60, 0] / rgb[:60, 2], bgr[:, 2] / bgr[:, 0])[0, 1] > 0.8


@needs_gdal
def test_gdal_reads_the_maps_in_metres_and_in_their_place(folder, tmp_path):
    export_dive(folder, "geotiff", tmp_path)
    for name, dtype, band in (("mosaic.tif", np.uint8, 3), ("coverage.tif", np.float32, 1)):
        info = gdalinfo(tmp_path / name)
        assert 'LENGTHUNIT["metre",1' in info["coordinateSystem"]["wkt"]
        left_m, pixel_m, _, top_m, _, down_m = info["geoTransform"]
        rows, columns = np.nonzero(gdal_pixels(tmp_path / name, dtype)[..., band])
        assert len(rows) * pixel_m * -down_m == pytest.approx(covered_m2(DIVE), rel=0.05)
        map_from_world = np.array(json.loads(info["metadata"][""]["map_from_world"]))
        ground = np.concatenate(
            [transform(map_from_world @ at, DIVE.ground_points(at)) for at in DIVE.world_from_camera]
        )
        bounds = left_m + pixel_m * np.sort(columns)[[0, -1]], top_m + down_m * np.sort(rows)[[-1, 0]]
        assert np.transpose(bounds) == pytest.approx(np.array([ground.min(0), ground.max(0)])[:, :2], abs=0.2)
    assert [band["colorInterpretation"] for band in gdalinfo(tmp_path / "mosaic.tif")["bands"]][::3] == ["Red", "Alpha"]
    assert info["bands"][2]["description"] == "ground resolution (m)"


@needs_gdal
def test_a_geotiff_may_be_given_a_file_name(folder, tmp_path):
    export_dive(folder, "geotiff", tmp_path / "wreck.tif")
    assert [len(gdalinfo(tmp_path / name)["bands"]) for name in ("wreck.tif", "wreck-coverage.tif")] == [4, 3]


def test_metashape_gets_a_position_with_its_accuracy_for_each_picture(folder, tmp_path):
    export_dive(folder, "metashape", tmp_path)
    table = np.genfromtxt(tmp_path / "reference.csv", delimiter=",", names=True, dtype=None, encoding="ascii")
    assert sorted(table["label"]) == sorted(path.name for path in tmp_path.glob("images/*/*"))
    assert len(set(table["label"])) == 2 * len(DIVE)
    poses = np.tile(np.eye(4), (len(table), 1, 1))
    poses[:, :3, 3] = np.column_stack([table[f"{axis}_m"] for axis in "xyz"])
    mounts = np.array([camera.first_from_camera for camera in DIVE.rig.cameras])
    assert compare((DIVE.world_from_camera[:, None] @ mounts).reshape(-1, 4, 4), poses).ate_m < 2e-5
    assert table["z_m"] == pytest.approx(DIVE.altitude_m, abs=0.25)  # above the ground
    assert table["x_accuracy_m"][-1] == pytest.approx(np.sqrt(1e-6 * len(DIVE)), rel=0.01)
    assert table["x_accuracy_m"][0] > 0.003


@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("pinhole", (-0.2, 0.05, 0.004, -0.002, 0.01)),
        ("pinhole", (0.3, 0.05, 0.004, -0.002, 0.01, 0.5, 0.02, 0.01)),
        ("fisheye", (-0.03, 0.01, -0.004, 0.001)),
    ],
)
def test_metashapes_equations_project_as_ours_do(model, distortion):
    camera = Camera(model, 640, 480, 610.0, 604.0, 325.0, 231.0, distortion)
    fields = {field.tag: field.text for field in ElementTree.fromstring(calibration_xml(camera))}
    fisheye = fields.pop("projection") == "fisheye"
    w, h, f, cx, cy, b1, b2, k1, k2, k3, k4, p1, p2 = (
        float(fields[name])
        for name in ["width", "height", "f", "cx", "cy", "b1", "b2", "k1", "k2", "k3", "k4", "p1", "p2"]
    )
    pixels = np.random.default_rng(0).uniform(0, (639, 479), (200, 2))
    x, y, _ = camera.rays(pixels).T
    if fisheye:
        x, y = np.array([x, y]) * np.arctan(np.hypot(x, y)) / np.hypot(x, y)
    r2 = x * x + y * y
    radial = 1 + k1 * r2 + k2 * r2**2 + k3 * r2**3 + k4 * r2**4
    x, y = x * radial + p1 * (r2 + 2 * x * x) + 2 * p2 * x * y, y * radial + p2 * (r2 + 2 * y * y) + 2 * p1 * x * y
    projected = np.column_stack([w / 2 + cx + x * (f + b1) + y * b2, h / 2 + cy + y * f])
    assert projected - 0.5 == pytest.approx(pixels, abs=0.01)


@pytest.mark.parametrize("name", FORMATS)
def test_without_scale_no_export_claims_metres(unscaled, tmp_path, caplog, name):
    said = export_dive(unscaled, name, tmp_path)
    assert "NOT metres" in caplog.text
    assert " mm" not in said
    for path in tmp_path.rglob("*"):
        if path.is_file() and path.suffix != ".jpg":
            assert not any(claim in path.read_bytes() for claim in (b"metres", b"_m,", b"(m)", b'"metric": true'))
        if path.suffix == ".tif" and shutil.which("gdalinfo"):
            assert "metre" not in json.dumps(gdalinfo(path).get("coordinateSystem"))


def test_a_piece_that_was_never_joined_is_only_exported_apart(tmp_path, caplog):
    dive = replace(DIVE, route=routes.line(3.0), baselines_m=())
    folder = dive_folder(tmp_path, dive, unjoined_from=10)
    main = colmap_model(folder, tmp_path / "main")
    assert frames_of(main) == list(range(10))
    assert f"--segment 1 ({len(dive) - 10} frames)" in caplog.text
    apart = colmap_model(folder, tmp_path / "apart", segment=1)
    assert frames_of(apart) == list(range(10, len(dive)))
    assert not set(main.points3D) & set(apart.points3D)
    assert export_dive(folder, "tum", tmp_path).startswith("10 poses")
    assert export_dive(folder, "ply", tmp_path).startswith("240 points")

    export_dive(folder, "geotiff", tmp_path)
    with tifffile.TiffFile(tmp_path / "mosaic.tif") as mosaic:
        painted_m2 = (
            np.count_nonzero(mosaic.asarray()[..., 3]) * mosaic.pages[0].tags["ModelPixelScaleTag"].value[0] ** 2
        )
    assert painted_m2 == pytest.approx(covered_m2(dive, np.arange(10)), rel=0.15)
    with pytest.raises(InputError, match="choose from 0, 1"):
        export_dive(folder, "tum", tmp_path / "none.tum", segment=2)


@pytest.mark.parametrize("name", FORMATS)
def test_an_export_is_replaced_only_when_asked(unscaled, tmp_path, name):
    export_dive(unscaled, name, tmp_path / "out")
    with pytest.raises(InputError, match="--overwrite"):
        export_dive(unscaled, name, tmp_path / "out")
    export_dive(unscaled, name, tmp_path / "out", overwrite=True)
    assert not list(tmp_path.rglob(".*"))


def test_overwriting_leaves_no_stale_picture_and_spares_what_is_not_ours(folder, tmp_path):
    export_dive(folder, "colmap", tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    model = colmap_model(folder, tmp_path, overlap=0.6, overwrite=True)
    assert len(list(tmp_path.glob("images/*/*"))) == model.num_reg_images() < len(DIVE)
    assert (tmp_path / "notes.txt").exists()
    (tmp_path / "holiday" / "images").mkdir(parents=True)
    (tmp_path / "link.tum").symlink_to(tmp_path / "notes.txt")
    for name, out, words in (
        ("tum", tmp_path / "link.tum", "not from an export"),
        ("colmap", tmp_path / "holiday", "not from an export"),
        ("metashape", tmp_path, "not from an export in this format"),
        ("tum", folder, "a dive's own files"),
        ("colmap", tmp_path / "notes.txt", "is a file"),
    ):
        with pytest.raises(InputError, match=words):
            export_dive(folder, name, out, overwrite=True)


def test_a_failed_export_leaves_the_earlier_one(folder, tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    export_dive(folder, "geotiff", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(geotiff, "_save", full_disk)
    with pytest.raises(InputError, match="No space"):
        export_dive(folder, "geotiff", tmp_path, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_dive_that_was_cut_short_still_gives_its_poses(folder, tmp_path, caplog):
    copy = shutil.copytree(folder, tmp_path / "dive", ignore=shutil.ignore_patterns("summary.json", "cloud.npz"))
    model = colmap_model(copy, tmp_path / "out")
    assert (model.num_reg_frames(), model.num_points3D()) == (len(DIVE), 0)
    assert "cut short" in caplog.text
    with pytest.raises(InputError, match="no points"):
        export_dive(copy, "ply", tmp_path)


@pytest.mark.parametrize(
    ("name", "overlap", "words"),
    [
        ("obj", None, "choose from colmap"),
        ("colmap", 80, "write 0.8"),
        ("colmap", np.nan, "between"),
        ("tum", 0.8, "none"),
    ],
)
def test_mistaken_options_are_refused(folder, tmp_path, name, overlap, words):
    with pytest.raises(InputError, match=words):
        export_dive(folder, name, tmp_path, overlap)


def test_the_command(folder, tmp_path):
    command = [sys.executable, "-m", "bathyscope", "export", folder, "--format", "colmap", "--out", tmp_path / "out"]
    first, again = (subprocess.run([*command, "--overlap", "0.8"], capture_output=True, text=True) for _ in range(2))
    assert (first.returncode, first.stderr) == (0, "")
    assert "reprojection error 0.00 px" in first.stdout
    assert (again.returncode, again.stderr.count("\n")) == (2, 1)
