"""The rig file: one TOML file that the Pis and the laptop all read."""

import ipaddress
import tomllib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from bathyscope_common.errors import InputError
from bathyscope_common.schema import Between, Invalid, build
from bathyscope_common.sensors import SensorName
from bathyscope_common.text import read_text
from bathyscope_common.wire import ExposureUs, Gain, Name, RateHz

FORMAT_VERSION = 1
MAX_RIG_BYTES = 64_000
PWM_PINS = (18, 19)  # the hardware PWM outputs that every Pi has

Pin = Annotated[int, Between(2, 27)]  # BCM numbers
ColourGain = Annotated[float, Between(0.1, 8)]
Degrees = Annotated[float, Between(-360, 360)]


@dataclass(frozen=True)
class CaptureSettings:
    sensor: SensorName = "imx219"
    sync: Literal["software", "xtr", "xvs", "none"] = "software"
    rate_hz: RateHz = 5.0
    exposure_us: ExposureUs = 4000
    gain: Gain = 2.0
    colour_gains: tuple[ColourGain, ColourGain] = (1.9, 1.5)  # red and blue
    lens_position: Annotated[float, Between(0, 32)] = 1.0  # dioptres
    jpeg_quality: Annotated[int, Between(50, 100)] = 92
    max_skew_ms: Annotated[float, Between(0.1, 40)] = 5.0


@dataclass(frozen=True)
class TriggerSettings:
    wired: bool = True
    pulse_pin: Pin = 18
    edge_pin: Pin = 17


@dataclass(frozen=True)
class StreamSettings:
    mbit_s: Annotated[float, Between(0.5, 1000)] = 20.0  # for the whole rig
    max_width_px: Annotated[int, Between(160, 2304)] = 1024


@dataclass(frozen=True)
class StorageSettings:
    folder: str = "/var/lib/bathyscope"
    reserve_mb: Annotated[float, Between(0, 1e9)] = 200.0  # left free for the system
    warn_minutes: Annotated[float, Between(0, 1e4)] = 20.0


@dataclass(frozen=True)
class CameraSettings:
    name: Name
    host: str
    port: Annotated[int, Between(1024, 65_534)] = 5570  # the stream; commands use the next port up
    button_pin: Pin | None = None
    monitor: bool = False
    replay: str | None = None

    @property
    def stream_address(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def command_address(self) -> str:
        return f"tcp://{self.host}:{self.port + 1}"


@dataclass(frozen=True)
class AutopilotSettings:
    endpoint: str
    mount_rpy_deg: tuple[Degrees, Degrees, Degrees]
    mount_position_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    pressure_sensor: Annotated[int, Between(1, 3)] = 2  # which barometer is in the water


@dataclass(frozen=True)
class RigFile:
    """Once loaded, its paths are absolute."""

    camera: tuple[CameraSettings, ...]  # the first is the lead
    keys: str
    calibration: str = "calibration.yaml"
    capture: CaptureSettings = CaptureSettings()
    trigger: TriggerSettings = TriggerSettings()
    stream: StreamSettings = StreamSettings()
    storage: StorageSettings = StorageSettings()
    autopilot: AutopilotSettings | None = None
    format_version: int = FORMAT_VERSION

    def position(self, name: str) -> int:
        names = [camera.name for camera in self.camera]
        if name not in names:
            raise InputError(f"the rig file has no camera {name!r}; choose from {', '.join(names)}")
        return names.index(name)


def load_rig(path: Path) -> RigFile:
    try:
        values = _parse(read_text(path, MAX_RIG_BYTES))
        rig = build(RigFile, values, strict=True)
        _check_cameras(rig.camera)
        _check_wiring(rig)
    except Invalid as error:
        raise InputError(f"{path}: {error}") from None

    def beside(name: str) -> str:
        return str(path.absolute().parent / name)

    return replace(
        rig,
        keys=beside(rig.keys),
        calibration=beside(rig.calibration),
        storage=replace(rig.storage, folder=beside(rig.storage.folder)),
        camera=tuple(replace(each, replay=each.replay and beside(each.replay)) for each in rig.camera),
    )


def _parse(text: str) -> dict[str, Any]:
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "nested too deeply" if isinstance(error, RecursionError) else str(error)
        advice = 'write key = value, with "straight quotes" round text, a point in decimals and / in paths'
        raise Invalid(f"not valid TOML ({cause}); {advice}") from None
    version = values.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise Invalid(f"this is a version {version} rig file; upgrade Bathyscope to read it")
    if not isinstance(values.get("camera"), list):
        raise Invalid("it needs one [[camera]] table, in double brackets, per camera; `bathyscope init` writes them")
    return values


def _check_cameras(cameras: tuple[CameraSettings, ...]) -> None:
    if not 1 <= len(cameras) <= 3:
        raise Invalid(f"it has {len(cameras)} cameras; a rig has one, two or three")
    for number, camera in enumerate(cameras, 1):
        try:
            usable = not ipaddress.IPv4Address(camera.host).is_unspecified
        except ValueError:
            usable = False
        if not usable:
            raise Invalid(f"camera[{number}].host is {camera.host!r:.60}; make it that Pi's fixed IPv4 address")
    if name := _repeated([camera.name.lower() for camera in cameras]):
        raise Invalid(f"two cameras are named {name}; rename one")
    if address := _repeated([each for one in cameras for each in (one.stream_address, one.command_address)]):
        raise Invalid(f"two cameras would use {address}; give them different hosts, or ports at least 2 apart")


def _check_wiring(rig: RigFile) -> None:
    capture, trigger = rig.capture, rig.trigger
    for sync, sensor in (("xtr", "imx296"), ("xvs", "imx477")):
        if capture.sync == sync and capture.sensor != sensor:
            raise Invalid(f'capture.sync is "{sync}", which only the {sensor} has; make it "software"')
    if capture.sync == "xtr" and not (trigger.wired and trigger.pulse_pin in PWM_PINS):
        raise Invalid('capture.sync "xtr" needs hardware PWM; make trigger.wired true and trigger.pulse_pin 18 or 19')
    for camera in rig.camera:
        if pin := _repeated([trigger.pulse_pin, trigger.edge_pin, camera.button_pin]):
            raise Invalid(f"GPIO {pin} has two jobs; make pulse_pin, edge_pin and button_pin all different")


def _repeated(values: list[Any]) -> Any:
    return next((value for value, count in Counter(values).items() if count > 1), None)
