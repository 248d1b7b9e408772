"""Real agent processes that replay small numbered pictures, so that a wrong pairing shows in the pixels."""

import time
from itertools import groupby, pairwise
from pathlib import Path

import cv2
import numpy as np

from bathyscope.simulation.rig import SimulatedRig
from bathyscope.sources.live.stores import read_cameras
from bathyscope_common import store
from tests.common.examples import eventually

RECOVERY_S = 3.0


def bench_rig(folder, *cameras, **tables):
    (folder / "pictures").mkdir(parents=True)
    grain = np.random.default_rng(0).integers(0, 9, (240, 320), np.uint8)
    for number in range(40):
        cv2.imwrite(str(folder / f"pictures/{number}.png"), grain + 6 * number)
    cameras = [{"replay": "pictures", **camera} for camera in cameras or ({"name": "left"}, {"name": "right"})]
    tables = {"capture": {"rate_hz": 10}, "stream": {"max_width_px": 160}, "storage": {"warn_minutes": 0}} | tables
    return SimulatedRig(folder, cameras, **tables)


def number_of(picture):
    return round((picture.grey().mean() - 4) / 6)


def is_whole(frame):
    """Also checks that the pictures are of one instant."""
    if not all(frame.pictures):
        return False
    assert len(set(map(number_of, frame.pictures))) == 1
    return True


def next_set(link, wanted=is_whole):
    """The first such set that is exposed from now on."""
    since_ns = link.now_ns()
    return eventually(lambda: (frame := link.take(0.1)) and frame.t_ns > since_ns and wanted(frame) and frame)


def start_recording(link, dive):
    next_set(link)
    link.record_to(dive / "recording")
    link.command(recording=True)
    eventually(lambda: all(report.status.stored > 3 for report in link.status()))


def assert_recovers(link):
    started_s = time.monotonic()
    assert next_set(link).kept
    assert time.monotonic() - started_s < RECOVERY_S
    for _ in range(3):
        next_set(link)


def card(rig, name):
    """Its entries by path. Every one must be sound."""
    (camera,) = read_cameras((rig.folder / "cards" / name).glob(f"*/{store.INDEXES}")).values()
    assert all(entry.matches(store.read_picture(Path(path))) for path, entry in camera.frames.items())
    return camera.frames


def assert_nothing_lost(rig, dive):
    """Each run of each agent stored without a break, and all that the surface was sent is on a card."""
    for name in (camera.name for camera in rig.file.camera):
        frames = card(rig, name)
        for _, run in groupby((entry.info for entry in frames.values()), lambda info: info.run):
            assert all(b.number == a.number + 1 and b.t_ns - a.t_ns < 250e6 for a, b in pairwise(run))
        received = {path.name for path in (dive / "recording" / name).glob("*/*.jpg") if "take-0000" not in str(path)}
        assert received and received <= {Path(path).name for path in frames}
