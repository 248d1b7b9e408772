"""frames.csv: one row for every frame set that was stepped, written as it happens. It counts those passed over."""

import csv
import io
from pathlib import Path

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import pose, quat_xyzw_from_rotation, rotation_from_quat_xyzw
from bathyscope.odometry.results import State
from bathyscope.storage.folder import damaged, restored_name, stored_name
from bathyscope.survey.records import FrameRecord
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from bathyscope_common.quality import Quality

UNITS = {True: "m", False: "unscaled"}
_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
_PICTURES = ("picture_0", "picture_1", "picture_2")
COLUMNS = (
    *("index", "t_ns", "state", "reason", "segment", "keyframe", "inliers", "camera", "kept"),
    *("sharpness", "lightness", "sharpness_threshold", "lightness_threshold", "blurred", "dark"),
    *("forward_overlap", "depth_m"),
    *("unit", "range", "speed", "gsd", *_POSE, "position_sigma", "rotation_sigma_deg", "covariance"),
    *_PICTURES,
    *("faults", "notices", "revision"),
    *("bright", "verdict", "blur_px", "usable_share", "regions"),
    *("passed_over", "camera_faults"),
)
HEADER = ",".join(COLUMNS).encode() + b"\n"
_UPPER = np.triu_indices(6)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_BETWEEN = " | "
_REGION_LETTERS = "gfmbdn"  # by Verdict; a spreadsheet would take digits for a number


def log_line(record: FrameRecord, folder: Path) -> bytes:
    """What the record lacks is left empty."""
    cells = {
        "index": record.index,
        "t_ns": record.t_ns,
        "state": record.state.value,
        "reason": _text(record.reason),
        "segment": record.segment,
        "revision": record.revision,
        "keyframe": int(record.keyframe),
        "inliers": record.inliers,
        "camera": record.camera,
        "kept": int(record.kept),
        "passed_over": record.passed_over,
        "sharpness": _number(record.quality.sharpness if record.quality else None),
        "lightness": _number(record.quality.lightness if record.quality else None),
        "sharpness_threshold": _number(record.thresholds.sharpness),
        "lightness_threshold": _number(record.thresholds.lightness),
        "blurred": int(record.blurred),
        "dark": int(record.dark),
        "bright": int(record.bright),
        "forward_overlap": _number(record.forward_overlap),
        "depth_m": _number(record.depth_m),
        "unit": UNITS[record.metric],
        "range": _number(record.range_m),
        "speed": _number(record.speed_m_s),
        "gsd": _number(record.gsd_m),
        "faults": _text(_BETWEEN.join(record.faults)),
        "notices": _text(_BETWEEN.join(record.notices)),
        "camera_faults": " ".join((fault or Verdict.GOOD).key for fault in record.camera_faults),
    }
    if record.photo_quality is not None:
        cells |= _photo_quality_cells(record.photo_quality)
    if record.world_from_camera is not None:
        cells |= _pose_cells(record.world_from_camera)
    if record.covariance is not None:
        cells |= _uncertainty_cells(record.covariance)
    for column, name in zip(_PICTURES, record.pictures, strict=False):
        cells[column] = _text(stored_name(name, folder))
    line = io.StringIO()
    csv.DictWriter(line, COLUMNS, lineterminator="\n").writerow(cells)
    return line.getvalue().replace("\0", "").encode(errors="surrogateescape")


def read_log(path: Path, cameras: int) -> list[FrameRecord]:
    """Every whole row. A last one that was cut short is left out, as is all from where a power cut left zeros."""
    try:
        text = path.read_bytes().partition(b"\0")[0].decode("utf-8-sig", "surrogateescape")
    except OSError:
        raise damaged(path, " or missing") from None
    rows = csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1], newline=""))
    try:
        return _records(rows, path.parent, cameras)
    except (ValueError, KeyError, TypeError, AttributeError, csv.Error):
        raise damaged(path, f" at line {rows.line_num}, perhaps by saving it from a spreadsheet") from None


def _records(rows: "csv.DictReader[str]", folder: Path, cameras: int) -> list[FrameRecord]:
    return [
        FrameRecord(
            index=int(row["index"]),
            t_ns=int(row["t_ns"]),
            state=State(row["state"]),
            reason=_plain(row["reason"]),
            segment=int(row["segment"]),
            revision=int(row.get("revision") or 0),
            metric=row["unit"] == UNITS[True],
            kept=row["kept"] == "1",
            passed_over=int(row.get("passed_over") or 0),
            keyframe=row["keyframe"] == "1",
            inliers=int(row["inliers"]),
            camera=int(row["camera"]),
            quality=Quality(float(row["sharpness"]), float(row["lightness"])) if row["sharpness"] else None,
            thresholds=Quality(float(row["sharpness_threshold"]), float(row["lightness_threshold"])),
            blurred=row["blurred"] == "1",
            dark=row["dark"] == "1",
            bright=row.get("bright") == "1",
            photo_quality=_photo_quality(row) if row.get("verdict") else None,
            camera_faults=tuple(Verdict[key.upper()] or None for key in (row.get("camera_faults") or "").split()),
            range_m=_optional(row["range"]),
            speed_m_s=_optional(row["speed"]),
            forward_overlap=_optional(row["forward_overlap"]),
            gsd_m=_optional(row["gsd"]),
            depth_m=_optional(row["depth_m"]),
            world_from_camera=_pose(np.array([float(row[column]) for column in _POSE])) if row["x"] else None,
            covariance=_covariance(row["covariance"]) if row["covariance"] else None,
            pictures=tuple(restored_name(_plain(row[column]), folder) for column in _PICTURES[:cameras]),
            faults=tuple(filter(None, _plain(row["faults"]).split(_BETWEEN))),
            notices=tuple(filter(None, _plain(row["notices"]).split(_BETWEEN))),
        )
        for row in rows
    ]


def _photo_quality_cells(quality: PhotoQuality) -> dict[str, str]:
    return {
        "verdict": quality.verdict.key,
        "blur_px": _number(quality.blur_px),
        "usable_share": _number(quality.usable_share),
        "regions": "".join(_REGION_LETTERS[region] for region in quality.regions),
    }


def _photo_quality(row: dict[str, str]) -> PhotoQuality:
    regions = tuple(Verdict(_REGION_LETTERS.index(letter)) for letter in row["regions"])
    return PhotoQuality(Verdict[row["verdict"].upper()], _optional(row["blur_px"]), regions)


def _pose_cells(world_from_camera: Array) -> dict[str, str]:
    numbers = [*world_from_camera[:3, 3].tolist(), *quat_xyzw_from_rotation(world_from_camera[:3, :3]).tolist()]
    return {column: f"{number:.7f}" for column, number in zip(_POSE, numbers, strict=True)}


def _uncertainty_cells(covariance: Array) -> dict[str, str]:
    variances = np.abs(covariance.diagonal())
    return {
        "position_sigma": _number(np.sqrt(variances[3:].sum())),
        "rotation_sigma_deg": _number(np.degrees(np.sqrt(variances[:3].sum()))),
        "covariance": " ".join(map(_number, covariance[_UPPER].tolist())),
    }


def _covariance(cell: str) -> Array:
    covariance = np.zeros((6, 6))
    covariance[_UPPER] = covariance.T[_UPPER] = [float(term) for term in cell.split()]
    return covariance


def _pose(numbers: Array) -> Array:
    return pose(rotation_from_quat_xyzw(numbers[3:]), numbers[:3])


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.6g}"


def _optional(cell: str) -> float | None:
    return float(cell) if cell else None


def _text(text: str) -> str:
    """A spreadsheet must not take it for a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def _plain(cell: str) -> str:
    return cell.removeprefix("'")
