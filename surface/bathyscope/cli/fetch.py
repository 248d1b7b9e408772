"""`bathyscope fetch`: the full-size originals, from the Pis' cards."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from bathyscope.runtime.fetch import Tallies
    from bathyscope_common.rig import RigFile

log = logging.getLogger(__name__)


def fetch(
    rig_file: Annotated[Path, typer.Argument(metavar="RIG.toml", help="The rig file.")],
    dive: Annotated[
        Path, typer.Argument(metavar="DIR", help="A live dive's folder; or a new one, for all on the cards.")
    ],
    take: Annotated[
        list[int] | None, typer.Option(metavar="NUMBER", help="Fetch this take, whatever the dive saw. Repeatable.")
    ] = None,
    mbit_s: Annotated[
        float | None, typer.Option(metavar="RATE", min=0.1, help="The speed limit; by default the rig's stream.mbit_s.")
    ] = None,
) -> None:
    """Bring the full-size originals from the Pis, and the frames that the surface missed."""
    from bathyscope_common.rig import load_rig

    rig = load_rig(rig_file)
    if not fetch_dive(rig, dive, take or (), mbit_s or rig.stream.mbit_s):
        raise typer.Exit(1)


def fetch_dive(rig: "RigFile", dive: Path, takes: Sequence[int], mbit_s: float) -> bool:
    """Fetch, and say what came. Returns whether everything is here."""
    from bathyscope.runtime.fetch import fetch_originals
    from bathyscope.sources.recording import FETCHED, ORIGINALS

    tallies = fetch_originals(rig, dive, takes, mbit_s, _progress_bars([camera.name for camera in rig.camera]))
    for name, tally in tallies.items():
        others = f"; other takes on the card: {tally.other_takes}" if tally.other_takes else ""
        print(f"{name}: {tally.present + tally.brought} of {tally.wanted} pictures here, {tally.brought} new{others}")
        if tally.unreachable:
            log.warning("%s does not answer; fetch again to go on from here", name)
        if tally.damaged:
            log.warning(
                "%s: %d are missing or damaged on the card, such as %s", name, len(tally.damaged), tally.damaged[0].name
            )
    if (dive / ORIGINALS / FETCHED).exists():
        print(f"Originals: {dive / ORIGINALS}\nTo map from them: bathyscope run {dive} --out NEW")
    return not any(tally.unreachable or tally.damaged for tally in tallies.values())


@contextmanager
def _progress_bars(names: Sequence[str]) -> Iterator[Callable[["Tallies"], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bars:
        tasks = {name: bars.add_task(name, total=None) for name in names}

        def show(tallies: "Tallies") -> None:
            for name, tally in tallies.items():
                bars.update(tasks[name], total=tally.wanted or None, completed=tally.present + tally.brought)

        yield show
