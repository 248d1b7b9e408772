"""`bathyscope demo`: the whole system on one machine, with only the cameras and the trigger wire simulated."""

from pathlib import Path
from typing import Annotated

import typer

from bathyscope.cli.live import Seconds, dive_with_console
from bathyscope.cli.view import Host, NoBrowser, Port, Token


def demo(
    seconds: Seconds = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The dive folder to make; by default the next in demo-dive/.")
    ] = None,
    host: Host = "127.0.0.1",
    port: Port = 0,
    token: Token = None,
    no_browser: NoBrowser = False,
) -> None:
    """Survey a simulated wreck, with real agents, sockets and console. Needs no hardware."""
    import webbrowser

    from bathyscope.runtime.live import LiveRequest
    from bathyscope.simulation.rig_demo import demo_rig
    from bathyscope.storage.folder import check_free, next_dive

    out = out or next_dive(Path("demo-dive"))
    check_free(out, overwrite=False)
    with demo_rig(out / "rig") as (rig, route_s):
        seconds = route_s if seconds is None else seconds
        print(f"A simulated survey of {seconds:.0f} s. The diver's monitor is {rig.monitor_file}", flush=True)
        request = LiveRequest(out, seconds=seconds)
        dive_with_console(rig.file, request, host, port, token, not no_browser, on_start=lambda dive: rig.set_off())
    print(f"Coverage: {out / 'coverage.png'}")
    if not no_browser:
        webbrowser.open((out / "report.html").absolute().as_uri())
