"""Where frames come from."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import cv2

from bathyscope.calibration import fit_to_pictures, load_calibration, rig_from_fov
from bathyscope.frames import FrameSet, Picture
from bathyscope.geometry.camera import Rig
from bathyscope.sources.source import Source
from bathyscope_common.errors import InputError
from bathyscope_common.text import read_text

__all__ = ["Source", "load_picture", "open_footage", "open_source"]


def _video(path):
    capture = cv2.VideoCapture(str(path))
    while (image := capture.read()[1]) is not None:
        yield Picture(round(capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6), image, f"{path}#{int(capture.get(1)) - 1}")


def load_picture(name: str, t_ns: int = 0) -> Picture | None:
    if "#" in name and not Path(name).exists():
        return next((p for p in _video(name.rpartition("#")[0]) if p.name == name), None)
    if not Path(name).is_file():
        return None
    data = Path(name).read_bytes()
    if data[:2] == b"\xff\xd8":
        return Picture(t_ns, data, name) if b"\xff\xd9" in data[-1000:] else None
    image = cv2.imread(name, cv2.IMREAD_ANYCOLOR)
    return None if image is None else Picture(t_ns, image, name)


def open_source(paths: Sequence[str | os.PathLike[str]], rate_hz: float | None = None, mono: bool = False) -> Source:
    places = [Path(path).absolute() for path in paths][: 1 if mono else 3]
    rig = None
    if places[0].is_file():
        size = next(_video(places[0])).content.shape[1::-1]
        return Source(lambda: (FrameSet(p.t_ns, (p,)) for p in _video(places[0])), None, (size,))
    if cameras := sorted(places[0].glob("mav0/cam[0-2]"))[: 1 if mono else 3]:
        rig = load_calibration(*(camera / "sensor.yaml" for camera in cameras))
        rows = [[r.split(",") for r in read_text(c / "data.csv").split("\n") if r[:1].isdigit()] for c in cameras]
        files = [[(int(t), c / "data" / name) for t, name in row] for c, row in zip(cameras, rows)]
    else:
        order = [sorted(p.iterdir(), key=lambda f: [int(n) for n in re.findall(r"\d+", f.name)]) for p in places]
        files = [[(round(n * 1e9 / (rate_hz or 1)), f) for n, f in enumerate(each)] for each in order]

    def read():
        for row in zip(*files):
            yield FrameSet(row[0][0], tuple(load_picture(str(f), t) for t, f in row))

    return Source(read, len(files[0]), tuple(p.grey().shape[::-1] for p in next(read()).pictures), rig)


def open_footage(paths, calibrations=(), rate_hz=None, mono=False, fov_deg=None) -> tuple[Source, Rig]:
    source = open_source(paths, rate_hz, mono or fov_deg is not None)
    if fov_deg is not None:
        return source, rig_from_fov(fov_deg, source.sizes[0])
    rig = load_calibration(*calibrations) if calibrations else source.rig
    if rig is None:
        raise InputError(f"{paths[0]} comes with no calibration; give one with --calibration")
    return source, fit_to_pictures(rig, source.sizes)
