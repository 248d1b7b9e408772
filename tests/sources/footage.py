"""Small footage of every kind, in which each picture's grey level says which one it is."""

import struct

import cv2
import numpy as np

from bathyscope.calibration import save_calibration
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import pose

SIZE = (64, 48)
LENS = Camera("pinhole", *SIZE, 60.0, 60.0, 31.5, 23.5)
RIG = Rig((LENS, Camera("pinhole", *SIZE, 60.0, 60.0, 31.5, 23.5, (), pose(np.eye(3), [0.1, 0, 0]))))
EPOCH_NS = 1_715_942_523 * 10**9  # 2024-05-17 10:42:03 UTC


def image(mark, size=SIZE):
    return np.full((size[1], size[0], 3), 10 * mark, np.uint8)


def marks(source):
    return [tuple(p and round(p.grey().mean() / 10) for p in frame.pictures) for frame in source]


def times_s(source, origin_ns=0):
    return [(frame.t_ns - origin_ns) / 1e9 for frame in source]


def encoded(pixels, suffix=".jpg", *options):
    return cv2.imencode(suffix, pixels, options)[1].tobytes()


def stills(folder, names, suffix=None):
    """`names` maps each file's name to its mark."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, mark in names.items():
        (folder / name).write_bytes(encoded(image(mark), suffix or (folder / name).suffix.lower()))
    return folder


def series(folder, pattern, numbers):
    return stills(folder, {pattern.format(number): number for number in numbers})


def with_exif(jpeg, taken, fraction=""):
    """A big-endian EXIF block: the first directory points to one that holds the time and its fraction."""
    tiff = b"MM\0*" + struct.pack(">I", 8) + struct.pack(">HHHIII", 1, 0x8769, 4, 1, 26, 0)
    tiff += (
        struct.pack(">HHHIIHHI4sI", 2, 0x9003, 2, 20, 56, 0x9291, 2, 4, fraction.encode(), 0) + taken.encode() + b"\0"
    )
    return jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(tiff) + 8) + b"Exif\0\0" + tiff + jpeg[2:]


def video(path, images, rate_hz=10, codec="FFV1"):
    height, width = images[0].shape[:2]
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*codec), rate_hz, (width, height), images[0].ndim == 3)
    for each in images:
        writer.write(each)
    writer.release()
    return path


def calibration(folder, rig=RIG):
    save_calibration(rig, folder / "calibration.yaml")
    return folder / "calibration.yaml"
