"""The `bathyscope` command. Each command's file imports the heavy libraries only once it runs."""

import atexit
import ctypes
import gc
import logging
import os
import platform
import sys
from importlib import import_module

import typer

from bathyscope_common.errors import InputError

COMMANDS = ("demo", "run", "init", "live", "view", "fetch", "export", "calibrate", "inspect")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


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
        app.command(name)(getattr(import_module(f"bathyscope.cli.{name}"), name))
    return app


def _tune_process() -> None:
    # The matrices are small and the cores are spoken for: a library's own thread pool would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    # Imports make most of the process's objects, and none of those is garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":  # or it hands each picture's memory back, and has to fault it in again
        for option, limit in ((_M_TRIM_THRESHOLD, 64 << 20), (_M_MMAP_THRESHOLD, 8 << 20)):
            ctypes.CDLL(None).mallopt(option, limit)


def main() -> None:
    _tune_process()
    logging.addLevelName(logging.WARNING, "warning")
    logging.basicConfig(format="%(levelname)s: %(message)s", level=logging.WARNING)
    try:
        make_app()()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
