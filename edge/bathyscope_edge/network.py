"""An agent's sockets, all on one thread: the stream out, commands in, and the other Pis' status."""

import ipaddress
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import zmq
from zmq.auth.thread import ThreadAuthenticator

from bathyscope_common import sockets, store, wire
from bathyscope_common.errors import InputError
from bathyscope_common.keys import Keys
from bathyscope_common.rig import CameraSettings, RigFile
from bathyscope_edge.clock import Clock

STATUS_EVERY_S = 1.0
PIECE_BYTES = 1 << 17


class _RigMembers:
    """CURVE alone only encrypts: it takes this to turn strangers away."""

    def __init__(self, keys: Keys) -> None:
        self._keys = {keys.surface_public.encode(), keys.agent_public.encode()}

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


class AgentServer:
    def __init__(self, rig: RigFile, me: CameraSettings, keys: Keys, clock: Clock) -> None:
        self._clock, self._folder = clock, Path(rig.storage.folder) / me.name
        self._context: sockets.Context = zmq.Context()
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("*", _RigMembers(keys))
        self._wake, self._woken = socket.socketpair()
        self._wake.setblocking(False)
        try:
            self._stream = self._serve(zmq.XPUB, me.host, me.port, keys)
            self._commands = self._serve(zmq.ROUTER, me.host, me.port + 1, keys)
        except InputError:
            self.close()
            raise
        self._stream.xpub_verbose = True  # every new subscriber is greeted with a status
        self._peers = [
            sockets.Subscription(self._context, peer.name, peer.stream_address, keys, as_agent=True)
            for peer in rig.camera
            if peer is not me
        ]
        self._outbox: deque[wire.FrameMessage] = deque(maxlen=4)
        self._status_due_s, self._status_gap_s = 0.0, STATUS_EVERY_S
        self._rejects = sockets.Rejects("the surface")

    def _serve(self, kind: int, host: str, port: int, keys: Keys) -> sockets.Socket:
        server = sockets.open_socket(self._context, kind, queue=8)
        server.curve_server, server.curve_secretkey = True, keys.agent_secret.encode()
        # The Pi's own address may not exist yet, and it must record with no cable at all.
        interface = host if ipaddress.IPv4Address(host).is_loopback else "*"
        try:
            server.bind(f"tcp://{interface}:{port}")
        except zmq.ZMQError as error:
            raise InputError(f"cannot serve port {port} ({error.strerror}); is the agent already running?") from None
        return server

    @property
    def rejected(self) -> int:
        return self._rejects.count + sum(peer.rejects.count for peer in self._peers)

    def publish(self, frame: wire.FrameMessage) -> None:
        """From any thread, as is `announce`."""
        self._outbox.append(frame)
        self._rouse()

    def announce(self) -> None:
        self._status_due_s = 0.0
        self._rouse()

    def _rouse(self) -> None:
        with suppress(OSError):
            self._wake.send(b".")

    def run(
        self, status: Callable[[], wire.Status], hear: Callable[[wire.Message], None], stopping: threading.Event
    ) -> None:
        while not stopping.is_set():
            self._wait()
            while self._outbox:
                sockets.send(self._stream, replace(self._outbox.popleft(), sent_ns=self._clock.monotonic_ns()))
            for peer in self._peers:
                for message in peer.receive():
                    hear(message)
                peer.renew_if_silent()
            for route, *parts in sockets.waiting(self._commands):
                self._answer(route, parts, hear)
            if any(parts[0].startswith(b"\1") for parts in list(sockets.waiting(self._stream))):
                # Several in quick succession: a newcomer learns this Pi's clock from the least delayed of them.
                self._status_due_s, self._status_gap_s = 0.0, STATUS_EVERY_S / 16
            if time.monotonic() >= self._status_due_s:
                self._status_due_s = time.monotonic() + self._status_gap_s
                self._status_gap_s = min(STATUS_EVERY_S, 2 * self._status_gap_s)
                sockets.send(self._stream, status())

    def _wait(self) -> None:
        poller = zmq.Poller()
        for each in (self._woken.fileno(), self._stream, self._commands, *(peer.socket for peer in self._peers)):
            poller.register(each, zmq.POLLIN)
        timeout_ms = 1000 * min(0.2, max(0.001, self._status_due_s - time.monotonic()))
        if self._woken.fileno() in dict(poller.poll(round(timeout_ms))):
            self._woken.recv(4096)

    def _answer(self, route: bytes, parts: list[bytes], hear: Callable[[wire.Message], None]) -> None:
        match self._rejects.decode(parts):
            case wire.Orders() | wire.Advice() | wire.FullSize() as message:
                hear(message)
            case wire.ListRuns():
                sockets.send(self._commands, wire.Runs(tuple(store.list_runs(self._folder))), route)
            case wire.Fetch() as fetch:
                sockets.send(self._commands, read_piece(self._folder, fetch), route)
            case None:
                pass
            case _:
                self._rejects.add("it is not a command")

    def close(self) -> None:
        self._authenticator.stop()
        self._context.destroy(linger=0)
        self._wake.close()
        self._woken.close()


def read_piece(folder: Path, fetch: wire.Fetch) -> wire.Piece:
    if fetch.number is None:
        paths = [store.index_path(folder, fetch.take, fetch.run)]
    else:
        paths = store.picture_names(store.picture_path(folder, fetch.take, fetch.run, fetch.number))
    for path in paths:
        with suppress(OSError), path.open("rb") as file:
            total = file.seek(0, 2)
            file.seek(min(fetch.offset, total))
            return wire.Piece(fetch, total, file.read(min(PIECE_BYTES, total - file.tell())))
    return wire.Piece(fetch, None)
