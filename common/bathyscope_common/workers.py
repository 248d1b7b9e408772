"""Threads that stop together: a process with one dead thread would look alive and lose every frame."""

import threading
from collections.abc import Callable

_RESTART_S = 0.2  # before failed work is begun again, so that a lasting error does not take a core


class Workers:
    """Given `on_error`, an error stops nothing: it is passed to that, and the work that raised it is begun again."""

    def __init__(self, on_error: Callable[[Exception], None] | None = None) -> None:
        self._on_error = on_error
        self.stopping = threading.Event()
        self._failure: BaseException | None = None
        self._threads: list[threading.Thread] = []

    def start(self, name: str, work: Callable[[], object]) -> None:
        def guarded() -> None:
            try:
                self._persist(work)
            except BaseException as error:
                self._failure = self._failure or error
                self.stopping.set()

        self._threads.append(threading.Thread(target=guarded, name=name, daemon=True))
        self._threads[-1].start()

    def repeat(self, name: str, work: Callable[[], object], period_s: float) -> None:
        def loop() -> None:
            while not self.stopping.wait(period_s):
                work()

        self.start(name, loop)

    def _persist(self, work: Callable[[], object]) -> None:
        while True:
            try:
                work()
                return
            except Exception as error:
                if self._on_error is None:
                    raise
                self._on_error(error)
            if self.stopping.wait(_RESTART_S):
                return

    def check(self) -> None:
        """Raise, once, what ended a thread."""
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def stop(self, patience_s: float = 10.0) -> None:
        self.stopping.set()
        for thread in self._threads:
            thread.join(patience_s)
        self.check()
