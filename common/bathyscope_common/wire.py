"""The messages between the Pis and the surface: one byte of kind, one of version, then a msgpack map.

Within a version, keys may be added if they have defaults; a reader ignores keys that it does not know.
Frames are identified by numbers alone, so nothing that arrives can name a path.
"""

import secrets
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Literal

import msgpack

from bathyscope_common.schema import Between, Matches, build

VERSION = 1
MAX_MESSAGE_BYTES = 2 << 20
SENSOR_HZ = 30  # free-running sensors all run at this rate, and the trigger chooses among their frames
SENSOR_PERIOD_NS = 33_333_000  # libcamera takes whole microseconds

Count = Annotated[int, Between(0, 2**48)]
Time = Annotated[int, Between(-(2**61), 2**61)]  # nanoseconds; the sum of three still fits in 64 bits
Name = Annotated[str, Matches(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", "up to 32 letters, digits, - or _")]
RateHz = Annotated[float, Between(0.2, 15)]
ExposureUs = Annotated[int, Between(50, 30_000)]
Gain = Annotated[float, Between(1, 16)]
Pixels = Annotated[int, Between(16, 16_384)]


class Malformed(ValueError):
    """Bytes that are not a message of this version."""


@dataclass(frozen=True, order=True)
class Orders:
    """What the whole rig should be doing. Anyone may revise them, and everyone obeys the greatest that they hear."""

    revision: Count
    recording: bool
    take: Count  # one stretch of recording: a counter, then 16 random bits
    began_ns: Time  # the wall clock when the take began
    rate_hz: RateHz
    exposure_us: ExposureUs
    gain: Gain

    @property
    def every(self) -> int:
        """The trigger chooses one in this many of the sensor's frames."""
        return round(SENSOR_HZ / self.rate_hz)

    @property
    def period_ns(self) -> int:
        return self.every * SENSOR_PERIOD_NS

    def revised(
        self,
        wall_ns: int,
        recording: bool | None = None,
        rate_hz: float | None = None,
        exposure_us: int | None = None,
        gain: float | None = None,
    ) -> "Orders":
        """The next revision. Raises schema.Invalid for a value out of range."""
        changes = {"recording": recording, "rate_hz": rate_hz, "exposure_us": exposure_us, "gain": gain}
        orders = build(Orders, asdict(self) | {key: value for key, value in changes.items() if value is not None})
        if orders.recording and not self.recording:
            orders = replace(orders, take=((self.take >> 16) + 1) << 16 | secrets.randbits(16), began_ns=wall_ns)
        return replace(orders, revision=self.revision + 1, rate_hz=SENSOR_HZ / orders.every)


@dataclass(frozen=True)
class CameraInfo:
    """What does not change while an agent runs."""

    name: Name
    position: Annotated[int, Between(0, 2)]  # in the rig file and the calibration; 0 is the lead
    cameras: Annotated[int, Between(1, 3)]  # in the whole rig
    sensor: str
    size: tuple[Pixels, Pixels]  # of the originals
    readout_ms: Annotated[float, Between(0, 200)]
    max_skew_ms: float
    crop: tuple[int, int, int, int] | None = None  # libcamera's ScalerCrop: a calibration holds for one crop,
    lens_position: float | None = None  # and one focus


@dataclass(frozen=True)
class FrameInfo:
    """One exposure. Its times are on the monotonic clock of that Pi's `boot`, unless they say otherwise."""

    take: Count  # 0 if the rig was not recording
    run: Count  # counts the agent's starts
    number: Count  # counts the run's frames
    boot: int
    t_ns: Time  # the middle of the middle row's exposure
    wall_ns: Time  # the same instant on the wall clock, which may step
    edge_ns: Time | None  # the trigger edge that chose the frame; None if none came
    exposure_us: float
    gain: float
    sharpness: float
    lightness: float
    began_ns: Time = 0  # as in the orders
    lead_boot: int | None = None  # the lead Pi's clock, if it has been heard,
    lead_offset_ns: Time = 0  # and what to add to this Pi's to get it, good to the delay between them
    photo_quality: str = ""  # of the original: PhotoQuality.pack(), in hexadecimal; empty from an older Pi


@dataclass(frozen=True)
class FrameMessage:
    """An agent's reduced picture."""

    camera: CameraInfo
    info: FrameInfo
    jpeg: bytes
    reduction: Annotated[int, Between(1, 128)] = 1  # the original is this many times as wide
    sent_ns: Time = 0

    @property
    def size(self) -> tuple[int, int]:
        return reduced_size(self.camera.size, self.reduction)


def reduced_size(size: tuple[int, int], reduction: int) -> tuple[int, int]:
    return round(size[0] / reduction), round(size[1] / reduction)


@dataclass(frozen=True)
class Status:
    """An agent's health. Sent every second, and at once when its orders change or somebody subscribes."""

    camera: Name
    boot: int
    sent_ns: Time
    orders: Orders
    storage_free_bytes: int = 0
    storage_left_s: float | None = None  # of recording at the present rate; None until a frame has been encoded
    storage: Literal["ok", "low", "full"] = "ok"
    temperature_c: float | None = None
    throttling: tuple[str, ...] = ()  # in words, such as "under-voltage"; empty if all is well
    stored: Count = 0  # the counts are since the agent started
    dropped: Count = 0  # frames that were due, and never reached the card
    unsent: Count = 0  # frames held back by the bandwidth cap
    missed_edges: Count = 0
    rejected: Count = 0  # malformed or oversized messages
    sync: Literal["locked", "skewed", "no trigger", "unmeasured"] = "unmeasured"
    skew_ms: float | None = None  # this camera's exposure after the lead's, measured from their shared edge
    clock_offset_ms: float | None = None  # this Pi's wall clock ahead of the lead's, measured likewise
    latest: FrameInfo | None = None  # the latest frame that an edge chose
    warnings: tuple[str, ...] = ()  # for the operator, for as long as they hold

    @property
    def recording(self) -> bool:
        return self.orders.recording

    @property
    def rate_hz(self) -> float:
        return self.orders.rate_hz

    @property
    def exposure_us(self) -> int:
        return self.orders.exposure_us

    @property
    def gain(self) -> float:
        return self.orders.gain


@dataclass(frozen=True)
class Report:
    """What the surface knows of one Pi. Never sent."""

    name: str
    status: Status | None  # None, like the age, until it has been heard
    age_s: float | None
    lost: int = 0  # frames that it took and the surface never received
    rejected: int = 0  # malformed or oversized messages from it


@dataclass(frozen=True)
class Advice:
    """From the surface to the diver's monitor."""

    instruction: str = "none"  # a value of guidance.Instruction; one from a later release is shown as none
    bearing_deg: float | None = None  # clockwise from where the rig faces
    distance_m: float | None = None
    done: Annotated[float, Between(0, 1)] | None = None  # share of the area to survey
    min_sharpness: float = 0.0
    min_lightness: float = 0.0
    minimap: bytes = b""  # a PNG
    reason: str = ""  # for the instruction, in a few ASCII words


@dataclass(frozen=True)
class FullSize:
    """Asks an agent to stream unreduced pictures for the next few seconds, as a calibration wants them."""


@dataclass(frozen=True)
class ListRuns:
    """Asks an agent what its card holds."""


@dataclass(frozen=True)
class Runs:
    runs: tuple[tuple[Count, Count], ...]  # take and run


@dataclass(frozen=True)
class Fetch:
    """Asks for a piece of a stored frame, or with no number, of the run's index."""

    take: Count
    run: Count
    number: Count | None
    offset: Count = 0


@dataclass(frozen=True)
class Piece:
    of: Fetch
    total: Count | None  # the whole file's bytes; None if it cannot be read
    data: bytes = b""


Message = Orders | FrameMessage | Status | Advice | FullSize | ListRuns | Runs | Fetch | Piece

STATUS_TOPIC = b"S"
_KINDS: dict[bytes, type[Message]] = {
    STATUS_TOPIC: Status,
    b"F": FrameMessage,
    b"O": Orders,
    b"A": Advice,
    b"U": FullSize,
    b"L": ListRuns,
    b"R": Runs,
    b"G": Fetch,
    b"P": Piece,
}
_LETTERS = {kind: letter for letter, kind in _KINDS.items()}


def encode(message: Message) -> bytes:
    return _LETTERS[type(message)] + bytes([VERSION]) + bytes(msgpack.packb(asdict(message)))


def decode(data: bytes) -> Message:
    if len(data) > MAX_MESSAGE_BYTES:
        raise Malformed(f"a message of {len(data)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    if len(data) < 3 or data[:1] not in _KINDS:
        raise Malformed("not a Bathyscope message")
    if data[1] != VERSION:
        raise Malformed(f"it speaks wire version {data[1]}, not {VERSION}; install one release on Pis and laptop")
    try:
        values = msgpack.unpackb(data[2:], max_str_len=1024, max_array_len=65_536, max_map_len=256)
        return build(_KINDS[data[:1]], values)
    except (ValueError, TypeError, RecursionError) as error:
        raise Malformed(str(error) or "not msgpack") from None
