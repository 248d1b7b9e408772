"""`bathyscope live`: a dive with a real rig."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bathyscope.cli.view import Host, NoBrowser, Port, Token

if TYPE_CHECKING:
    from bathyscope.runtime.live import LiveDive, LiveRequest
    from bathyscope_common.rig import RigFile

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
    from bathyscope.runtime.live import LiveRequest
    from bathyscope.storage.folder import next_dive
    from bathyscope_common.rig import load_rig

    request = LiveRequest(
        out=next_dive(out) if numbered else out,
        calibrations=tuple(calibration or ()),
        profile=profile,
        assignments=tuple(assignments or ()),
        standby=standby,
        seconds=seconds,
        wait_s=wait,
    )
    dive_with_console(load_rig(rig_file), request, host, port, token, browser=not no_browser)


def dive_with_console(
    rig: "RigFile",
    request: "LiveRequest",
    host: str = "127.0.0.1",
    port: int = 0,
    token: str | None = None,
    browser: bool = False,
    on_start: Callable[["LiveDive"], None] = lambda dive: None,
) -> None:
    """`on_start` is called when all is running, just before the first frame is tracked."""
    from bathyscope.cli.printing import print_summary
    from bathyscope.console.server import Console, kept_up
    from bathyscope.runtime.live import LiveDive

    with LiveDive(rig, request, on_waiting=lambda: print("Waiting for the rig...", flush=True)) as dive:
        console = Console(dive.session, dive.link, host, port, token)
        with kept_up(console, dive.session.failures, browser) as announce, dive.under_way():
            announce()
            on_start(dive)
            dive.track()
        print("Finishing the map...", flush=True)
        summary = dive.finish()
    print_summary(summary, request.out)
