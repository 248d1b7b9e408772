"""The formats of one file, all in the world's frame: TUM and KITTI trajectories, and a PLY of the landmarks."""

import logging
from pathlib import Path

import numpy as np

from bathyscope.exports.submap import ExportedSubmap
from bathyscope.geometry.poses import invert
from bathyscope.storage.geometry import ply_bytes, tum_text
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)


def write_tum(submap: ExportedSubmap, folder: Path) -> str:
    rows = tum_text(np.array([frame.t_ns for frame in submap.frames]), submap.world_from_camera)
    (folder / "trajectory.tum").write_text(("" if submap.metric else "# no scale\n") + rows)
    return f"{len(submap.frames)} poses"


def write_kitti(submap: ExportedSubmap, folder: Path) -> str:
    if absent := len(submap.dive.frames) - len(submap.frames):
        log.warning("%d frames have no row, so row n is not frame n; the tum format has times", absent)
    first_from_camera = invert(submap.world_from_camera[0]) @ submap.world_from_camera
    np.savetxt(folder / "poses.txt", first_from_camera[:, :3].reshape(-1, 12), "%.9e")
    return f"{len(submap.frames)} poses"


def write_ply(submap: ExportedSubmap, folder: Path) -> str:
    landmarks = submap.landmarks()
    if not len(landmarks):
        raise InputError(f"{submap.dive.path} has no points; make them: bathyscope run {submap.dive.path} --out NEW")
    content = ply_bytes(submap.dive.cloud.points[landmarks], submap.colours_rgb(landmarks), submap.metric)
    (folder / "points.ply").write_bytes(content)
    return f"{len(landmarks)} points"
