"""`bathyscope fetch`: the full-size originals, from the Pis' cards."""

from pathlib import Path
from typing import Annotated

import typer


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
    from bathyscope.cli.fetching import fetch_dive
    from bathyscope_common.rig import load_rig

    rig = load_rig(rig_file)
    if not fetch_dive(rig, dive, take or (), mbit_s or rig.stream.mbit_s):
        raise typer.Exit(1)
