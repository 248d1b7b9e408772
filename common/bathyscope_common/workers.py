"""Threads that stop together: a process with one dead thread would look alive and lose every frame."""

import threading
from collections.abc import Callable


class Workers:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self._failure: BaseException | None = None
        self._threads: list[threading.Thread] = []

    def start(self, name: str, work: Callable[[], object]) -> None:
        def guarded() -> None:
            try:
                work()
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
