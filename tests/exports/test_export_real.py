"""The hand-over of a real ROV recording, from the command line to COLMAP."""

import subprocess
import sys
from pathlib import Path

import pycolmap
import pytest

FOOTAGE = Path("../shared/data/haltbrekken")


@pytest.mark.skipif(not FOOTAGE.is_dir(), reason="the haltbrekken recording is not here")
def test_colmap_agrees_with_the_map_of_a_real_recording(tmp_path):
    dive, out = tmp_path / "dive", tmp_path / "colmap"
    for arguments in (
        ("run", FOOTAGE / "Left", FOOTAGE / "Right", "--calibration", FOOTAGE / "camchain.yaml", "--out", dive),
        ("export", dive, "--format", "colmap", "--out", out),
    ):
        subprocess.run([sys.executable, "-m", "bathyscope", *arguments], check=True)
    model = pycolmap.Reconstruction(out / "sparse" / "0")
    model.update_point_3d_errors()
    assert model.num_reg_images() >= 60
    assert model.num_points3D() >= 2000
    assert model.compute_mean_reprojection_error() < 1.5
