"""From a captured frame to the card, and only then to the network. Two bounded queues join its two threads."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from queue import Empty, Full, Queue

from bathyscope_common import photo_quality, quality
from bathyscope_common.rig import RigFile
from bathyscope_common.wire import CameraInfo, FrameInfo, FrameMessage
from bathyscope_edge.cameras import CameraDriver, Image
from bathyscope_edge.capture import Captured
from bathyscope_edge.card import Card
from bathyscope_edge.peers import Peers
from bathyscope_edge.stream import Reducer, encode_jpeg

RAW_FRAMES = 4  # 6 to 9 MB each
ENCODED_FRAMES = 40  # under 1 MB each: they ride out the seconds for which a card can stall


@dataclass(frozen=True)
class _Encoded:
    original: bytes
    frame: FrameMessage  # its JPEG is empty if the cap holds it back


class Pipeline:
    def __init__(
        self, rig: RigFile, position: int, camera: CameraDriver, card: Card, peers: Peers, boot: int, run: int
    ) -> None:
        self._rig = rig
        self._position = position
        self._camera = camera
        self._card = card
        self._peers = peers
        self._boot, self._run = boot, run
        self._raw: Queue[Captured] = Queue(RAW_FRAMES)
        self._encoded: Queue[_Encoded | None] = Queue(ENCODED_FRAMES)
        self._count = 0
        self.reducer = Reducer(rig)
        self.overflowed = 0
        self.recent: deque[FrameInfo] = deque(maxlen=64)
        self.preview: Image | None = None

    def submit(self, captured: Captured) -> None:
        """Never waits: the camera's buffers are few."""
        try:
            self._raw.put_nowait(captured)
        except Full:
            self.overflowed += 1

    def encode_all(self, stopping: threading.Event) -> None:
        try:
            while not (stopping.is_set() and self._raw.empty()):
                try:
                    self._encoded.put(self._encode(self._raw.get(timeout=0.1)))
                except Empty:
                    continue
        finally:
            self._encoded.put(None)

    def store_all(self, publish: Callable[[FrameMessage], None]) -> None:
        for encoded in iter(self._encoded.get, None):
            frame = encoded.frame
            if frame.info.take:
                self._card.store(frame.camera, frame.info, encoded.original)
            if frame.jpeg:
                publish(frame)

    def _encode(self, captured: Captured) -> _Encoded:
        info, original = self._describe(captured), b""
        if info.take or info.number % 32 == 0:  # standing by, an odd one tells how long the card will last
            original = encode_jpeg(captured.image, self._rig.capture.jpeg_quality)
            self._card.expect(len(original))
        small, reduction = self.reducer.shrink(captured.image)
        jpeg = self.reducer.encode(small, info.t_ns, captured.orders.rate_hz)
        self.preview = small
        self.recent.append(info)
        return _Encoded(original, FrameMessage(self._camera_info(captured), info, jpeg or b"", reduction))

    def _describe(self, captured: Captured) -> FrameInfo:
        orders = captured.orders
        exposure = captured.exposure
        rating = quality.rate(captured.image)
        self._count += 1
        info = FrameInfo(
            take=orders.take if orders.recording else 0,
            run=self._run,
            number=self._count - 1,
            boot=self._boot,
            t_ns=exposure.t_ns,
            wall_ns=captured.wall_ns,
            edge_ns=captured.edge_ns,
            exposure_us=exposure.exposure_us,
            gain=exposure.gain,
            sharpness=round(rating.sharpness, 2),
            lightness=round(rating.lightness, 2),
            began_ns=orders.began_ns,
            photo_quality=photo_quality.judge(captured.image).pack().hex(),
        )
        lead = self._peers.lead_clock
        return info if lead is None else replace(info, lead_boot=lead[0], lead_offset_ns=lead[1])

    def _camera_info(self, captured: Captured) -> CameraInfo:
        return CameraInfo(
            name=self._rig.camera[self._position].name,
            position=self._position,
            cameras=len(self._rig.camera),
            sensor=self._camera.sensor,
            size=(captured.image.shape[1], captured.image.shape[0]),
            readout_ms=self._camera.readout_ms,
            max_skew_ms=self._rig.capture.max_skew_ms,
            crop=captured.exposure.crop,
            lens_position=self._camera.lens_position,
        )
