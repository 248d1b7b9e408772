"""Agisoft Metashape's calibration XML, alone or inside a project's cameras.xml."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bathyscope.calibration.lens import make_camera, warn_left_out
from bathyscope.calibration.section import Section
from bathyscope.geometry.camera import Camera, Rig

log = logging.getLogger(__name__)

NAME = "Metashape"


def recognises(file: Section) -> bool:
    return bool(_calibrations(file))


def read(files: Sequence[Section]) -> Rig:
    first, *others = (calibration for file in files for calibration in _calibrations(file))
    if others:
        log.warning(
            "%s: only the first of %d lenses is used, as a Metashape calibration does not say where the others sit; "
            "for stereo, use `bathyscope calibrate`",
            first.path,
            len(others) + 1,
        )
    return Rig((_camera(first),))


def _calibrations(file: Section) -> list[Section]:
    """One for each sensor: the adjusted one, where there is an initial one too."""
    chunk = next(iter(file.sections("chunk")), file)
    sensors = (chunk.section("sensors") or chunk).sections("sensor") or [file]
    found = [[each for each in sensor.sections("calibration") if each.has("f", "fx")] for sensor in sensors]
    best = [max(each, key=lambda calibration: calibration.word("class") == "adjusted") for each in found if each]
    return [replace(calibration, place="") for calibration in best]


def _camera(section: Section) -> Camera:
    sized = section.section("resolution") or section
    width, height = sized.number("width"), sized.number("height")
    b1, skew, k1, k2, k3, k4, p1, p2, cx, cy = (
        section.number(*names.split(), default=0)
        for names in ("b1", "b2 skew", "k1", "k2", "k3", "k4", "p1", "p2", "cx", "cy")
    )
    if section.has("f"):  # the centre is an offset from the picture's; PhotoScan had fx, fy and an absolute centre
        fx, fy = section.number("f") + b1, section.number("f")
        cx, cy = cx + width / 2, cy + height / 2
    else:
        fx, fy = section.number("fx"), section.number("fy")
    model = section.word("projection", "type")
    if "equisolid" in model:
        raise section.fault("the equisolid lens model is not supported; calibrate as a frame or equidistant fisheye")
    # Metashape's first pixel has its centre at (0.5, 0.5), and its p1 is OpenCV's p2.
    camera = make_camera(section, model, (fx, fy, cx - 0.5, cy - 0.5), (), (width, height))
    warn_left_out(section, "skew, b2", abs(skew) * height / 2 / fy)
    corner = np.hypot(width / fx, height / fy) / 2
    if camera.model == "fisheye":
        warn_left_out(section, "p1 and p2", 3 * np.hypot(p1, p2) * corner**2 * fx)
        return replace(camera, distortion=(k1, k2, k3, k4))
    if not k4:
        return replace(camera, distortion=(k1, k2, p2, p1, k3))
    denominator, error = _as_denominator((k1, k2, k3), k4, corner)
    warn_left_out(section, "k4 exactly", error * fx)
    return replace(camera, distortion=(k1, k2, p2, p1, k3, *denominator))


def _as_denominator(k: Sequence[float], k4: float, corner: float) -> tuple[list[float], float]:
    """OpenCV's k4 to k6, which divide, standing in for Metashape's k4, which adds r^8; and the worst error."""
    radius = np.linspace(0, 3 * corner, 600)
    powers = radius[:, None] ** (2, 4, 6)
    numerator = 1 + powers @ k
    bent = radius * (numerator + k4 * radius**8)
    seen = np.logical_and.accumulate((bent <= corner) & (np.gradient(bent) > 0))
    radius, powers, numerator, bent = radius[seen], powers[seen], numerator[seen], bent[seen]
    terms = np.linalg.lstsq(bent[:, None] * powers, radius * numerator - bent, rcond=None)[0]
    return terms.tolist(), float(np.abs(radius * numerator / (1 + powers @ terms) - bent).max(initial=0))
