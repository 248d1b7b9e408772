import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest

from bathyscope.sources import bag_topics, load_picture, open_footage, open_source
from bathyscope_common.errors import InputError
from tests.calibration import files
from tests.sources.bags import KINDS, compressed, info, raw, write_bag
from tests.sources.footage import EPOCH_NS, LENS, RIG, SIZE, encoded, image, marks, times_s

COLOUR = np.full((48, 64, 3), (40, 120, 200), np.uint8)


def stream(topic, numbers, offset=0, late_ns=0):
    return [(topic, EPOCH_NS + n * 10**8 + late_ns, raw(image(n + offset))) for n in numbers]


def stereo(numbers=range(3)):
    infos = [
        (f"/{side}/camera_info", EPOCH_NS + numbers[0] * 10**8, info(c))
        for side, c in zip(("left", "right"), RIG.cameras, strict=True)
    ]
    return infos + stream("/left/image_raw", numbers) + stream("/right/image_raw", numbers, 10, late_ns=1000)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stereo_bag_with_its_camera_info(tmp_path, kind):
    clutter = stream("/depth/image_raw", range(3)) + stream("/left/image_rect", range(3), 5) + stream("/pilot", [0])
    path = write_bag(tmp_path / kind, stereo() + clutter + stream("/left/image_raw", [3]))
    for given in [path, *path.glob("*.mcap"), *path.glob("*.db3")]:
        source, rig = open_footage([given])
        assert marks(source) == [(0, 10), (1, 11), (2, 12), (3, None)]
        assert (source.sizes, times_s(source, EPOCH_NS)) == ((SIZE, SIZE), [0, 0.1, 0.2, 0.3])
        files.assert_same(rig, RIG)
        assert (load_picture(list(source)[1].pictures[1].name).content == image(11)).all()


def test_topics_by_name_and_a_camchain_that_has_them_in_another_order(tmp_path):
    path = write_bag(tmp_path / "dive.bag", stereo())
    named = [f"{path}:/right/image_raw", f"{path}:left/image_raw"]
    source, rig = open_footage(named)
    assert (marks(source)[0], rig.cameras[1].first_from_camera[0, 3]) == ((10, 0), pytest.approx(-0.1))
    text = files.KALIBR.replace("cam0:", "cam0:\n  rostopic: /right/image_raw") + "  rostopic: /left/image_raw\n"
    camchain = files.write(tmp_path, {"camchain.yaml": text})
    with pytest.raises(InputError, match=r"name them in order, as .*bag:/right/image_raw .*bag:/left/image_raw"):
        open_footage([path], camchain)
    assert open_footage(named, camchain)[0].cameras == 2
    with pytest.raises(InputError, match="its pictures are on /left/image_raw, /right/image_raw"):
        open_source([f"{path}:/top"])


def test_a_split_recording_is_joined_and_a_bag_for_each_camera_is_not(tmp_path):
    parts = write_bag(tmp_path / "1.bag", stereo(range(2, 4))), write_bag(tmp_path / "0.bag", stereo(range(2)))
    assert marks(open_source(parts)) == [(n, 10 + n) for n in range(4)]
    each = [write_bag(tmp_path / f"pi{n}.bag", stream("/image", range(3), 10 * n)) for n in range(2)]
    assert marks(open_source(each)) == [(n, 10 + n) for n in range(3)]


def bayer_rggb():
    return np.tile(np.array([[200, 120], [120, 40]], np.uint8), (24, 32))


@pytest.mark.parametrize(
    "message",
    [
        raw(COLOUR[..., ::-1], "rgb8", padding=8),
        raw(cv2.cvtColor(COLOUR, cv2.COLOR_BGR2BGRA), "bgra8"),
        raw((COLOUR.astype(np.uint16) * 16).astype(">u2"), "bgr16"),
        raw(bayer_rggb(), "bayer_rggb8"),
        raw(np.tile(np.array([[[82, 132], [169, 132]]], np.uint8), (48, 32, 1)), "yuv422"),
        compressed(encoded(COLOUR), "rgb8; jpeg compressed bgr8"),
        compressed(encoded(bayer_rggb(), ".png"), "bayer_rggb8; png compressed "),
    ],
    ids=lambda message: message[1].get("encoding") or message[1]["format"],
)
def test_encodings(tmp_path, message):
    (frame,) = open_source([write_bag(tmp_path / "dive.bag", [("/camera/image", EPOCH_NS, message)])])
    assert np.abs(frame.pictures[0].colour().astype(int) - COLOUR).max() <= 3


def test_rectified_pictures_take_the_projection_for_their_lens(tmp_path):
    kind, fields = info(replace(LENS, distortion=(-0.2, 0, 0, 0, 0)))
    fields["p"][[0, 5]] = 55
    messages = [("/camera/camera_info", EPOCH_NS, (kind, fields)), *stream("/camera/image_rect_color", [0])]
    camera = open_source([write_bag(tmp_path / "dive.bag", messages)]).rig.cameras[0]
    assert (camera.fx, camera.distortion) == (55, ())


def test_a_bad_message_is_skipped_and_a_repeated_stamp_left_out(tmp_path, caplog):
    jpeg = encoded(image(1))
    sent = [(0, jpeg), (1, jpeg[:-10]), (2, jpeg), (2, jpeg), (3, jpeg)]
    path = write_bag(tmp_path / "dive.bag", [("/image", EPOCH_NS + n * 10**8, compressed(data)) for n, data in sent])
    assert marks(open_source([path])) == [(1,), (None,), (1,), (1,)]
    assert "time stands still" in caplog.text


def test_a_stamp_of_zero_is_a_simulators_start_or_no_stamp_at_all(tmp_path):
    simulated = [("/image", n * 10**8, raw(image(n))) for n in range(3)]
    assert times_s(open_source([write_bag(tmp_path / "sim.bag", simulated, EPOCH_NS)])) == [0, 0.1, 0.2]
    unstamped = [write_bag(tmp_path / f"{n}.bag", simulated[:1], EPOCH_NS + n * 10**9) for n in range(2)]
    assert times_s(open_source(unstamped), EPOCH_NS) == [0, 1]


def test_refusals(tmp_path, monkeypatch):
    blank = [("/camera_info", EPOCH_NS, info(replace(LENS, fx=0, fy=0))), *stream("/image_raw", [0])]
    bags = {
        "/camera_info: the focal length is 0": blank,
        "no Image or CompressedImage topic": blank[:1],
        "'32FC1', which is not supported": [("/image", EPOCH_NS, raw(np.zeros((4, 4), np.float32), "32FC1"))],
        "too many cameras": [message for name in "abcd" for message in stream(f"/{name}/image_raw", [0])],
    }
    for number, (cause, messages) in enumerate(bags.items()):
        with pytest.raises(InputError, match=cause):
            open_footage([write_bag(tmp_path / f"{number}.bag", messages)])
    (tmp_path / "cut.bag").write_bytes((tmp_path / "0.bag").read_bytes()[:6000])
    with pytest.raises(InputError, match="rosbag reindex"):
        open_source([tmp_path / "cut.bag"])
    monkeypatch.setattr(bag_topics, "MAX_MESSAGE_BYTES", 5000)
    with pytest.raises(InputError, match="over the limit"):
        open_source([tmp_path / "0.bag"])
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(InputError, match=r"bathyscope\[bags\]"):
        open_source([tmp_path / "0.bag"])
