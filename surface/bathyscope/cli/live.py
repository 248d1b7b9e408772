"""`bathyscope live`: a dive with a real rig."""

from pathlib import Path
from typing import Annotated

import typer

from bathyscope.cli.view import Host, NoBrowser, Port, Token

Seconds = Annotated[float | None, typer.Option(metavar="N", min=0, help="End the dive after this long.")]


def live(
    rig_file: Annotated[Path, typer.Argument(metavar="RIG.toml", help="The rig file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The dive folder to make.")],
    calibration: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="In place of the rig file's. Repeat it for several files.")
    ] = None,
    profile: Annotated[str, typer.Option(metavar="NAME", help="default, or light for a small computer.")] = "default",
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeat it for several.")
    ] = None,
    standby: Annotated[
        bool, typer.Option("--standby", help="Leave starting and stopping to the button and the console.")
    ] = False,
    numbered: Annotated[
        bool, typer.Option("--numbered", help="Make the next of DIR/dive-0001, DIR/dive-0002 and so on.")
    ] = False,
    seconds: Seconds = None,
    wait: Annotated[float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for the first picture.")] = 60,
    host: Host = "127.0.0.1",
    port: Port = 0,
    token: Token = None,
    no_browser: NoBrowser = False,
) -> None:
    """Map a dive as it happens, and record it. Ctrl-C ends it."""
    from bathyscope.cli.diving import Plan, dive, next_dive
    from bathyscope_common.rig import load_rig

    plan = Plan(
        out=next_dive(out) if numbered else out,
        calibrations=tuple(calibration or ()),
        profile=profile,
        assignments=tuple(assignments or ()),
        standby=standby,
        seconds=seconds,
        wait_s=wait,
        host=host,
        port=port,
        token=token,
        browser=not no_browser,
    )
    dive(load_rig(rig_file), plan)
