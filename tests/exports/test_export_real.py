"""The hand-over of a real ROV recording, from the command line to COLMAP."""

import subprocess
import sys

import pycolmap

from tests.outside import outside_data


def test_colmap_agrees_with_the_map_of_a_real_recording(tmp_path):
    footage = outside_data("haltbrekken")
    dive, out = tmp_path / "dive", tmp_path / "colmap"
    for arguments in (
        ("run", footage / "Left", footage / "Right", "--calibration", footage / "camchain.yaml", "--out", dive),
        ("export", dive, "--format", "colmap", "--out", out),
    ):
        subprocess.run([sys.executable, "-m", "bathyscope", *arguments], check=True)
    model = pycolmap.Reconstruction(out / "sparse" / "0")
    model.update_point_3d_errors()
    assert model.num_reg_images() >= 60
    assert model.num_points3D() >= 2000
    assert model.compute_mean_reprojection_error() < 1.5
