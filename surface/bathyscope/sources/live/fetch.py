"""Copies frames from a Pi's card, checked against their index. Run again, it brings only what is not yet here."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from threading import Event

import zmq

from bathyscope_common import sockets, store, wire
from bathyscope_common.keys import Keys
from bathyscope_common.rig import CameraSettings

TRIES, TRY_S = 5, 2.0
_MAX_FILE_BYTES = 256 << 20


class Unreachable(Exception):
    """The Pi does not answer, or the fetch was stopped."""


@dataclass
class Tally:
    wanted: int = 0
    present: int = 0  # from an earlier fetch
    brought: int = 0
    damaged: list[Path] = field(default_factory=list)  # on the card itself, or gone from it
    other_takes: int = 0  # that the card holds, and were not wanted
    unreachable: bool = False


class CardReader:
    """Asks for one piece at a time, no faster than `mbit_s`: the pilot's video shares the tether."""

    def __init__(
        self, context: sockets.Context, camera: CameraSettings, keys: Keys, mbit_s: float, stopping: Event
    ) -> None:
        self._dial = partial(sockets.connect, context, zmq.DEALER, camera.command_address, keys, patient=True)
        self._socket = self._dial()
        self._rejects = sockets.Rejects(f"camera {camera.name}")
        self._bytes_s, self._stopping = mbit_s * 1e6 / 8, stopping

    def runs(self) -> list[tuple[int, int]]:
        answer = self._ask(wire.ListRuns(), lambda message: isinstance(message, wire.Runs))
        assert isinstance(answer, wire.Runs)
        return list(answer.runs)

    def read(self, take: int, run: int, number: int | None) -> bytes | None:
        content = bytearray()
        while True:
            piece = self._piece(wire.Fetch(take, run, number, len(content)))
            if piece.total is None or piece.total > _MAX_FILE_BYTES:
                return None
            content += piece.data
            if len(content) >= piece.total or not piece.data:
                return bytes(content)

    def _piece(self, fetch: wire.Fetch) -> wire.Piece:
        started_s = time.monotonic()
        piece = self._ask(fetch, lambda message: isinstance(message, wire.Piece) and message.of == fetch)
        assert isinstance(piece, wire.Piece)
        self._stopping.wait(max(0, started_s + len(piece.data) / self._bytes_s - time.monotonic()))
        return piece

    def _ask(self, question: wire.Message, answers: Callable[[object], bool]) -> wire.Message | None:
        for _ in range(TRIES):
            if self._stopping.is_set():
                break
            sockets.send(self._socket, question)
            while self._socket.poll(round(1000 * TRY_S)):
                if answers(message := self._rejects.decode(self._socket.recv_multipart())):
                    return message
            self._socket.close()
            self._socket = self._dial()
        raise Unreachable

    def close(self) -> None:
        self._socket.close()


def fetch_camera(card: CardReader, folder: Path, wanted: Callable[[int], bool], tally: Tally) -> None:
    """Mirror the `wanted` takes into one camera's `folder`."""
    try:
        runs = card.runs()
        tally.other_takes = len({take for take, _ in runs if not wanted(take)})
        indexes = [_fetch_index(card, folder, take, run) for take, run in runs if wanted(take)]
        tally.wanted = sum(len(entries) for _, _, entries in indexes)
        for take, run, entries in indexes:
            for entry in entries:
                _fetch_picture(card, folder, take, run, entry, tally)
    except Unreachable:
        tally.unreachable = True


def _fetch_index(card: CardReader, folder: Path, take: int, run: int) -> tuple[int, int, list[store.Entry]]:
    path, content = store.index_path(folder, take, run), card.read(take, run, None) or b""
    if len(content) > (path.stat().st_size if path.exists() else 0):  # an index only grows
        path.parent.mkdir(parents=True, exist_ok=True)
        store.write_durably(path, content)
    return take, run, store.read_index(path)[1] if path.exists() else []


def _fetch_picture(card: CardReader, folder: Path, take: int, run: int, entry: store.Entry, tally: Tally) -> None:
    path = store.picture_path(folder, take, run, entry.info.number)
    if path.exists() and entry.matches(path.read_bytes()):
        tally.present += 1
        return
    for _ in range(2):
        jpeg = card.read(take, run, entry.info.number)
        if jpeg is not None and entry.matches(jpeg):
            store.write_durably(path, jpeg)
            tally.brought += 1
            return
    tally.damaged.append(path)
