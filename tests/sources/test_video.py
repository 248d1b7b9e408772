import os
import re
import sys
import tracemalloc
from itertools import islice

import numpy as np
import pytest

from bathyscope.sources import load_picture, open_footage, open_source
from bathyscope_common.errors import InputError
from tests.outside import outside_data
from tests.sources.footage import SIZE, calibration, encoded, image, marks, times_s, video


def moving(count):
    ground = np.kron(np.random.default_rng(0).integers(0, 255, (12, count + 16, 3)), np.ones((4, 4, 1)))
    return [ground[:, n : n + 64].astype(np.uint8) for n in range(count)]


def test_one_video_for_each_camera_of_unequal_length_and_any_name(tmp_path):
    left = video(tmp_path / "bâbord 100%d.mkv", [image(n) for n in range(4)])
    right = video(tmp_path / "b.avi", [image(10 + n) for n in range(3)]).rename(tmp_path / "tribord.DAT")
    source = open_source([left, right])
    assert marks(source) == [(0, 10), (1, 11), (2, 12), (3, None)]
    assert (source.count, source.sizes, times_s(source)) == (4, (SIZE, SIZE), [0, 0.1, 0.2, 0.3])
    assert times_s(open_source([left, right], rate_hz=2)) == [0, 0.5, 1, 1.5]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_name_in_a_legacy_code_page(tmp_path):
    path = video(tmp_path / "a.mkv", [image(1), image(2)]).rename(tmp_path / os.fsdecode(b"\xe9pave.mkv"))
    assert marks(open_source([path])) == [(1,), (2,)]


def test_videos_at_different_rates_pair_by_time(tmp_path):
    video(tmp_path / "left.mkv", [image(n) for n in range(4)], 10)
    video(tmp_path / "right.mkv", [image(n) for n in (0, 2)], 5)
    assert marks(open_source([tmp_path])) == [(0, 0), (1, None), (2, 2), (3, None)]


def test_side_by_side_is_known_by_the_calibration(tmp_path):
    path = video(tmp_path / "both.mkv", [np.hstack([image(n), image(10 + n)]) for n in range(2)])
    source, rig = open_footage([path], [calibration(tmp_path)])
    assert (marks(source), source.sizes, rig.baselines_m) == ([(0, 10), (1, 11)], (SIZE, SIZE), [0.1])
    assert (load_picture(list(source)[1].pictures[1].name).colour() == image(11)).all()
    assert marks(open_footage([path], [calibration(tmp_path)], mono=True)[0]) == [(0,), (1,)]


def test_a_long_video_is_streamed(tmp_path):
    path = video(tmp_path / "long.avi", [image(1, (320, 240))] * 200, codec="MJPG")
    tracemalloc.start()
    assert sum(1 for _ in open_source([path])) == 200
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 320 * 240 * 3


def test_any_frame_is_found_again_by_its_name(tmp_path):
    pictures = [frame.pictures[0] for frame in open_source([video(tmp_path / "a.mp4", moving(700), 29.97, "mp4v")])]
    for number in 5, 6, 650, 651, 699, 333, 0:
        assert (load_picture(pictures[number].name).content == pictures[number].content).all()
    assert load_picture(f"{tmp_path / 'a.mp4'}#700") is None


def test_a_video_that_is_cut_short_gives_what_it_has_or_says_why_not(tmp_path, caplog):
    for name, codec in ("a.avi", "MJPG"), ("a.mp4", "mp4v"):
        data = video(tmp_path / name, moving(40), codec=codec).read_bytes()
        (tmp_path / name).write_bytes(data[: len(data) // 2])
    *whole, last = open_source([tmp_path / "a.avi"])
    assert 10 < len(whole) < 25 and all(frame.pictures[0] for frame in whole) and "damaged" in last.faults[0]
    assert "cut short" in caplog.text
    with pytest.raises(InputError, match="not closed by its recorder"):
        open_source([tmp_path / "a.mp4"])


def test_frames_built_on_a_damaged_one_are_skipped_until_the_next_key_frame(tmp_path):
    path = video(tmp_path / "a.mp4", moving(60), codec="mp4v")
    sound = {frame.t_ns: frame.pictures[0].content for frame in open_source([path])}
    data = bytearray(path.read_bytes())
    starts = [found.start() for found in re.finditer(b"\0\0\x01\xb6", data)]  # of the frames
    data[starts[27] : starts[29]] = b"\xff" * (starts[29] - starts[27])
    path.write_bytes(data)
    frames = list(open_source([path]))
    assert any(frame.faults for frame in frames) and frames[-1].pictures[0]
    assert all((frame.pictures[0].content == sound[frame.t_ns]).all() for frame in frames if frame.pictures[0])


def test_a_bare_stream_asks_for_its_rate(tmp_path, caplog):
    (tmp_path / "pi.mjpeg").write_bytes(b"".join(encoded(image(n)) for n in range(3)))
    assert marks(open_source([tmp_path / "pi.mjpeg"])) == [(0,), (1,), (2,)]
    assert "--rate" in caplog.text


def test_a_playlist_is_not_followed(tmp_path):
    video(tmp_path / "a.avi", [image(1)] * 3)
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile a.avi\n")
    with pytest.raises(InputError, match="is not a video"):
        open_source([tmp_path / "list.mp4"])


def test_shuffled_stamps_are_put_in_order():
    frames = list(islice(open_source([outside_data("aqualoc/aqualoc_snippet.mp4")]), 12))
    assert times_s(frames) == pytest.approx(np.arange(12) / 20)
    assert (load_picture(frames[3].pictures[0].name).content == frames[3].pictures[0].content).all()
