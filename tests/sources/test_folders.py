import json
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
import tifffile

from bathyscope.sources import load_picture, open_footage, open_source
from bathyscope_common.errors import InputError
from tests.calibration import files
from tests.sources.footage import (
    EPOCH_NS,
    LENS,
    RIG,
    SIZE,
    calibration,
    encoded,
    image,
    marks,
    series,
    stills,
    times_s,
    with_exif,
)

NOISE = np.random.default_rng(0).integers(0, 255, (96, 128, 3), np.uint8)


def euroc(root, cameras=2, times_ns=(0, 10**8, 25 * 10**7)):
    for number in range(cameras):
        folder = root / "mav0" / f"cam{number}"
        stills(folder / "data", {f"{EPOCH_NS + t_ns}.png": n for n, t_ns in enumerate(times_ns)})
        rows = "".join(f"{EPOCH_NS + t_ns},{EPOCH_NS + t_ns}.png\n" for t_ns in times_ns)
        (folder / "data.csv").write_text(f"#timestamp [ns],filename\n{rows}")
        mounting = np.eye(4)
        mounting[0, 3] = 0.1 * number
        (folder / "sensor.yaml").write_text(files.sensor(replace(LENS, first_from_camera=mounting)))
    return root


def test_a_folder_as_people_keep_it(tmp_path, caplog):
    folder = stills(tmp_path / "Plongée n°2 #1", {"IMG_2.JPG": 2, "img_10.jpeg": 10, "IMG_1.tif": 1, "IMG_4.bmp": 4})
    stills(folder, {"IMG_3.jpg": 3, "IMG_5": 5, "IMG_2 (1).JPG": 20, "overview.png": 21, "IMG_2.dng": 22}, ".png")
    for inner in "top", "data":
        stills(folder / inner, {"IMG_6.jpg": 23})
    for name in "._IMG_1.tif", ".DS_Store", "Thumbs.db", "notes.txt":
        (folder / name).write_bytes(b"\0\x05\x16\x07")
    source = open_source([folder])
    assert marks(source) == [(1,), (2,), (3,), (4,), (5,), (10,)]
    assert (source.count, source.sizes, times_s(source)) == (6, (SIZE,), [0, 1, 2, 3, 4, 5])
    assert "IMG_2 (1).JPG, overview.png" in caplog.text
    assert all((load_picture(f.pictures[0].name).grey() == f.pictures[0].grey()).all() for f in source)


def test_a_series_that_windows_renamed_is_not_copies(tmp_path):
    assert len(marks(open_source([stills(tmp_path, {"dive (1).jpg": 1, "dive (2).jpg": 2, "dive (10).jpg": 3})]))) == 3


def test_a_jpeg_is_handed_on_undecoded(tmp_path, monkeypatch):
    series(tmp_path, "{}.jpg", range(3))
    monkeypatch.delattr(cv2, "imdecode")
    assert [frame.pictures[0].content for frame in open_source([tmp_path])][1] == (tmp_path / "1.jpg").read_bytes()


@pytest.mark.parametrize(
    ("left", "right", "pairs"),
    [
        ([1, 2, 3, 4], [1, 3, 4], [(1, 1), (2, None), (3, 3), (4, 4)]),
        ([2, 3, 4], [1, 2, 3, 4, 5], [(None, 1), (2, 2), (3, 3), (4, 4), (None, 5)]),
        ([1, 2, 4, 5], [1, 3, 4, 5], [(1, 1), (2, None), (None, 3), (4, 4), (5, 5)]),
        ([0, 1, 2, 3], [1, 2, 3, 4], [(0, 1), (1, 2), (2, 3), (3, 4)]),
        ([1, 2, 3, 4], [11, 13, 14], [(1, 11), (2, None), (3, 13), (4, 14)]),
    ],
)
def test_pictures_pair_by_number(tmp_path, left, right, pairs):
    folders = series(tmp_path / "a", "Run1_{}_cam1.jpg", left), series(tmp_path / "b", "Run1_{:03}_cam2.png", right)
    source = open_source(folders, rate_hz=4)
    assert marks(source) == pairs
    assert [len(frame.faults) for frame in source] == [pair.count(None) for pair in pairs]
    assert times_s(source) == [n / 4 for n in range(len(pairs))]


@pytest.mark.parametrize(
    "patterns",
    [
        ("left{:02}", "right{:02}"),
        ("{}_L", "{}_R"),
        ("imgLeft{}", "imgRight{}"),
        ("cam0_{}", "cam1_{}"),
        ("L{}", "R{}"),
    ],
)
def test_both_cameras_in_one_folder(tmp_path, patterns):
    series(tmp_path, patterns[0] + ".jpg", [1, 2, 10])
    series(tmp_path, patterns[1] + ".jpg", [1, 2, 3, 10])
    assert marks(open_source([tmp_path])) == [(1, 1), (2, 2), (None, 3), (10, 10)]
    assert marks(open_source([tmp_path], mono=True)) == [(1,), (2,), (10,)]


@pytest.mark.parametrize(
    "names",
    [
        ["1715942523000000000", "1715942523500000000", "1715942525250000000"],
        ["frame_1715942523000", "frame_1715942523500", "frame_1715942525250"],
        ["1715942523.0", "1715942523.5", "1715942525.25"],
        ["20240517_104203_000", "20240517_104203_500", "20240517_104205_250"],
        ["rov 2024-05-17T10-42-03.000Z", "rov 2024-05-17T10-42-03.500Z", "rov 2024-05-17T10-42-05.250Z"],
    ],
)
def test_time_in_names(tmp_path, names):
    stills(tmp_path, {f"{name}.png": n for n, name in enumerate(names)})
    assert times_s(open_source([tmp_path]), EPOCH_NS) == [0, 0.5, 2.25]
    assert times_s(open_source([tmp_path], rate_hz=2)) == [0, 0.5, 1]


@pytest.mark.parametrize("pattern", ["dive_20240517_104203_{:03}.png", "20240517_104203_{:04}.png", "{:010}.png"])
def test_a_counter_is_not_a_time(tmp_path, pattern):
    assert times_s(open_source([series(tmp_path, pattern, range(3))])) == [0, 1, 2]


def test_cameras_that_fire_a_little_apart_pair_by_time_and_keep_their_own(tmp_path):
    for side, late_ms, numbers in ("a", 0, [0, 1, 3, 4]), ("b", 7, [0, 2, 3, 4]):
        stills(tmp_path / side, {f"{EPOCH_NS // 10**6 + 200 * n + late_ms}.jpg": n for n in numbers})
    source = open_source([tmp_path / "a", tmp_path / "b"])
    assert marks(source) == [(0, 0), (1, None), (None, 2), (3, 3), (4, 4)]
    assert [picture.t_ns - EPOCH_NS for picture in next(iter(source)).pictures] == [0, 7_000_000]


def test_time_in_exif_orders_a_counter_that_rolls_over_and_outlives_a_damaged_file(tmp_path):
    for n, (name, second, fraction) in enumerate([(9998, 3, "0"), (9999, 4, "25"), (1, 6, ""), (3, 8, "5")]):
        (tmp_path / f"DSC{name:04}.JPG").write_bytes(
            with_exif(encoded(image(n)), f"2024:05:17 10:42:0{second}", fraction)
        )
    (tmp_path / "DSC0002.JPG").write_bytes(b"")
    source = open_source([tmp_path])
    assert marks(source) == [(0,), (1,), (2,), (None,), (3,)]
    assert times_s(source, EPOCH_NS) == [0, 1.25, 3, 4.25, 5.5]


def test_whole_seconds_are_shared_out_and_the_second_cameras_clock_is_not_trusted(tmp_path):
    for side, first, ahead_s in ("a", 100, 0), ("b", 700, 1):
        (tmp_path / side).mkdir()
        for n in range(4):
            taken = f"2024:05:17 10:42:0{3 + ahead_s + n // 2}"
            (tmp_path / side / f"G{first + n}.JPG").write_bytes(with_exif(encoded(image(n)), taken))
    source = open_source([tmp_path / "a", tmp_path / "b"])
    assert (marks(source), times_s(source, EPOCH_NS)) == ([(n, n) for n in range(4)], [0, 0.5, 1, 1.5])
    assert all(frame.pictures[1].t_ns == frame.t_ns for frame in source)


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda _: b"", "is empty"),
        (lambda _: b"<html>not found</html>", "is not a picture"),
        (lambda jpeg: jpeg[: len(jpeg) // 2], "cut short"),
        (lambda jpeg: with_exif(jpeg, "a thumbnail's \xff\xd9")[:-9], "cut short"),
        (lambda jpeg: jpeg[:3000] + bytes(1024) + jpeg[4024:], "blank stretch"),
        (lambda jpeg: jpeg[:3000] + NOISE.tobytes()[:4096].replace(b"\xfe", b"\xff") + jpeg[7096:], "damaged"),
        (lambda _: encoded(NOISE, ".png")[:-500], "cut short"),
        (lambda _: encoded(NOISE, ".tif")[:-500], "cut short"),
        (lambda _: encoded(NOISE[:40]), "camera's others are 128 x 96"),
        (lambda _: encoded(NOISE, ".png")[:16] + struct.pack(">II", 60_000, 60_000), "limit of 120 megapixels"),
    ],
)
def test_a_bad_picture_is_reported_and_keeps_its_place(tmp_path, damage, fault):
    jpeg = encoded(NOISE)
    for number, data in enumerate([damage(jpeg), jpeg, jpeg]):
        (tmp_path / f"{number}.jpg").write_bytes(data)
    first, *others = open_source([tmp_path])
    assert first.pictures == (None,) and "0.jpg" in first.faults[0] and fault in first.faults[0]
    assert [(frame.t_ns, frame.faults) for frame in others] == [(10**9, ()), (2 * 10**9, ())]


@pytest.mark.parametrize(
    "jpeg",
    [
        encoded(NOISE, ".jpg", cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
        encoded(NOISE, ".jpg", cv2.IMWRITE_JPEG_RST_INTERVAL, 2),
        encoded(NOISE) + bytes(5000) + encoded(NOISE[:8, :8])[:-20],
        encoded(np.zeros((1200, 1600, 3), np.uint8), ".jpg", cv2.IMWRITE_JPEG_OPTIMIZE, 1),
    ],
    ids=["progressive", "restart markers", "a trailer", "black, coded as zeros"],
)
def test_an_unusual_jpeg_is_not_taken_for_a_damaged_one(tmp_path, jpeg):
    (tmp_path / "1.jpg").write_bytes(jpeg)
    assert next(iter(open_source([tmp_path]))).pictures[0].content == jpeg


@pytest.mark.parametrize(("suffix", "white"), [(".png", 65535), (".png", 4095), (".tif", 1023), (".tif", 1.0)])
def test_deep_pictures_share_one_scale(tmp_path, suffix, white):
    for number, level in enumerate([20, 250, 100]):
        pixels = np.full((48, 64), level / 255 * white).astype(np.float32 if white == 1 else np.uint16)
        path = tmp_path / f"{number}{suffix}"
        tifffile.imwrite(path, pixels, bigtiff=white == 1, byteorder=">") if suffix == ".tif" else cv2.imwrite(
            path, pixels
        )
    assert marks(open_source([tmp_path])) == [(2,), (25,), (10,)]
    assert load_picture(str(tmp_path / f"0{suffix}")).grey().max() == 20


@pytest.mark.parametrize("cameras", [1, 2, 3])
def test_euroc(tmp_path, cameras):
    source, rig = open_footage([euroc(tmp_path, cameras)])
    assert marks(source) == [(n,) * cameras for n in range(3)]
    assert times_s(source, EPOCH_NS) == [0, 0.1, 0.25]
    assert rig.baselines_m == pytest.approx([0.1, 0.2][: cameras - 1])
    assert len(open_footage([tmp_path / "mav0"], mono=True)[1].cameras) == 1


def test_euroc_camera_by_camera_with_pictures_missing_or_converted(tmp_path):
    first, second = (euroc(tmp_path) / "mav0" / name for name in ("cam0", "cam1"))
    (second / "data" / f"{EPOCH_NS}.png").unlink()
    (first / "data" / f"{EPOCH_NS}.png").rename(first / "data" / f"{EPOCH_NS}.jpg")
    source, rig = open_footage([second, first / "data"])
    assert marks(source) == [(None, 0), (1, 1), (2, 2)]
    assert "is missing" in next(iter(source)).faults[0]
    assert rig.cameras[1].first_from_camera[0, 3] == pytest.approx(-0.1)


def test_euroc_with_a_dead_camera(tmp_path, caplog):
    for path in (euroc(tmp_path) / "mav0/cam1/data").iterdir():
        path.unlink()
    source, rig = open_footage([tmp_path])
    assert (marks(source)[0], source.sizes, rig.cameras[1].size) == ((0, None), (SIZE, None), SIZE)
    assert "no picture in" in caplog.text


def test_euroc_times_that_a_spreadsheet_rounded_are_taken_from_the_names(tmp_path):
    table = euroc(tmp_path, 1) / "mav0/cam0/data.csv"
    table.write_text("".join(f"1,71594E+18;{line.split(',')[1]}\n" for line in table.read_text().splitlines()[1:]))
    assert times_s(open_source([tmp_path]), EPOCH_NS) == [0, 0.1, 0.25]


def test_a_faulty_calibration_in_a_dataset_matters_only_if_no_other_is_given(tmp_path):
    (euroc(tmp_path) / "mav0/cam1/sensor.yaml").write_text("sensor_type: camera\n")
    with pytest.raises(InputError, match=r"sensor\.yaml"):
        open_footage([tmp_path])
    assert open_footage([tmp_path], [calibration(tmp_path)])[1].baselines_m == [0.1]


@pytest.mark.parametrize(("cameras", "baseline_m"), [((0, 1, 2, 3), 0.54), ((2, 3), 0.53)])
def test_kitti_with_the_grey_or_the_colour_pair(tmp_path, cameras, baseline_m):
    for camera in cameras:
        (tmp_path / f"image_{camera}").mkdir()
        for n in 0, 1, 3:
            cv2.imwrite(tmp_path / f"image_{camera}/{n:06}.png", image(n, (1200, 360)))
    (tmp_path / "times.txt").write_text("0.000000e+00\n1.040000e-01\n2.070000e-01\n3.110000e-01\n")
    (tmp_path / "calib.txt").write_text(files.KITTI)
    pair = [tmp_path / f"image_{camera}" for camera in cameras[:2]]
    for source, rig in open_footage([tmp_path]), open_footage(pair, [tmp_path / "calib.txt"]):
        assert times_s(source) == [0, 0.104, 0.311]
        assert rig.baselines_m == pytest.approx([baseline_m])


def test_a_dive_folder_stands_for_its_footage_calibration_and_settings(tmp_path):
    folders = [str(series(tmp_path / side, "{}.jpg", range(2))) for side in "ab"]
    (dive := tmp_path / "dive").mkdir()
    calibration(dive)
    inputs = {"format_version": 1, "inputs": folders, "rate_hz": 4.0, "mono": False}
    (dive / "inputs.json").write_text(json.dumps(inputs))
    (dive / "settings.json").write_text('{"format_version": 1, "settings": {"readout_ms": 23.0}}')
    source, rig = open_footage([dive])
    assert (times_s(source), source.settings, rig.baselines_m) == ([0, 0.25], {"readout_ms": 23}, [0.1])
    assert times_s(open_source([dive], rate_hz=1)) == [0, 1]
    for change, cause in ({"format_version": 2}, "upgrade"), ({"inputs": ["gone"]}, "gone does not exist"):
        (dive / "inputs.json").write_text(json.dumps(inputs | change))
        with pytest.raises(InputError, match=cause):
            open_source([dive])


def test_one_input_is_mono_and_a_field_of_view_can_stand_in(tmp_path, caplog):
    folder = series(tmp_path / "a", "{}.jpg", range(2))
    assert len(open_footage([folder], [calibration(tmp_path)])[1].cameras) == 1
    assert "taken to be the first" in caplog.text
    assert open_footage([folder], fov_deg=90)[1].cameras[0].fx == pytest.approx(32)


def test_mistakes_are_named(tmp_path):
    folder, file = series(tmp_path / "a", "{}.jpg", range(2)), calibration(tmp_path, RIG.first_only())
    other = series(tmp_path / "b", "{}.jpg", range(2))
    (tmp_path / "empty").mkdir()
    mistakes = {
        "does not exist": ([tmp_path / "none"], [file]),
        "holds no pictures": ([folder, tmp_path / "empty"], [file]),
        "given twice": ([folder, folder], [file]),
        "single picture": ([folder / "0.jpg"], [file]),
        "goes after --calibration": ([folder, file], []),
        "comes with no calibration": ([folder], []),
        "calibration.yaml: the footage has 2 cameras": ([folder, other], [file]),
        "--rate 0": ([folder], [file], 0),
        "one or the other": ([folder], [file], None, False, 60),
    }
    for cause, arguments in mistakes.items():
        with pytest.raises(InputError, match=cause):
            open_footage(*arguments)
    assert load_picture(str(tmp_path / "none.jpg")) is None
