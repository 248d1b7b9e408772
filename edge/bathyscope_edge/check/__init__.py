"""The pre-dive check: what the running agents report, and on one of the rig's Pis, how that Pi is set up."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bathyscope_common.keys import load_keys
from bathyscope_common.rig import RigFile
from bathyscope_edge.check import agents, system
from bathyscope_edge.check.finding import Finding


def check_rig(rig: RigFile, camera: str | None = None) -> Iterator[Finding]:
    """`camera` is this Pi's; by default the one whose address this machine has."""
    position = _local_position(rig) if camera is None else rig.position(camera)
    heard = agents.listen(rig, load_keys(Path(rig.keys)))
    for n, each in enumerate(rig.camera):
        yield from agents.judge(rig, n, heard[each.name])
    if position is not None and not rig.camera[position].replay:
        yield from system.judge(rig, position, agent_running=bool(heard[rig.camera[position].name].statuses))


def _local_position(rig: RigFile) -> int | None:
    for position, camera in enumerate(rig.camera):
        with suppress(OSError), socket.socket() as probe:
            probe.bind((camera.host, 0))
            return None if camera.host.startswith("127.") else position  # a rehearsal has no Pi to check
    return None
