"""What the survey keeps on disk: views.bin, which is only ever appended to, and marks.json."""

import json
import logging
import struct
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bathyscope.outputs.dive_folder import damaged, read_json, restored_name, stored_name
from bathyscope.survey.ground import MESH_COLUMNS, MESH_ROWS
from bathyscope.survey.marks import Anchor, Marks, Pin
from bathyscope.survey.views import View

log = logging.getLogger(__name__)

_HEAD = struct.Struct("<IIII")  # the lengths of the JSON, the depths and the photograph; the CRC-32 of all three
_PLAIN = ("index", "t_ns", "camera", "station", "usable", "segment", "span")


def view_record(view: View, folder: Path) -> bytes:
    facts = {name: getattr(view, name) for name in _PLAIN} | {
        "name": stored_name(view.name, folder),
        "world_from_camera": view.world_from_camera.tolist(),
        "ned_from_camera": None if view.ned_from_camera is None else view.ned_from_camera.tolist(),
    }
    text = json.dumps(facts, default=lambda number: number.item())  # NumPy's scalars
    parts = text.encode(), view.depths.astype("<f4").tobytes(), view.photo or b""
    body = b"".join(parts)
    return _HEAD.pack(*map(len, parts), zlib.crc32(body)) + body


def read_views(path: Path, finished: bool) -> list[View]:
    """Every whole record. Only a dive that was cut short may end in a broken one."""
    try:
        content = path.read_bytes()
    except OSError:
        raise damaged(path, " or missing") from None
    views, at = [], 0
    while at + _HEAD.size <= len(content):
        *lengths, checksum = _HEAD.unpack_from(content, at)
        body = content[at + _HEAD.size : at + _HEAD.size + sum(lengths)]
        if not body or len(body) < sum(lengths) or zlib.crc32(body) != checksum:
            break
        text_end, depths_end = lengths[0], lengths[0] + lengths[1]
        views.append(_view(json.loads(body[:text_end]), body[text_end:depths_end], body[depths_end:], path.parent))
        at += _HEAD.size + len(body)
    if finished and at < len(content):
        log.warning("%s is damaged after view %d; the map lacks the ground seen later", path, len(views))
    return views


def _view(facts: dict[str, Any], depths: bytes, photo: bytes, folder: Path) -> View:
    attitude = facts["ned_from_camera"]
    return View(
        **{name: facts[name] for name in _PLAIN},
        name=restored_name(facts["name"], folder),
        depths=np.frombuffer(depths, "<f4").reshape(MESH_ROWS, MESH_COLUMNS),
        world_from_camera=np.array(facts["world_from_camera"]),
        photo=photo or None,
        ned_from_camera=None if attitude is None else np.array(attitude),
    )


def marks_json(marks: Marks) -> dict[str, Any]:
    return asdict(marks)


def read_marks(path: Path) -> Marks:
    if not path.exists():
        return Marks()
    content = read_json(path)
    try:
        pins = tuple(
            Pin(int(pin["id"]), str(pin["name"]), int(pin["t_ns"]), pin["anchor"] and _anchor(pin["anchor"]))
            for pin in content["pins"]
        )
        return Marks(pins, tuple(map(_anchor, content["area"])), int(content["next_id"]))
    except (KeyError, TypeError, ValueError):
        raise damaged(path) from None


def _anchor(stored: dict[str, Any]) -> Anchor:
    x, y, z = map(float, stored["point"])
    return Anchor(int(stored["index"]), (x, y, z))
