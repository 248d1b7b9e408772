"""The diver's monitor: a see-through layer over the live picture, for a mask at arm's length.

Every state has a shape or a word as well as a colour, since red is the first colour that water takes.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from bathyscope_common.guidance import Instruction
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from bathyscope_common.wire import Advice, FrameInfo, Orders, Report
from bathyscope_edge.cameras import SCREEN_SIZE, Image

MINIMAP_PX = 236
STALE_S = 2.5
VERDICT_NS = 1_000_000_000  # the frames of this long vote, so that a borderline picture does not make words flicker

Colour = tuple[int, int, int, int]  # BGRA
WHITE = (255, 255, 255, 255)
BLACK = (0, 0, 0, 255)
GREY = (175, 175, 175, 255)
GREEN = (110, 235, 60, 255)
YELLOW = (0, 215, 255, 255)
RED = (50, 40, 225, 255)
PANEL = (0, 0, 0, 140)

# Outlines in a square from -1 to 1, y down.
_ARROW = ((0, -1), (0.8, 0), (0.3, 0), (0.3, 1), (-0.3, 1), (-0.3, 0), (-0.8, 0))
_TICK = ((-1, 0.1), (-0.7, -0.2), (-0.3, 0.2), (0.7, -0.8), (1, -0.5), (-0.3, 0.8))
_ARM = ((0.3, 0), (1, 0.7), (0.7, 1))
_CROSS = tuple((c * x - s * y, s * x + c * y) for c, s in ((1, 0), (0, 1), (-1, 0), (0, -1)) for x, y in _ARM)
_OCTAGON = tuple((math.cos(math.pi * (n + 0.5) / 4), math.sin(math.pi * (n + 0.5) / 4)) for n in range(8))
_DOWN = ((-1, -0.8), (1, -0.8), (0, 0.9))
_UP = ((-1, 0.8), (1, 0.8), (0, -0.9))
_DIAMOND = ((0, -1), (1, 0), (0, 1), (-1, 0))
_SHAPES = {
    Instruction.CARRY_ON: _TICK,
    Instruction.DONE: _TICK,
    Instruction.SLOW_DOWN: _OCTAGON,
    Instruction.CLOSER: _DOWN,
    Instruction.BACK_OFF: _UP,
    Instruction.CHECK_FOCUS: _DIAMOND,
}
_CALM = Instruction.CARRY_ON, Instruction.DONE, Instruction.NONE


@dataclass(frozen=True)
class MonitorContent:
    """An age is None for what has never come."""

    orders: Orders
    reports: tuple[Report, ...]  # every Pi's, this one's too
    frame: FrameInfo | None
    frame_age_s: float | None
    advice: Advice
    advice_age_s: float | None
    verdict: Verdict = Verdict.GOOD  # on this Pi's own pictures, so it needs no surface
    partial_fault: Verdict | None = None  # likewise


def steady_verdict(frames: Sequence[FrameInfo]) -> Verdict:
    """The commonest verdict on the latest of these frames, which are in order of time."""
    votes = Counter(quality.verdict for quality in _latest_qualities(frames))
    return votes.most_common(1)[0][0] if votes else Verdict.GOOD


def steady_partial_fault(frames: Sequence[FrameInfo]) -> Verdict | None:
    """Likewise, of what spoils a part of them."""
    votes = Counter(quality.partial_fault for quality in _latest_qualities(frames))
    return votes.most_common(1)[0][0] if votes else None


def _latest_qualities(frames: Sequence[FrameInfo]) -> list[PhotoQuality]:
    latest = (frame for frame in frames if frames[-1].t_ns - frame.t_ns < VERDICT_NS)
    return [quality for frame in latest if (quality := PhotoQuality.from_hex(frame.photo_quality))]


def draw(content: MonitorContent) -> Image:
    """BGRA, the size of the screen."""
    screen = np.zeros((SCREEN_SIZE[1], SCREEN_SIZE[0], 4), np.uint8)
    seeing = _fresh(content.frame_age_s, STALE_S + 1 / content.orders.rate_hz)
    advised = _fresh(content.advice_age_s)
    if not seeing:  # the picture beneath is frozen, and must not pass for live
        screen[:] = BLACK
        _shape(screen, _CROSS, (275, 175), 55, RED)
        _text(screen, "NO PICTURE", (20, 245, 510, 60), WHITE, centred=True)
    _top_bar(screen, content)
    _side(screen, content, advised)
    _gauges(screen, content.frame if seeing else None, content.advice, content.verdict if seeing else Verdict.GOOD)
    if seeing:
        _cause(screen, content, content.advice if advised else None)
    _warning(screen, content.reports)
    _instruction(screen, content.advice if advised else None)
    return screen


def save(overlay: Image, picture: Image | None, path: Path) -> None:
    """What the screen would show, as a PNG that is replaced whole."""
    beneath = np.zeros_like(overlay[..., :3]) if picture is None else cv2.resize(picture, SCREEN_SIZE)
    alpha = overlay[..., 3].astype(np.float32) / 255
    png = cv2.imencode(".png", cv2.blendLinear(np.ascontiguousarray(overlay[..., :3]), beneath, alpha, 1 - alpha))[1]
    part = path.with_name(path.name + ".part")
    part.write_bytes(png.tobytes())
    part.replace(path)


def _fresh(age_s: float | None, limit_s: float = STALE_S) -> bool:
    return age_s is not None and age_s < limit_s


def _top_bar(screen: Image, content: MonitorContent) -> None:
    statuses = [report.status for report in content.reports if report.status and _fresh(report.age_s)]
    full = any(status.storage == "full" for status in statuses)
    screen[:64] = PANEL
    if content.orders.recording and not full:
        cv2.circle(screen, (34, 32), 21, RED, -1, cv2.LINE_AA)
        cv2.circle(screen, (34, 32), 21, WHITE, 3, cv2.LINE_AA)
        _text(screen, "REC", (68, 14, 150, 36), WHITE)
    else:
        screen[:64, :250] = YELLOW
        screen[14:50, 14:26] = screen[14:50, 34:46] = BLACK
        _text(screen, "NOT REC", (58, 14, 184, 36), BLACK)
    left_s = min((status.storage_left_s for status in statuses if status.storage_left_s is not None), default=None)
    time_left = _duration(left_s)
    low = full or any(status.storage == "low" for status in statuses)
    if low:
        screen[:64, 256:550] = YELLOW
    _text(
        screen, "CARD FULL" if full else f"CARD {time_left}", (266, 16, 274, 32), BLACK if low else WHITE, centred=True
    )
    links = [(report.name[:1].upper(), _fresh(report.age_s)) for report in content.reports]
    for place, (letter, up) in enumerate([*links, ("S", _fresh(content.advice_age_s))]):
        x = 800 - 61 * (len(links) + 1 - place)
        screen[:64, x : x + 58] = PANEL if up else RED
        _text(screen, letter, (x, 6, 58, 22), WHITE, centred=True)
        _shape(screen, _TICK if up else _CROSS, (x + 29, 47), 13, GREEN if up else WHITE)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "--"
    return f"{seconds // 3600:.0f} H" if seconds >= 2 * 3600 else f"{seconds // 60:.0f} MIN"


def _side(screen: Image, content: MonitorContent, advised: bool) -> None:
    """The mini-map, and the share done."""
    screen[316:372, 556:] = PANEL
    top = 72
    left = 560
    advice = content.advice
    picture = (
        cv2.imdecode(np.frombuffer(advice.minimap, np.uint8), cv2.IMREAD_COLOR) if _is_small(advice.minimap) else None
    )
    if picture is None:
        _text(screen, "NO MAP", (left, 328, MINIMAP_PX, 32), GREY, centred=True)
        return
    picture = cv2.resize(picture, (MINIMAP_PX, MINIMAP_PX), interpolation=cv2.INTER_AREA)
    if not advised:
        picture = cv2.cvtColor(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY) // 2, cv2.COLOR_GRAY2BGR)
        for corner in (0, MINIMAP_PX):
            cv2.line(picture, (0, corner), (MINIMAP_PX, MINIMAP_PX - corner), YELLOW[:3], 5, cv2.LINE_AA)
    screen[top : top + MINIMAP_PX, left : left + MINIMAP_PX] = cv2.cvtColor(picture, cv2.COLOR_BGR2BGRA)
    age_s = content.advice_age_s or 0
    if not advised:
        age = f"{age_s:.0f} S" if age_s < 120 else f"{age_s // 60:.0f} MIN"
        _text(screen, f"{age} OLD", (left, 328, MINIMAP_PX, 32), YELLOW, centred=True)
    elif advice.done is not None:
        _text(screen, f"{math.floor(100 * advice.done)}% DONE", (left, 328, MINIMAP_PX, 32), WHITE, centred=True)


def _is_small(png: bytes) -> bool:
    """A few bytes can declare a picture that would fill a Pi's memory."""
    sides = int.from_bytes(png[16:20]), int.from_bytes(png[20:24])
    return png.startswith(b"\x89PNG") and max(sides) <= 1024


def _gauges(screen: Image, frame: FrameInfo | None, advice: Advice, verdict: Verdict) -> None:
    """A gauge is poor below the mark, where tracking fails, and when the verdict on the pictures is its fault."""
    screen[316:372, :556] = PANEL
    sharp_end = max(40.0, 3 * advice.min_sharpness)
    blurred = verdict in (Verdict.OUT_OF_FOCUS, Verdict.MOVING_TOO_FAST)
    badly_lit = verdict in (Verdict.TOO_BRIGHT, Verdict.TOO_DARK)
    light_fault = "BRIGHT" if verdict is Verdict.TOO_BRIGHT else "DARK"
    readings = (
        ("SHARP", "BLUR", blurred, frame.sharpness / sharp_end if frame else None, advice.min_sharpness / sharp_end),
        ("LIGHT", light_fault, badly_lit, frame.lightness / 100 if frame else None, advice.min_lightness / 100),
    )
    for left, (name, fault, spoilt, share, least) in zip((6, 282), readings, strict=True):
        poor = spoilt or (share is not None and share < least)
        label, colour = (fault, YELLOW) if poor else (name, WHITE)
        _text(screen, label, (left, 332, 106, 24), colour if frame else GREY)
        x, width = left + 112, 152
        if share is not None:
            screen[328:360, x : x + round(width * min(1, max(0, share)))] = YELLOW if poor else GREEN
        cv2.rectangle(screen, (x, 328), (x + width, 360), WHITE if frame else GREY, 2)
        if least > 0:
            mark = x + round(width * min(1, least))
            screen[319:369, mark - 4 : mark + 4], screen[319:369, mark - 2 : mark + 2] = BLACK, WHITE


def _warning(screen: Image, reports: tuple[Report, ...]) -> None:
    for report in reports:
        words = ("no link",) if not _fresh(report.age_s) or report.status is None else report.status.warnings
        if words:
            screen[68:116, :552] = RED
            _text(
                screen, f"{report.name}: {words[0].split(';')[0].split(' (')[0]}".upper()[:44], (8, 79, 536, 26), WHITE
            )
            return


def _known_instruction(advice: Advice) -> Instruction:
    return next((each for each in Instruction if each.value == advice.instruction), Instruction.NONE)


def _cause(screen: Image, content: MonitorContent, advice: Advice | None) -> None:
    """Why the diver is told to fly otherwise; else what spoils this camera's pictures; else why to carry on."""
    words = content.partial_fault.partial_words if content.partial_fault else ""
    if content.verdict is not Verdict.GOOD:
        words = content.verdict.words
    if advice and advice.reason:
        instruction = _known_instruction(advice)
        if (instruction in _SHAPES and instruction not in _CALM) or (instruction is Instruction.CARRY_ON and not words):
            words = advice.reason
    if words:
        screen[256:312, :552] = YELLOW
        _text(screen, words.upper()[:44], (8, 266, 536, 36), BLACK, centred=True)


def _instruction(screen: Image, advice: Advice | None) -> None:
    screen[372:] = PANEL
    if advice is None:
        _text(screen, "NO GUIDANCE", (20, 402, 760, 48), GREY, centred=True)
        return
    instruction = _known_instruction(advice)
    calm = instruction in _CALM
    if not calm:
        screen[372:] = YELLOW
    ink = GREEN if calm else BLACK
    if instruction in _SHAPES:
        _shape(screen, _SHAPES[instruction], (62, 426), 44, ink)
    elif advice.bearing_deg is not None:
        _shape(screen, _ARROW, (62, 426), 46, ink, advice.bearing_deg)
    distance = "" if advice.distance_m is None or instruction in _SHAPES else f" {advice.distance_m:.1f} M"
    _text(screen, instruction.words + distance, (128, 390, 656, 72), ink, centred=True)


def _shape(
    screen: Image,
    outline: tuple[tuple[float, float], ...],
    centre: tuple[int, int],
    radius: int,
    colour: Colour,
    turn_deg: float = 0,
) -> None:
    cos, sin = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
    corners = np.array(outline) @ np.array([[cos, sin], [-sin, cos]]) * radius + centre
    cv2.fillPoly(screen, [np.rint(corners).astype(np.int32)], colour, cv2.LINE_AA)


def _text(screen: Image, words: str, box: tuple[int, int, int, int], colour: Colour, centred: bool = False) -> None:
    """Capitals as high as the box, narrowed if need be. It measures, since OpenCV 4 and 5 have different fonts."""
    left, top, width, height = box
    ink = _lettering(words, height)
    if ink.size == 0:
        return
    ink = cv2.resize(ink, (min(width, ink.shape[1]), ink.shape[0]), interpolation=cv2.INTER_AREA)
    left += (width - ink.shape[1]) // 2 if centred else 0
    patch, cover = screen[top : top + ink.shape[0], left : left + ink.shape[1]], ink[..., None] / np.float32(255)
    patch[:] = patch * (1 - cover) + np.array(colour, np.float32) * cover + 0.5


def _lettering(words: str, height: int) -> Image:
    scale = height / 22
    sheet = np.zeros((3 * height, (len(words) + 2) * 2 * height), np.uint8)
    cv2.putText(
        sheet, words, (height, 2 * height), cv2.FONT_HERSHEY_SIMPLEX, scale, (255,), max(2, height // 6), cv2.LINE_AA
    )
    x, y, width, tall = cv2.boundingRect(sheet)
    if not width:
        return sheet[:0]
    return cv2.resize(
        sheet[y : y + tall, x : x + width], (max(1, width * height // tall), height), interpolation=cv2.INTER_AREA
    )
