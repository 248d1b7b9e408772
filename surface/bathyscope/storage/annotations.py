"""marks.json: the markers and the drawn area."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bathyscope.storage.folder import damaged, read_json
from bathyscope.survey.annotations import Anchor, AnchoredMarker, Annotations


def annotations_json(annotations: Annotations) -> dict[str, Any]:
    return {
        "pins": [asdict(marker) for marker in annotations.markers],
        "area": [asdict(corner) for corner in annotations.area],
        "next_id": annotations.next_id,
    }


def read_annotations(path: Path) -> Annotations:
    if not path.exists():
        return Annotations()
    content = read_json(path)
    try:
        markers, area = tuple(map(_marker, content["pins"])), tuple(map(_anchor, content["area"]))
        return Annotations(markers, area, int(content["next_id"]))
    except (KeyError, TypeError, ValueError, OverflowError):
        raise damaged(path) from None


def _marker(stored: dict[str, Any]) -> AnchoredMarker:
    anchor = _anchor(stored["anchor"]) if stored["anchor"] else None
    predicted = bool(stored.get("predicted", False))
    return AnchoredMarker(int(stored["id"]), str(stored["name"]), int(stored["t_ns"]), anchor, predicted)


def _anchor(stored: dict[str, Any]) -> Anchor:
    x, y, z = map(float, stored["point"])
    if not math.isfinite(x + y + z):
        raise ValueError("not a place")
    return Anchor(int(stored["index"]), (x, y, z))
