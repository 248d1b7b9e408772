"""Calibration files in, a rig out."""

from bathyscope.calibration.reading import load_calibration, save_calibration
from bathyscope.calibration.sizes import fit_to_pictures, rig_from_fov

__all__ = ["fit_to_pictures", "load_calibration", "rig_from_fov", "save_calibration"]
