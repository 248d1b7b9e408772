"""`bathyscope run`: from recorded footage to a dive folder."""

from pathlib import Path
from typing import Annotated

import typer


def run(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="A dataset, bag or dive folder, or one folder or video per camera."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The dive folder to make.")],
    calibration: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The calibration, if the input has none. Repeat it for several files."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Put frame n at n / HZ seconds, whatever the input says.")
    ] = None,
    mono: Annotated[bool, typer.Option("--mono", help="Use only the first camera.")] = False,
    fov_deg: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="With no calibration: the field of view across the picture.")
    ] = None,
    depth_log: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Times and depths. With one camera they can give the scale.")
    ] = None,
    profile: Annotated[str, typer.Option(metavar="NAME", help="default, or light for a small computer.")] = "default",
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeat it for several.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the dive that is in --out.")] = False,
) -> None:
    """Turn footage into a track, a coverage map and a mosaic."""
    from bathyscope.cli.printing import ReplayProgress, print_summary
    from bathyscope.runtime.replay import ReplayRequest, replay

    request = ReplayRequest(
        inputs=inputs,
        out=out,
        calibrations=calibration or (),
        rate_hz=rate,
        mono=mono,
        fov_deg=fov_deg,
        depth_log=depth_log,
        profile=profile,
        assignments=assignments or (),
        overwrite=overwrite,
    )
    summary = replay(request, ReplayProgress)
    print_summary(summary, out)
    if summary["ending"] == "stopped":
        raise typer.Exit(130)
