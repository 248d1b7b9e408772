"""A rig on one machine: a real agent process for each camera, on loopback, joined by a simulated trigger wire."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from bathyscope.simulation.rig_devices import WIRE_BYTES
from bathyscope_common.keys import write_keys
from bathyscope_common.rig import load_rig


class SimulatedRig:
    """As a context manager it starts all the agents, and stops them. `folder` gets its files, logs and cards."""

    def __init__(self, folder: Path, cameras: Sequence[Mapping[str, Any]], **tables: Mapping[str, Any]) -> None:
        """Each of `cameras` and `tables` holds keys of the rig file."""
        self.folder = folder.absolute()
        self.path, self.monitor_file = self.folder / "rig.toml", folder / "monitor.png"
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("rig.keys", "set-off"):
            (folder / name).unlink(missing_ok=True)
        write_keys(folder / "rig.keys")
        (folder / "trigger-wire").write_bytes(bytes(WIRE_BYTES))
        tables["storage"] = {"folder": "cards", **tables.get("storage", {})}
        sections = [(f"[{name}]", table) for name, table in tables.items()]
        for camera, port in zip(cameras, _free_ports(len(cameras)), strict=True):
            sections.append(("[[camera]]", {"host": "127.0.0.1", "port": port, **camera}))
        lines = ['keys = "rig.keys"']
        for title, table in sections:
            lines += ["", title, *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items())]
        self.path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        self.file = load_rig(self.path)
        self.agents: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        for camera in self.file.camera:
            self.start(camera.name)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(*self.agents)

    def start(self, name: str, boot: int = 0, within: Sequence[str] = ()) -> None:
        """`within` is a command to run it under, such as one that enters a network namespace."""
        if name in self.agents:
            self.stop(name)
        command = [sys.executable, "-m", "bathyscope.simulation.rig_agent", str(self.path), "--camera", name]
        with (self.folder / f"{name}.log").open("ab") as log:
            self.agents[name] = subprocess.Popen(
                [*within, *command, f"--boot={boot}"],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )
        (self.folder / f"{name}.pid").write_text(f"{self.agents[name].pid}\n")

    def restart_dead(self) -> None:
        """As systemd would."""
        for name in [name for name, agent in self.agents.items() if agent.poll() is not None]:
            self.start(name)

    def stop(self, *names: str) -> None:
        agents = {name: self.agents.pop(name) for name in names}
        for agent in agents.values():
            assert agent.stdin is not None
            with suppress(OSError):
                agent.stdin.close()
        for name, agent in agents.items():
            with suppress(subprocess.TimeoutExpired):
                agent.wait(5)
            agent.kill()
            agent.wait()
            (self.folder / f"{name}.pid").unlink(missing_ok=True)

    def tell(self, name: str, mishap: str) -> None:
        """See `rig_agent`."""
        stdin = self.agents[name].stdin
        assert stdin is not None
        stdin.write(f"{mishap}\n".encode())

    def set_off(self) -> None:
        """Until now the simulated diver has hovered at the start."""
        (self.folder / "set-off.part").write_text(str(time.monotonic_ns()))
        (self.folder / "set-off.part").replace(self.folder / "set-off")


def _free_ports(count: int) -> list[int]:
    """Each with the next one free too, and below those that the system hands to outgoing connections."""
    ports: list[int] = []
    while len(ports) < count:
        port = 2 * (10_000 + int.from_bytes(os.urandom(2)) % 6000)
        with suppress(OSError), socket.socket() as stream, socket.socket() as commands:
            stream.bind(("127.0.0.1", port))
            commands.bind(("127.0.0.1", port + 1))
            if port not in ports:
                ports.append(port)
    return ports
