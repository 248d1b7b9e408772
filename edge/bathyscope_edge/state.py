"""What an agent remembers across a restart or a power cut: its orders, and how often it has started."""

import json
import logging
import secrets
import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from bathyscope_common import store
from bathyscope_common.rig import CaptureSettings
from bathyscope_common.schema import build
from bathyscope_common.wire import Count, Orders
from bathyscope_edge.clock import Clock

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Saved:
    boot: int
    run: Count
    orders: Orders
    configured: tuple[float, int, float]  # the rig file's rate, exposure and gain, which the orders overrode
    format_version: int = 1


class AgentState:
    """Recording goes on after a power cut. Rate and exposure then return to the rig file's, unless a peer says more."""

    def __init__(self, folder: Path, capture: CaptureSettings, clock: Clock) -> None:
        self._path, self._clock = folder / "agent.json", clock
        self._lock = threading.Lock()
        self.on_change: Callable[[], None] = lambda: None
        runs, saved = store.list_runs(folder), self._load()
        self.run = 1 + max([saved.run if saved else 0, *(run for _, run in runs)])
        take = max([0, *(take for take, _ in runs)])
        self._configured = capture.rate_hz, capture.exposure_us, capture.gain
        self.orders = replace(Orders(0, False, take, 0, *self._configured).revised(0), revision=0)
        if saved and (saved.boot, saved.configured) == (clock.boot, self._configured):
            self.orders = saved.orders
        elif saved:
            was = saved.orders
            self.orders = replace(self.orders, recording=was.recording, take=was.take, began_ns=was.began_ns)
        self._saved: Orders | None = None
        if not self.save():  # the count will repeat, and the surface must still tell the runs' frames apart
            self.run += secrets.randbelow(1000)

    def _load(self) -> _Saved | None:
        try:
            return build(_Saved, json.loads(self._path.read_bytes()))
        except (OSError, ValueError):
            return None

    def hear(self, orders: Orders) -> None:
        with self._lock:
            if orders <= self.orders:
                return
            self.orders = orders
        doing = f"recording {store.take_name(orders.take)}" if orders.recording else "standing by"
        log.info("%s at %.3g Hz, %d us, gain %.3g", doing, orders.rate_hz, orders.exposure_us, orders.gain)
        self.on_change()

    def toggle_recording(self) -> None:
        self.hear(self.orders.revised(self._clock.wall_ns(), recording=not self.orders.recording))

    def save(self) -> bool:
        orders = self.orders
        try:
            if orders != self._saved:
                store.write_durably(
                    self._path,
                    json.dumps(asdict(_Saved(self._clock.boot, self.run, orders, self._configured))).encode(),
                )
        except OSError:
            return False
        self._saved = orders
        return True
