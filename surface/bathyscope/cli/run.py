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
    from bathyscope.cli import replay
    from bathyscope.session import Session
    from bathyscope.settings import make_settings
    from bathyscope.sources import open_footage

    replay.check_arguments(inputs, out, rate, overwrite)
    source, rig = open_footage(inputs, calibration or (), rate, mono, fov_deg)
    settings = make_settings(profile, assignments or (), source.settings)
    origin = replay.origin(inputs, rate, mono or fov_deg is not None, depth_log)
    depths = replay.DepthLog(origin["depth_log"] and Path(origin["depth_log"]))
    with Session(rig, settings, out, overwrite) as session, replay.stopping_on_interrupt(session):
        session.note_inputs(origin)
        with replay.Commentary(source.count) as commentary:
            session.listeners.append(commentary)
            session.run(depths.sensed(source, session))
        summary = session.finish(settle=depths.give_scale)
    replay.print_summary(summary, out)
    if summary["ending"] == "stopped":
        raise typer.Exit(130)
