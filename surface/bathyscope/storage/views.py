"""views.bin: the survey's views. It is only ever appended to, and each record has a checksum."""

import json
import logging
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.storage.folder import damaged, restored_name, stored_name
from bathyscope.survey.depth_mesh import MESH_COLUMNS, MESH_ROWS
from bathyscope.survey.views import FACETS, Interpolation, SurveyView
from bathyscope_common.photo_quality import Verdict

log = logging.getLogger(__name__)

_HEAD = struct.Struct("<IIII")  # the lengths of the JSON, the depths and the photograph; the CRC-32 of all three
# The stored index of an interpolated view. No frame has it, so a reader that knows nothing of `between` finds no pose
# for that view, and not a neighbour's.
_NO_FRAME = -1
_ATTRIBUTE_BY_KEY = {  # of what the JSON holds unchanged
    "index": "index",
    "t_ns": "t_ns",
    "camera": "camera",
    "station": "station",
    "usable": "usable",
    "segment": "submap",
    "span": "span",
}


def encode_view(view: SurveyView, folder: Path) -> bytes:
    facts = {key: getattr(view, attribute) for key, attribute in _ATTRIBUTE_BY_KEY.items()} | {
        "name": stored_name(view.name, folder),
        "world_from_camera": view.world_from_camera.tolist(),
        "ned_from_camera": None if view.ned_from_camera is None else view.ned_from_camera.tolist(),
        "spoilt_facets": None if view.spoilt_facets is None else np.packbits(view.spoilt_facets).tobytes().hex(),
        "fault": None if view.fault is None else view.fault.key,
    }
    if view.between:
        facts |= {"index": _NO_FRAME, "between": [view.between.earlier, view.index], "share": view.between.share}
    text = json.dumps(facts, default=lambda number: number.item())  # NumPy's scalars
    parts = text.encode(), view.depths.astype("<f4").tobytes(), view.photo or b""
    body = b"".join(parts)
    return _HEAD.pack(*map(len, parts), zlib.crc32(body)) + body


def read_views(path: Path, finished: bool) -> list[SurveyView]:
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
        views.append(
            _decode_view(json.loads(body[:text_end]), body[text_end:depths_end], body[depths_end:], path.parent)
        )
        at += _HEAD.size + len(body)
    if finished and at < len(content):
        log.warning("%s is damaged after view %d; the map lacks the ground seen later", path, len(views))
    return views


def _decode_view(facts: dict[str, Any], depths: bytes, photo: bytes, folder: Path) -> SurveyView:
    attitude, spoilt, fault = facts["ned_from_camera"], facts.get("spoilt_facets"), facts.get("fault")
    between = None
    if frames := facts.get("between"):
        between, facts = Interpolation(frames[0], facts["share"]), facts | {"index": frames[1]}
    return SurveyView(
        **{attribute: facts[key] for key, attribute in _ATTRIBUTE_BY_KEY.items()},
        name=restored_name(facts["name"], folder),
        depths=np.frombuffer(depths, "<f4").reshape(MESH_ROWS, MESH_COLUMNS),
        world_from_camera=np.array(facts["world_from_camera"]),
        photo=photo or None,
        ned_from_camera=None if attitude is None else np.array(attitude),
        spoilt_facets=None if spoilt is None else _mask(spoilt),
        fault=next((verdict for verdict in Verdict if verdict.key == fault), None),
        between=between,
    )


def _mask(text: str) -> Array:
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8)).astype(bool).reshape(FACETS)
