"""`bathyscope export`: hand a dive over to another program."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer


def export(
    dive: Annotated[Path, typer.Argument(metavar="DIR", help="A dive folder.")],
    format_name: Annotated[
        str, typer.Option("--format", metavar="NAME", help="colmap, metashape, geotiff, tum, kitti or ply.")
    ],
    out: Annotated[Path, typer.Option(metavar="PATH", help="A folder; for tum, kitti and ply, a file.")],
    overlap: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Keep only the fewest sharp images that overlap by this much, such as 0.8."),
    ] = None,
    segment: Annotated[
        int, typer.Option(metavar="N", help="Export a piece that was never joined to the main map, which is 0.")
    ] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
) -> None:
    """Export a dive for photogrammetry, GIS or evaluation."""
    from rich.console import Console
    from rich.progress import track

    from bathyscope.exports import export_dive

    console = Console(stderr=True)
    bar = partial(track, description="Pictures", console=console, transient=True, disable=not console.is_terminal)
    typer.echo(f"Wrote {export_dive(dive, format_name, out, overlap, segment, overwrite, bar)}")
