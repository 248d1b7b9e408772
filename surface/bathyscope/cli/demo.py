"""`bathyscope demo`: the whole system on one machine, with only the cameras and the trigger wire simulated."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bathyscope.cli.live import Seconds
from bathyscope.cli.view import Host, NoBrowser, Port, Token

if TYPE_CHECKING:
    from bathyscope.session import Session
    from bathyscope.sources.live.link import Link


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

    from bathyscope.cli.diving import Plan, dive, next_dive
    from bathyscope.outputs.dive_folder import check_free
    from bathyscope.simulation.rig_demo import demo_rig

    out = out or next_dive(Path("demo-dive"))
    check_free(out, overwrite=False)
    with demo_rig(out / "rig") as (rig, route_s):

        def set_off(session: "Session", link: "Link") -> None:
            rig.set_off()

        seconds = route_s if seconds is None else seconds
        print(f"A simulated survey of {seconds:.0f} s. The diver's monitor is {rig.monitor_file}", flush=True)
        dive(rig.file, Plan(out, seconds=seconds, host=host, port=port, token=token, browser=not no_browser), set_off)
    print(f"Coverage: {out / 'coverage.png'}")
    if not no_browser:
        webbrowser.open((out / "report.html").absolute().as_uri())
