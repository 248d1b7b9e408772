"""One topic of a ROS 1 bag, a ROS 2 bag or an MCAP file, read through `rosbags`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

from bathyscope.sources.pictures import UnreadableError, bits_used
from bathyscope.sources.ros_images import message_content, message_pixels
from bathyscope.sources.shots import LazyShot
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 200_000_000


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError(f"{path} is a ROS bag, which needs an extra: pip install 'bathyscope[bags]'") from None
    try:
        # ROS 2 bags from before Iron carry no definitions; those of pictures have never changed.
        reader = AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE))
        reader.open()
    except Exception as error:  # a damaged bag fails in whichever parser or decompressor meets the damage first
        raise InputError(
            f"{path} cannot be read as a bag ({error}); it should end in .bag, .db3 or .mcap, and if its recording "
            "was cut off, `rosbag reindex`, `ros2 bag reindex` or `mcap recover` mends it"
        ) from None
    try:
        yield reader
    finally:
        with suppress(ImportError):  # closing imports a module, which fails once Python is shutting down
            reader.close()


@dataclass(frozen=True)
class Topic:
    path: Path
    name: str
    kind: str  # Image, CompressedImage, CameraInfo, ...
    count: int
    span_ns: tuple[int, int]  # the bag's

    def messages(self, reader: Any, start_ns: int | None = None) -> Iterator[tuple[int, Any]]:
        """With the times at which they were logged. A message that is damaged is None."""
        connections = [connection for connection in reader.connections if connection.topic == self.name]
        try:
            for connection, logged_ns, data in reader.messages(connections, start=start_ns):
                if len(data) > MAX_MESSAGE_BYTES:
                    raise InputError(
                        f"{self.path}: {self.name} has a message over the limit of {MAX_MESSAGE_BYTES / 1e6:g} MB"
                    )
                message = None
                with suppress(Exception):
                    message = reader.deserialize(data, connection.msgtype)
                yield logged_ns, message
        except InputError:
            raise
        except Exception as error:  # as in `opened`
            log.warning("%s is damaged (%s): the rest of %s is lost", self.path, error, self.name)

    def first(self, reader: Any, start_ns: int | None = None) -> Any:
        return next((message for _, message in self.messages(reader, start_ns) if message is not None), None)

    def shots(self, reader: Any, start_ns: int | None = None) -> Iterator[LazyShot]:
        latency_ns = 0
        for logged_ns, message in self.messages(reader, start_ns):
            if message is not None:
                stamp_ns = _stamp_ns(message)
                latency_ns = logged_ns - stamp_ns if stamp_ns or self._is_stamped else 0
            name = f"{self.path}#{self.name}@{logged_ns}"
            yield LazyShot(logged_ns - latency_ns, name, partial(self._content, message))

    def _content(self, message: Any) -> Any:
        if message is None:
            raise UnreadableError("is damaged")
        return message_content(message, lambda: self._bits)

    @cached_property
    def _is_stamped(self) -> bool:
        """Some drivers leave every stamp at zero; a simulator's first one is truly zero."""
        with opened(self.path) as reader:
            return any(message and _stamp_ns(message) for _, message in islice(self.messages(reader), 5))

    @cached_property
    def _bits(self) -> int:
        images = []
        with opened(self.path) as reader:
            start_ns, end_ns = self.span_ns
            for eighth in range(8):
                with suppress(UnreadableError):
                    if message := self.first(reader, start_ns + (end_ns - start_ns) * eighth // 8):
                        images.append(message_pixels(message))
        return bits_used(images)


def _stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)


def topics_of(path: Path, reader: Any) -> list[Topic]:
    span_ns = reader.start_time, reader.end_time
    return [
        Topic(path, name, (info.msgtype or "").removeprefix("sensor_msgs/msg/"), info.msgcount, span_ns)
        for name, info in reader.topics.items()
        if info.msgcount
    ]
