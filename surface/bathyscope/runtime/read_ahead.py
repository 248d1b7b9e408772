"""A bounded queue between a producer thread and its caller."""

import queue
import threading
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")

_JOIN_S = 5  # a producer that is stuck in a read is left behind after this


@dataclass(frozen=True)
class _End:
    error: BaseException | None = None


def read_ahead(items: Iterable[Item], depth: int) -> Generator[Item, None, None]:
    """The items in order, made by another thread. Its errors are raised here, after the items before them."""
    made: queue.Queue[Item | _End] = queue.Queue(depth)
    abandoned = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                made.put(item)
                if abandoned.is_set():
                    return
            made.put(_End())
        except BaseException as error:
            made.put(_End(error))

    producer = threading.Thread(target=produce, name="prepare", daemon=True)
    producer.start()
    try:
        while not isinstance(item := made.get(), _End):
            yield item
        if item.error is not None:
            raise item.error
    finally:
        abandoned.set()
        while not made.empty():  # frees a producer that is waiting for room
            made.get()
        producer.join(_JOIN_S)
