"""`bathyscope view`: the console, on a finished dive."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

Host = Annotated[str, typer.Option(help="Where the console listens. 0.0.0.0 opens it to the network, with a token.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The console's port; 0 is any free one.")]
Token = Annotated[
    str | None,
    typer.Option(envvar="BATHYSCOPE_TOKEN", help="The console's password; off loopback one is made if none is given."),
]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Print the console's address, but do not open it.")]


def view(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A dive folder, from run, live or demo.")],
    host: Host = "127.0.0.1",
    port: Port = 0,
    token: Token = None,
    no_browser: NoBrowser = False,
) -> None:
    """Open the console on a finished dive, with a timeline."""
    from bathyscope.console.server import Console
    from bathyscope.storage.dive import open_dive

    with Console(open_dive(folder), host=host, port=port, token=token) as console, suppress(KeyboardInterrupt):
        console.announce(browser=not no_browser)
        print("Press Ctrl-C to stop.", flush=True)
        while True:
            time.sleep(60)
