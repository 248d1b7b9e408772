"""ZeroMQ sockets that are encrypted, bounded, and come back by themselves after a cable pull or a power cut."""

import logging
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import TypeAlias

import zmq

from bathyscope_common import wire
from bathyscope_common.keys import Keys

log = logging.getLogger(__name__)

Context: TypeAlias = "zmq.Context[zmq.Socket[bytes]]"
Socket: TypeAlias = "zmq.Socket[bytes]"

SILENCE_S = 1.8  # a status comes every second


def open_socket(context: Context, kind: int, queue: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = queue
    socket.sndbuf = socket.rcvbuf = 1 << 17  # or the kernel would hold many seconds of stale frames
    socket.maxmsgsize = 4 * wire.MAX_MESSAGE_BYTES  # libzmq hangs up beyond this; `decode` merely counts
    # Keepalive, and never ZMTP heartbeats: they abort a process whose receiving queue stays full.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 2  # seconds of silence before the first probe
    socket.tcp_keepalive_intvl = 1  # and between probes
    socket.tcp_keepalive_cnt = 2
    return socket


def connect(
    context: Context, kind: int, address: str, keys: Keys, as_agent: bool = False, patient: bool = False
) -> Socket:
    """What is sent before a `patient` socket has connected waits for it; any other drops that, for it goes stale."""
    socket = open_socket(context, kind, queue=8)
    socket.curve_serverkey = keys.agent_public.encode()
    socket.curve_publickey = (keys.agent_public if as_agent else keys.surface_public).encode()
    socket.curve_secretkey = (keys.agent_secret if as_agent else keys.surface_secret).encode()
    socket.connect_timeout = 1000
    socket.immediate = kind == zmq.DEALER and not patient
    socket.connect(address)
    return socket


def send(socket: Socket, message: wire.Message, *route: bytes) -> None:
    """Never waits: whatever matters is sent again."""
    with suppress(zmq.Again):
        socket.send_multipart([*route, wire.encode(message)], zmq.NOBLOCK)


def waiting(socket: Socket, limit: int = 32) -> Iterator[list[bytes]]:
    """What has arrived, up to a limit, so that a flood cannot starve the caller's other work."""
    with suppress(zmq.Again):
        for _ in range(limit):
            yield socket.recv_multipart(zmq.NOBLOCK)


class Rejects:
    """Counts the messages that had to be dropped, and says why the first time."""

    def __init__(self, sender: str) -> None:
        self.count, self._sender = 0, sender

    def add(self, why: str) -> None:
        if not self.count:
            log.warning("dropping a message from %s: %s", self._sender, why)
        self.count += 1

    def decode(self, parts: list[bytes]) -> wire.Message | None:
        try:
            return wire.decode(parts[0] if len(parts) == 1 else b"")
        except wire.Malformed as error:
            self.add(str(error))
            return None


class Subscription:
    """One agent's stream. TCP can take minutes to notice a dead peer, so silence makes a new socket."""

    def __init__(self, context: Context, name: str, address: str, keys: Keys, as_agent: bool = False) -> None:
        self.rejects = Rejects(f"camera {name}")
        self._name = name
        self._context = context
        self._address = address
        self._keys = keys
        self._as_agent = as_agent
        self._open()

    def _open(self) -> None:
        self.socket = connect(self._context, zmq.SUB, self._address, self._keys, self._as_agent)
        self.socket.subscribe(wire.STATUS_TOPIC if self._as_agent else b"")
        self._heard_s = time.monotonic()

    def receive(self) -> Iterator[wire.Status | wire.FrameMessage]:
        for parts in waiting(self.socket):
            self._heard_s = time.monotonic()
            match self.rejects.decode(parts):
                case wire.Status(camera=name) | wire.FrameMessage(camera=wire.CameraInfo(name=name)) as message:
                    if name == self._name:
                        yield message
                    else:
                        self.rejects.add(f"the agent at {self._address} runs as {name}; check the rig file's hosts")
                case None:
                    pass
                case _:
                    self.rejects.add("it is neither a frame nor a status")

    def renew_if_silent(self) -> bool:
        silent = time.monotonic() - self._heard_s > SILENCE_S
        if silent:
            self.socket.close()
            self._open()
        return silent


class ClockOffset:
    """What to add to a sender's clock to get ours: the least of arrival minus sending, of late.

    This is a sliding-window minimum, kept in a monotonic queue. It is too large by the quickest message's delay.
    That is enough to tell one trigger edge from the next.
    """

    WINDOW_NS = 20 * 10**9  # two crystals part by about 1 ms in this time
    MAX_DRIFT = 200e-6  # seconds a second: more than any crystal drifts

    def __init__(self) -> None:
        self.boot: int | None = None
        self._candidates: deque[tuple[int, int]] = deque()  # arrival and offset, both rising

    def observe(self, boot: int, sent_ns: int, arrived_ns: int) -> None:
        if boot != self.boot:
            self.boot = boot
            self._candidates.clear()
        offset_ns = arrived_ns - sent_ns
        while self._candidates and self._candidates[-1][1] >= offset_ns:
            self._candidates.pop()
        self._candidates.append((arrived_ns, offset_ns))
        # After an outage the first message may be seconds old, so it must not be left as the only witness.
        while len(self._candidates) > 1 and self._candidates[0][0] < arrived_ns - self.WINDOW_NS:
            aged_ns, oldest_ns = arrived_ns - self._candidates[0][0], self._candidates[0][1]
            if self._candidates[1][1] - oldest_ns > aged_ns * self.MAX_DRIFT:
                break
            self._candidates.popleft()

    @property
    def ns(self) -> int:
        return self._candidates[0][1]
