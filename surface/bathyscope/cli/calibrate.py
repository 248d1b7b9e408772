"""`bathyscope calibrate`: measure a rig from pictures of a board, or convert an in-air calibration for water."""

import logging
import re
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bathyscope_common.errors import InputError

if TYPE_CHECKING:
    from bathyscope.calibration.fitting.boards import Board
    from bathyscope.calibration.fitting.views import View, ViewCollector
    from bathyscope.geometry.camera import Rig
    from bathyscope.sources import Source

log = logging.getLogger(__name__)

_SEARCHED_PER_VIEW = 5  # of long footage, this many frames are searched for each view that is wanted


class Model(StrEnum):
    auto = "auto"
    pinhole = "pinhole"
    fisheye = "fisheye"


_MODELS: dict[Model, Literal["pinhole", "fisheye"]] = {Model.pinhole: "pinhole", Model.fisheye: "fisheye"}


class Medium(StrEnum):
    water = "water"
    air = "air"


class Port(StrEnum):
    flat = "flat"
    dome = "dome"
    none = "none"


class Water(StrEnum):
    sea = "sea"
    fresh = "fresh"


def calibrate(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...", help="Footage as `run` takes it, a live rig's RIG.toml, or a calibration to convert."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The calibration file to write.")],
    board: Annotated[
        str | None, typer.Option(metavar="9x6", help="A chessboard's inner corners, or a ChArUco board's squares.")
    ] = None,
    square_mm: Annotated[float | None, typer.Option(help="The side of a square, as measured on the board.")] = None,
    marker_mm: Annotated[float | None, typer.Option(help="The side of a marker: the board is a ChArUco.")] = None,
    model: Annotated[Model, typer.Option(help="The lens model; auto takes the one that fits.")] = Model.auto,
    medium: Annotated[Medium | None, typer.Option(help="Where the board was.")] = None,
    port: Annotated[Port | None, typer.Option(help="The housing's window.")] = None,
    to_water: Annotated[Water | None, typer.Option(help="Convert from air for this water, behind a flat port.")] = None,
    side_by_side: Annotated[bool, typer.Option("--side-by-side", help="Each picture holds two cameras.")] = False,
    views: Annotated[int, typer.Option(min=5, max=200, help="At most this many views; live, stop at it.")] = 50,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")] = False,
) -> None:
    """Calibrate one to three cameras from a chessboard or a ChArUco board."""
    from bathyscope.calibration.checks import doubts
    from bathyscope.calibration.reading import read_calibration, save_calibration
    from bathyscope.calibration.words import rig_in_words

    _check_out(out, overwrite)
    if to_water and (medium == Medium.water or port not in (None, Port.flat)):
        raise InputError("--to-water is for a calibration made in air behind a flat port; leave it out")
    notes: dict[str, Any] = {}
    if board is None and to_water:
        rig = read_calibration(inputs, warn=False).rig
    else:
        rig, notes = _measure(inputs, _board(board, square_mm, marker_mm), model, side_by_side, views)
        notes = {"board": board, "square_mm": square_mm, **notes}
    stated: dict[str, Any] = {name: choice.value for name, choice in (("medium", medium), ("port", port)) if choice}
    rig = replace(rig, **stated)
    if to_water:
        rig = _convert(rig, to_water, inputs[0])
        notes["converted_from_air_for"] = f"{to_water} water"
    typer.echo("\n".join(rig_in_words(rig)))
    for doubt in doubts(rig):
        log.warning(doubt)
    if rig.medium is None:
        typer.echo("Give --medium and --port to have them recorded, and a calibration made in air warned of.")
    save_calibration(rig, out, notes)
    typer.echo(f"Wrote {typer.format_filename(out)}")


def _check_out(out: Path, overwrite: bool) -> None:
    """Before the work, since a live session cannot be had again."""
    if out.is_dir():
        raise InputError(f"{out} is a folder; give --out a file's name, such as {out / 'calibration.yaml'}")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists; choose another name, or give --overwrite")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}; choose another place") from None


def _board(shape: str | None, square_mm: float | None, marker_mm: float | None) -> "Board":
    from bathyscope.calibration.fitting.boards import Charuco, Chessboard

    found = re.fullmatch(r"(\d\d?) ?[x*,\N{MULTIPLICATION SIGN}] ?(\d\d?)", (shape or "").strip().lower())
    if not found or not 3 <= min(int(found[1]), int(found[2])) <= max(int(found[1]), int(found[2])) <= 40:
        raise InputError(
            "give --board as 9x6, from 3 to 40 each way: a chessboard's inner corners, a ChArUco's squares"
        )
    if square_mm is None or not 1 <= square_mm <= 1000:
        raise InputError("give --square-mm, the side of one square in millimetres, from 1 to 1000")
    if marker_mm is None:
        return Chessboard(int(found[1]), int(found[2]), square_mm / 1000)
    if not 0.3 * square_mm <= marker_mm < square_mm:
        raise InputError(
            f"--marker-mm {marker_mm:g}: a marker is a little smaller than its square, of {square_mm:g} mm"
        )
    return Charuco(int(found[1]), int(found[2]), square_mm / 1000, marker_mm / 1000)


def _measure(inputs: list[Path], board: "Board", model: Model, halves: bool, most: int) -> tuple["Rig", dict[str, Any]]:
    from bathyscope.calibration.fitting.report import advice, figures, report
    from bathyscope.calibration.fitting.solve import MIN_VIEWS, solve
    from bathyscope.calibration.fitting.views import ViewCollector
    from bathyscope.geometry.camera import Rig
    from bathyscope.sources import open_source, side_by_side

    spotter, source = ViewCollector(board), None
    if inputs[0].suffix.lower() == ".toml":
        views, cameras = _live_views(inputs[0], spotter, most)
    else:
        source = side_by_side.split(open_source(inputs), 2, 2) if halves else open_source(inputs)
        views, cameras = _recorded_views(source, spotter, most), source.cameras
    for camera in range(cameras):
        if (count := sum(view[camera] is not None for view in views)) < MIN_VIEWS:
            raise InputError(
                f"{inputs[min(camera, len(inputs) - 1)]}: camera {camera + 1} has {count} different views "
                f"of the board in {spotter.looked_at} frames, and needs {MIN_VIEWS} or more; " + _why_not(board, source)
            )
    sizes = [spotter.sizes[camera] for camera in range(cameras)]
    solution = solve(views, sizes, board.symmetries(), _MODELS.get(model))
    typer.echo("\n".join(report(solution)).encode(errors="replace").decode())
    for line in advice(solution):
        log.warning(line)
    return Rig(solution.fit.cameras), figures(solution)


def _recorded_views(source: "Source", spotter: "ViewCollector", most: int) -> list["View"]:
    from rich.console import Console
    from rich.progress import track

    stride = max(1, (source.count or 0) // (most * _SEARCHED_PER_VIEW))
    console = Console(stderr=True)
    frames = track(
        source, "Finding the board", source.count, console=console, transient=True, disable=not console.is_terminal
    )
    found = [view for view in map(spotter.view, islice(frames, 0, None, stride)) if any(view)]
    views = spotter.most_different(found, most)
    if found:
        typer.echo(f"Found the board in {len(found)} of the {spotter.looked_at} frames searched; using {len(views)}")
    return views


def _live_views(rig_file: Path, spotter: "ViewCollector", most: int) -> tuple[list["View"], int]:
    from bathyscope.calibration.fitting.report import coverage
    from bathyscope.sources.live.link import open_live

    views: list[View] = []
    with open_live(rig_file, full_size=True) as frames, suppress(KeyboardInterrupt):
        typer.echo(f"Hold the board still in one place after another. Ctrl-C calibrates before view {most}.")
        for view in islice(spotter.held_still(frames), most):
            views.append(view)
            seen = ", ".join(str(camera + 1) for camera, sighting in enumerate(view) if sighting)
            typer.echo(f"View {len(views)} of {most}, in camera {seen}")
            if len(views) % 5 == 0 and len(views) < most and len(spotter.sizes) == len(view):
                typer.echo("\n".join(coverage(views, [spotter.sizes[camera] for camera in range(len(view))])))
    return views, frames.cameras


def _why_not(board: "Board", source: "Source | None") -> str:
    """The commonest mistake is to count a chessboard's squares, or a ChArUco board's corners."""
    from bathyscope.calibration.fitting.boards import Charuco, Chessboard
    from bathyscope.calibration.fitting.views import ViewCollector

    if source and isinstance(board, Chessboard | Charuco):
        change = -1 if isinstance(board, Chessboard) else 1
        other = replace(board, columns=board.columns + change, rows=board.rows + change)
        stride = max(1, min((source.count or 0) // 6, 100))
        if min(other.columns, other.rows) > 2 and any(
            any(ViewCollector(other).view(frame)) for frame in islice(source, 0, 6 * stride, stride)
        ):
            return f"a board of {other.columns}x{other.rows} is there, so try --board {other.columns}x{other.rows}"
    return (
        "--board counts a chessboard's inner corners, all of which must be in view, "
        "or with --marker-mm a ChArUco board's squares; move and tilt the board between views"
    )


def _convert(rig: "Rig", water: Water, origin: Path) -> "Rig":
    from bathyscope.calibration.flat_port import LIMITS, REFRACTIVE_INDEX, to_water

    try:
        rig, error_px = to_water(rig, REFRACTIVE_INDEX[water])
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    typer.echo(f"Converted for {water} water; the lens model follows the bent rays to {error_px:.2f} px. {LIMITS}")
    return rig
