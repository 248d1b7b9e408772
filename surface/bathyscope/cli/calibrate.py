"""`bathyscope calibrate`: measure a rig from pictures of a board, or convert an in-air calibration for water."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bathyscope_common.errors import InputError

if TYPE_CHECKING:
    from bathyscope.calibration.fitting.boards import Board
    from bathyscope.frames import FrameSet
    from bathyscope.geometry.camera import Rig
    from bathyscope.sources import Source

log = logging.getLogger(__name__)


class LensModel(StrEnum):
    auto = "auto"
    pinhole = "pinhole"
    fisheye = "fisheye"


_MODELS: dict[LensModel, Literal["pinhole", "fisheye"]] = {LensModel.pinhole: "pinhole", LensModel.fisheye: "fisheye"}


class Medium(StrEnum):
    water = "water"
    air = "air"


class HousingPort(StrEnum):
    flat = "flat"
    dome = "dome"
    none = "none"


class WaterKind(StrEnum):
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
    model: Annotated[LensModel, typer.Option(help="The lens model; auto takes the one that fits.")] = LensModel.auto,
    medium: Annotated[Medium | None, typer.Option(help="Where the board was.")] = None,
    port: Annotated[HousingPort | None, typer.Option(help="The housing's window.")] = None,
    to_water: Annotated[
        WaterKind | None, typer.Option(help="Convert from air for this water, behind a flat port.")
    ] = None,
    side_by_side: Annotated[bool, typer.Option("--side-by-side", help="Each picture holds two cameras.")] = False,
    views: Annotated[int, typer.Option(min=5, max=200, help="At most this many views; live, stop at it.")] = 50,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")] = False,
) -> None:
    """Calibrate one to three cameras from a chessboard or a ChArUco board."""
    from bathyscope.calibration.checks import doubts
    from bathyscope.calibration.reading import read_calibration, save_calibration
    from bathyscope.calibration.words import rig_in_words

    _check_out(out, overwrite)
    if to_water and (medium == Medium.water or port not in (None, HousingPort.flat)):
        raise InputError("--to-water is for a calibration made in air behind a flat port; leave it out")
    notes: dict[str, Any] = {}
    if board is None and to_water:
        rig = read_calibration(inputs, warn=False).rig
    else:
        rig, notes = _measure(inputs, _parse_board(board, square_mm, marker_mm), model, side_by_side, views)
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


def _parse_board(shape: str | None, square_mm: float | None, marker_mm: float | None) -> "Board":
    from bathyscope.calibration.fitting.boards import Charuco, Chessboard

    found = re.fullmatch(r"(\d\d?) ?[x*,\N{MULTIPLICATION SIGN}] ?(\d\d?)", (shape or "").strip().lower())
    columns, rows = (int(found[1]), int(found[2])) if found else (0, 0)
    if not (3 <= columns <= 40 and 3 <= rows <= 40):
        raise InputError(
            "give --board as 9x6, from 3 to 40 each way: a chessboard's inner corners, a ChArUco's squares"
        )
    if square_mm is None or not 1 <= square_mm <= 1000:
        raise InputError("give --square-mm, the side of one square in millimetres, from 1 to 1000")
    if marker_mm is None:
        return Chessboard(columns, rows, square_mm / 1000)
    if not 0.3 * square_mm <= marker_mm < square_mm:
        raise InputError(
            f"--marker-mm {marker_mm:g}: a marker is a little smaller than its square, of {square_mm:g} mm"
        )
    return Charuco(columns, rows, square_mm / 1000, marker_mm / 1000)


def _measure(
    inputs: list[Path], board: "Board", model: LensModel, halves: bool, max_views: int
) -> tuple["Rig", dict[str, Any]]:
    from bathyscope.calibration.fitting.report import advice, figures, report
    from bathyscope.geometry.camera import Rig
    from bathyscope.runtime.calibrate import CalibrationSession

    session = CalibrationSession(board, max_views, typer.echo, _progress_bar)
    solution = session.run(inputs, _MODELS.get(model), halves)
    typer.echo("\n".join(report(solution)).encode(errors="replace").decode())
    for line in advice(solution):
        log.warning(line)
    return Rig(solution.fit.cameras), figures(solution)


def _progress_bar(source: "Source") -> Iterable["FrameSet"]:
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    return track(
        source, "Finding the board", source.count, console=console, transient=True, disable=not console.is_terminal
    )


def _convert(rig: "Rig", water: WaterKind, origin: Path) -> "Rig":
    from bathyscope.calibration.flat_port import LIMITS, REFRACTIVE_INDEX, to_water

    try:
        rig, error_px = to_water(rig, REFRACTIVE_INDEX[water])
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    typer.echo(f"Converted for {water} water; the lens model follows the bent rays to {error_px:.2f} px. {LIMITS}")
    return rig
