"""What a request may hold. Anything else is an InputError, whose words go back to whoever asked."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, TypeVar

from aiohttp import web

from bathyscope.survey.plan.chart import Layer
from bathyscope_common.errors import InputError
from bathyscope_common.schema import Invalid, Matches, build

T = TypeVar("T")
_LARGEST = 1e12

Name = Annotated[str, Matches(r"(?=.*\S)[^\x00-\x1f\x7f\ud800-\udfff]+", "one line of text")]


@dataclass(frozen=True)
class NewMarker:
    name: Name
    xy: tuple[float, float] | None = None
    segment: int = 0  # the piece on whose chart `xy` is


@dataclass(frozen=True)
class NewArea:
    corners: tuple[tuple[float, float], ...]
    segment: int = 0


@dataclass(frozen=True)
class RigChange:
    recording: bool | None = None
    rate_hz: float | None = None
    exposure_us: int | None = None
    gain: float | None = None


async def body(request: web.Request, kind: type[T]) -> T:
    # A form on another site can post without asking the browser's leave, but cannot post this type.
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send application/json.")
    try:
        return build(kind, json.loads(await request.read()), strict=True)
    except Invalid as error:
        raise InputError(str(error)) from None
    except (ValueError, RecursionError):
        raise InputError("the request's body is not JSON") from None


def numbers(request: web.Request, key: str, default: Sequence[float] = (), least: float = -_LARGEST) -> Sequence[float]:
    """One number, or as many as the default has, with commas between."""
    if default and key not in request.query:
        return default
    try:
        values = [float(part) for part in request.query.get(key, "").split(",")]
    except ValueError:
        values = []
    wanted = max(1, len(default))
    if len(values) != wanted or not all(least <= value <= _LARGEST for value in values):
        raise InputError(
            f"{key} must be {'a number' if wanted == 1 else f'{wanted} numbers'}, {least:g} to {_LARGEST:g}"
        )
    return values


def at(request: web.Request) -> int | None:
    """The frame of a finished dive to show; by default the last."""
    return int(numbers(request, "at", least=0)[0]) if "at" in request.query else None


def segment(request: web.Request) -> int:
    """The piece of the map to show; by default the main map."""
    return int(numbers(request, "segment", default=[0], least=0)[0])


def layer(name: str) -> Layer:
    if name not in ("mosaic", "coverage"):
        raise InputError("layer must be mosaic or coverage")
    return "mosaic" if name == "mosaic" else "coverage"
