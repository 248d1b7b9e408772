"""Seeded damage to sound files. A parser may read one or refuse it, and may do nothing else."""

import random
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from bathyscope.calibration import load_calibration
from bathyscope.calibration.words import rig_in_words
from bathyscope.sources import open_source
from bathyscope.sources.depth_log import read_depth_log
from bathyscope_common.errors import InputError
from tests.calibration import files
from tests.sources.footage import encoded, image, series, with_exif

ROUNDS = 100
_SPLICES = [*b",;:[]{}<>\"'#&*!-. \t\n\0\xff"]
_WORDS = b"0 -1 1e-320 1e308 9e999 nan 99999999999999999999 [] {} {a:1} [[1]] null 0,5 12:61 2024-13-45 data".split()

pytestmark = pytest.mark.filterwarnings("error")


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(data) + 1)
        lines, words = data.split(b"\n"), list(re.finditer(rb"[\w.+-]+|\[[^\[\]]*\]", data))
        line, word = rng.randrange(len(lines)), rng.choice(words).span() if words else (at, at)
        data = rng.choice(
            [
                data[:at],
                data[:at] + bytes([rng.choice(_SPLICES)]) + data[at:],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                data[:at] + data[at + rng.randrange(12) :],
                b"\n".join(lines[:line] + lines[line + 1 :]),
                b"\n".join([*lines[:line], rng.choice(lines), *lines[line:]]),
                *[data[: word[0]] + rng.choice(_WORDS) + data[word[1] :]] * 3,
            ]
        )
    return data


CALIBRATIONS = files.SAMPLES | {
    "kitti": {"calib.txt": files.KITTI},
    "metashape": {"a.xml": files.METASHAPE.replace("<k2>", "<k4>0.08</k4><k2>")},
    "own": {"a.yaml": (Path(files.__file__).parent / "version-1.yaml").read_text()},
}


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_calibrations(tmp_path, name):
    rng = random.Random(name)
    for _ in range(ROUNDS // 2):
        texts = dict(CALIBRATIONS[name])
        victim = rng.choice(list(texts))
        texts[victim] = damaged(texts[victim].encode(), rng)
        with suppress(InputError):
            rig = load_calibration(*files.write(tmp_path, texts))
            assert all(
                np.isfinite([*c.matrix.flat, *c.distortion, *c.first_from_camera.flat]).all() for c in rig.cameras
            )
            assert list(rig_in_words(rig))


@pytest.mark.parametrize(
    "text",
    [
        b"time_s,depth_m\n0.5,12.25\n1,12.5\n2,13\n",
        b'Dive 3\nDate;Time;"Depth (ft)"\n17.05.2024;10:42:03;1,5\n17.05.2024;10:42:04;2,5\n',
        b"2024-05-17T10:42:03+02:00 1\n2024-05-17T10:42:04.5Z 2\n",
    ],
    ids=["plain", "spreadsheet", "no header"],
)
def test_depth_logs(tmp_path, text):
    rng = random.Random(0)
    for _ in range(3 * ROUNDS):
        (tmp_path / "depth.csv").write_bytes(damaged(text, rng))
        with suppress(InputError):
            t_ns, depth_m = read_depth_log(tmp_path / "depth.csv")
            assert (t_ns[1:] > t_ns[:-1]).all() and np.isfinite(depth_m).all()


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("data.csv", b"#timestamp [ns],filename\n0,0.jpg\n500000000,1.jpg\n900000000,2.jpg\n"),
        ("times.txt", b"0.0\n1.5e-1\n0.3\n"),
        ("0.jpg", with_exif(encoded(image(1)), "2024:05:17 10:42:03", "25")),
        ("0.jpg", encoded(image(1), ".png")),
        ("0.jpg", encoded(image(1, (8, 6)), ".tif")),
    ],
    ids=["data.csv", "times.txt", "JPEG", "PNG", "TIFF"],
)
def test_folders(tmp_path, name, data):
    rng = random.Random(0)
    series(tmp_path, "{}.jpg", range(3))
    for _ in range(ROUNDS):
        (tmp_path / name).write_bytes(damaged(data, rng))
        with suppress(InputError):
            frames = list(open_source([tmp_path]))
            assert [frame.t_ns for frame in frames] == sorted({frame.t_ns for frame in frames})
            assert all(frame.pictures[0] or frame.faults for frame in frames)
