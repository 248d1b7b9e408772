"""Makes a Pi one camera of a rig: its copy of the rig file, address, multicast route, clock, overlays and service."""

import ipaddress
import os
import re
from collections.abc import Iterator
from pathlib import Path

from bathyscope_common.errors import InputError
from bathyscope_common.keys import load_keys
from bathyscope_common.rig import RigFile, StorageSettings, load_rig
from bathyscope_common.text import read_text

USER = "bathyscope"
_NOTE = "# Written by `bathyscope-edge setup`, which will write it again.\n"
_BEGIN, _END = "# bathyscope: begin", "# bathyscope: end"
_UNIT = "/lib/systemd/system/bathyscope-edge@.service"


def set_up(rig_path: Path, name: str, interface: str, root: Path) -> list[Path]:
    """The files written. It may be run again after any change to the rig file."""
    rig = load_rig(rig_path)
    position, owner = rig.position(name), _owner(root)
    load_keys(Path(rig.keys))
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,15}", interface):
        raise InputError(f"--interface {interface!r} is not the name of one; `ip link` lists them")
    files = dict(_rig_files(rig, rig_path)) | dict(_system_files(rig, position, interface, root))
    try:
        for place, (text, mode) in files.items():
            _write(root / place, text, mode, owner[1] if mode == 0o640 else None)
        _enable(root, name)
        store = root / Path(rig.storage.folder).relative_to("/")
        store.mkdir(parents=True, exist_ok=True)
        os.chown(store, *owner)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}; run this with sudo") from None
    return [root / place for place in files]


def _owner(root: Path) -> tuple[int, int]:
    found = re.search(rf"(?m)^{USER}:[^:]*:(\d+):(\d+):", read_text(root / "etc/passwd"))
    if not found:
        raise InputError(f"{root / 'etc/passwd'} has no user {USER}; install the bathyscope-edge package first")
    return int(found[1]), int(found[2])


def _rig_files(rig: RigFile, path: Path) -> Iterator[tuple[str, tuple[str, int]]]:
    folder = path.absolute().parent
    keys = Path(rig.keys)
    calibration = Path(rig.calibration)
    if keys.parent != folder:
        raise InputError(f"{path}: its keys must lie beside it, to be copied with it; move them, and correct `keys`")
    if (
        not re.fullmatch(r"/(var|srv|mnt|media)/[\w./-]+", rig.storage.folder)
        or Path(rig.storage.folder).parent == folder
    ):
        raise InputError(
            f"{path}: the service cannot reach storage.folder; give a plain path in /var, /srv, /mnt or /media"
        )
    yield "etc/bathyscope/rig.toml", (read_text(path), 0o644)
    yield f"etc/bathyscope/{keys.name}", (read_text(keys), 0o640)
    if calibration.parent == folder and calibration.is_file():  # for a surface that runs on board
        yield f"etc/bathyscope/{calibration.name}", (read_text(calibration), 0o644)


def _system_files(rig: RigFile, position: int, interface: str, root: Path) -> Iterator[tuple[str, tuple[str, int]]]:
    address = ipaddress.IPv4Interface(f"{rig.camera[position].host}/24")
    if any(ipaddress.IPv4Address(camera.host) not in address.network for camera in rig.camera):
        raise InputError(
            f"the rig file's hosts are not all in {address.network}; give them the same first three numbers"
        )
    yield "etc/NetworkManager/system-connections/bathyscope.nmconnection", (_connection(address, interface), 0o600)
    carrier = f"{_NOTE}[device-bathyscope]\nmatch-device=interface-name:{interface}\nignore-carrier=true\n"
    yield "etc/NetworkManager/conf.d/bathyscope.conf", (carrier, 0o644)
    serve = f"local stratum 10\nallow {address.network}\n"
    follow = f"server {rig.camera[0].host} iburst minpoll 0 maxpoll 2 xleave prefer trust\n"
    # Frames are timed on the monotonic clock, so a step is harmless; slewing a large error would take hours.
    yield "etc/chrony/conf.d/bathyscope.conf", (f"{_NOTE}{follow if position else serve}makestep 0.05 -1\n", 0o644)
    chrony = re.sub(
        r"(?m)^makestep\b", "# See conf.d/bathyscope.conf: makestep", read_text(root / "etc/chrony/chrony.conf")
    )
    yield "etc/chrony/chrony.conf", (chrony, 0o644)
    trigger = "options imx296 trigger_mode=1\n" if rig.capture.sync == "xtr" else ""
    yield "etc/modprobe.d/bathyscope.conf", (_NOTE + trigger, 0o644)
    yield "boot/firmware/config.txt", (_boot_config(read_text(root / "boot/firmware/config.txt"), rig, position), 0o755)
    elsewhere = rig.storage.folder != StorageSettings().folder
    storage = f"[Unit]\nRequiresMountsFor={rig.storage.folder}\n[Service]\nReadWritePaths={rig.storage.folder}\n"
    yield "etc/systemd/system/bathyscope-edge@.service.d/storage.conf", (_NOTE + storage * elsewhere, 0o644)


def _connection(address: ipaddress.IPv4Interface, interface: str) -> str:
    return f"""{_NOTE}[connection]
id=bathyscope
type=ethernet
interface-name={interface}
autoconnect-priority=100

[ipv4]
method=manual
address1={address}
# With no gateway there would be no route for the multicast that synchronises the sensors.
route1=239.0.0.0/8

[ipv6]
method=link-local
"""


def _boot_config(text: str, rig: RigFile, position: int) -> str:
    is_lead = position == 0
    if rig.capture.sync == "xtr":
        lines = ["camera_auto_detect=0", "dtoverlay=imx296,always-on"]
        if is_lead:
            lines += ["dtoverlay=pwm-2chan", "dtparam=audio=off"]  # analogue audio uses the same PWM
    elif rig.capture.sync == "xvs":
        lines = ["camera_auto_detect=0", f"dtoverlay=imx477,always-on,{'sync-source' if is_lead else 'sync-sink'}"]
    else:
        lines = ["camera_auto_detect=1"]
    kept = re.sub(rf"(?s){_BEGIN}.*?{_END}\n?", "", text).rstrip("\n")
    # An empty `dtoverlay=` ends the one before, so that a `dtparam` is the board's again.
    block = [_BEGIN, "[all]", *(f"dtoverlay=\n{line}" if line.startswith("dtparam") else line for line in lines), _END]
    return "\n".join([kept, "", *block, ""])


def _write(path: Path, text: str, mode: int, group: int | None) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f".{path.name}.part")
    part.unlink(missing_ok=True)
    with os.fdopen(os.open(part, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
        if group is not None:
            os.fchown(file.fileno(), -1, group)
            os.fchmod(file.fileno(), mode)
    part.replace(path)


def _enable(root: Path, name: str) -> None:
    wanted = root / "etc/systemd/system/multi-user.target.wants"
    wanted.mkdir(parents=True, exist_ok=True)
    for link in wanted.glob("bathyscope-edge@*.service"):  # a Pi has one camera
        link.unlink()
    (wanted / f"bathyscope-edge@{name}.service").symlink_to(_UNIT)
