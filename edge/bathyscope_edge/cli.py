"""The `bathyscope-edge` command."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from bathyscope_common.errors import InputError
from bathyscope_common.rig import load_rig
from bathyscope_edge.service import start_logging


def _run(arguments: argparse.Namespace) -> int:
    # Before numpy loads. Judging a picture multiplies small matrices, and idle BLAS threads would spin on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from bathyscope_edge.agent import Agent
    from bathyscope_edge.devices import open_devices

    rig = load_rig(arguments.rig)
    with open_devices(rig, arguments.camera) as devices:
        agent = Agent(rig, arguments.camera, devices, arguments.monitor_file)
        agent.stop_on_signals()
        agent.run()
    return 0


def _check(arguments: argparse.Namespace) -> int:
    from bathyscope_edge.check import check_rig

    failures = 0
    for finding in check_rig(load_rig(arguments.rig), arguments.camera):
        print(finding, flush=True)
        failures += finding.fix is not None
    print(f"Not ready: {failures} to mend." if failures else "Ready to dive.")
    return 1 if failures else 0


def _setup(arguments: argparse.Namespace) -> int:
    from bathyscope_edge.setup import set_up

    for path in set_up(arguments.rig, arguments.camera, arguments.interface, arguments.root):
        print(f"Wrote {path}")
    print("Reboot. The Pi then has the rig file's address, and the agent starts by itself.")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bathyscope-edge", description="Bathyscope on a camera's Raspberry Pi.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    run = commands.add_parser("run", help="capture, store and stream one camera")
    check = commands.add_parser("check", help="the pre-dive check, from a Pi or the laptop")
    setup = commands.add_parser("setup", help="give this Pi its address, clock, boot overlays and service")
    for command, work in ((run, _run), (check, _check), (setup, _setup)):
        command.set_defaults(work=work)
        command.add_argument("rig", type=Path, metavar="RIG.toml")
        command.add_argument("--camera", metavar="NAME", required=command is not check, help="this Pi's camera")
    run.add_argument("--monitor-file", type=Path, metavar="PNG", help="also draw the diver's monitor in this file")
    setup.add_argument("--interface", default="eth0", help="the rig's network (default: eth0)")
    setup.add_argument("--root", type=Path, default=Path("/"), help="where the system to set up is mounted")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    arguments = _parser().parse_args(argv)
    logging.addLevelName(logging.WARNING, "warning")
    try:
        start_logging()
        sys.exit(arguments.work(arguments))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
