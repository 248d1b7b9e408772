"""The `bathyscope` command. Each command's file imports the heavy libraries only once it runs."""

import logging
import os
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from bathyscope_common.errors import InputError

COMMANDS = ("demo", "run", "init", "live", "view", "fetch", "export", "calibrate", "inspect")


def make_app() -> typer.Typer:
    app = typer.Typer(
        help="Live visual odometry and coverage maps for underwater photogrammetry.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for name in COMMANDS:
        if find_spec(f"bathyscope.cli.{name}"):
            app.command(name)(getattr(import_module(f"bathyscope.cli.{name}"), name))
    return app


def main() -> None:
    # The matrices are small and the cores are spoken for: a BLAS thread pool would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.addLevelName(logging.WARNING, "warning")
    logging.basicConfig(format="%(levelname)s: %(message)s", level=logging.WARNING)
    try:
        make_app()()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
