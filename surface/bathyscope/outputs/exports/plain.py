"""The formats of one file, all in the world's frame: TUM and KITTI trajectories, and a PLY of the landmarks."""

import logging
from pathlib import Path

import numpy as np

from bathyscope.geometry.poses import invert
from bathyscope.outputs.dive_geometry import ply_bytes, tum_text
from bathyscope.outputs.exports.piece import Piece
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)


def write_tum(piece: Piece, folder: Path) -> str:
    rows = tum_text(np.array([frame.t_ns for frame in piece.frames]), piece.world_from_camera)
    (folder / "trajectory.tum").write_text(("" if piece.metric else "# no scale\n") + rows)
    return f"{len(piece.frames)} poses"


def write_kitti(piece: Piece, folder: Path) -> str:
    if absent := len(piece.dive.frames) - len(piece.frames):
        log.warning("%d frames have no row, so row n is not frame n; the tum format has times", absent)
    first_from_camera = invert(piece.world_from_camera[0]) @ piece.world_from_camera
    np.savetxt(folder / "poses.txt", first_from_camera[:, :3].reshape(-1, 12), "%.9e")
    return f"{len(piece.frames)} poses"


def write_ply(piece: Piece, folder: Path) -> str:
    landmarks = piece.landmarks()
    if not len(landmarks):
        raise InputError(f"{piece.dive.path} has no points; make them: bathyscope run {piece.dive.path} --out NEW")
    content = ply_bytes(piece.dive.cloud.points[landmarks], piece.colours_rgb(landmarks), piece.metric)
    (folder / "points.ply").write_bytes(content)
    return f"{len(landmarks)} points"
