"""The odometry's results as files: whole in NumPy archives, and in TUM and PLY for other programs."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TypeVar

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import quat_xyzw_from_rotation
from bathyscope.odometry.results import Cloud, Trajectory
from bathyscope.storage.folder import damaged

Result = TypeVar("Result", Trajectory, Cloud)


def archive(result: Trajectory | Cloud) -> bytes:
    content = io.BytesIO()
    np.savez(content, **{field.name: getattr(result, field.name) for field in fields(result)})
    return content.getvalue()


def read_archive(path: Path, kind: type[Result]) -> Result:
    try:
        with path.open("rb") as file, np.load(file) as stored:  # given a path, NumPy leaves a broken file open
            arrays = {field.name: stored[field.name] for field in fields(kind) if field.name in stored}
        values = {name: array if array.ndim else array.item() for name, array in arrays.items()}
        if "metric_segments" in values:
            values["metric_segments"] = tuple(map(bool, values["metric_segments"]))
        return kind(**values)
    except (OSError, EOFError, ValueError, TypeError, AttributeError, zipfile.BadZipFile):
        raise damaged(path, " or missing") from None


def tum_text(t_ns: Array, world_from_camera: Array) -> str:
    rows = np.concatenate([world_from_camera[:, :3, 3], quat_xyzw_from_rotation(world_from_camera[:, :3, :3])], 1)
    return "".join(
        f"{_seconds(t)} {' '.join(f'{number:.8f}' for number in row)}\n"
        for t, row in zip(t_ns.tolist(), rows.tolist(), strict=True)
    )


def _seconds(t_ns: int) -> str:
    """Written from the integer, since a float of seconds cannot hold it."""
    seconds, nanoseconds = divmod(abs(t_ns), 10**9)
    return f"{'-' if t_ns < 0 else ''}{seconds}.{nanoseconds:09d}"


def ply_bytes(points: Array, colour: Array, metric: bool, metric_segments: Sequence[bool] = ()) -> bytes:
    """Colours are (n,) grey or (n, 3) RGB. Points of several sub-maps come with `metric_segments`."""
    unit = "in metres" if all(metric_segments) else "main map in metres, but some pieces have no scale"
    vertices = np.empty(len(points), [("xyz", "<f4", 3), ("rgb", "u1", 3)])
    vertices["xyz"], vertices["rgb"] = points, colour if colour.ndim == 2 else colour[:, None]
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment Bathyscope; {unit if metric else 'no scale'}; axes of the main map's first camera",
        f"element vertex {len(points)}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        "end_header\n",
    ]
    return "\n".join(header).encode() + vertices.tobytes()
