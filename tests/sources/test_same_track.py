"""How a dive was stored must not change its track."""

import cv2
import numpy as np

from bathyscope.simulation.dive import SimulatedDive
from tests.calibration.command import bathyscope
from tests.sources.bags import info, raw, write_bag
from tests.sources.footage import calibration, video


def test_folders_lossless_video_and_a_bag_give_the_same_track(tmp_path):
    dive = SimulatedDive(size=(320, 240), seconds=2.4, rate_hz=5)
    cameras = list(zip(*([picture.colour() for picture in frame.pictures] for frame in dive.frames()), strict=True))
    given = "--calibration", calibration(tmp_path, dive.rig)
    messages = []
    for side, camera, images in zip(("left", "right"), dive.rig.cameras, cameras, strict=True):
        (tmp_path / side).mkdir()
        video(tmp_path / f"{side}.mkv", images, dive.rate_hz)
        messages.append((f"/{side}/camera_info", 0, info(camera)))
        for number, (t_ns, image) in enumerate(zip(dive.t_ns, images, strict=True)):
            cv2.imwrite(tmp_path / side / f"{number}.png", image)
            messages.append((f"/{side}/image_raw", t_ns, raw(image)))
    video(tmp_path / "both.mkv", [np.hstack(pair) for pair in zip(*cameras, strict=True)], dive.rate_hz)
    inputs = {
        "folders": (tmp_path / "left", tmp_path / "right", "--rate", dive.rate_hz, *given),
        "videos": (tmp_path / "left.mkv", tmp_path / "right.mkv", *given),
        "side by side": (tmp_path / "both.mkv", *given),
        "bag": (write_bag(tmp_path / "dive.bag", messages),),  # with its own calibration
        "dive folder": (tmp_path / "side by side",),
    }
    tracks = {}
    for name, arguments in inputs.items():
        bathyscope("run", *arguments, "--out", tmp_path / name)
        tracks[name] = np.loadtxt(tmp_path / name / "trajectory.tum")
        np.testing.assert_allclose(tracks[name], tracks["folders"], atol=1e-6, err_msg=name)
    assert np.abs(tracks["folders"][:, 1:4] - dive.world_from_camera[:, :3, 3]).max() < 0.02
