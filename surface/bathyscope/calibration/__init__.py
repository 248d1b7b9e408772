"""Calibration files in, a rig out."""
