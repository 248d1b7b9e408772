"""Checks of the Pi that this runs on."""

import ipaddress
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from importlib.util import find_spec
from pathlib import Path

from bathyscope_common.errors import InputError
from bathyscope_common.rig import RigFile
from bathyscope_common.wire import Orders
from bathyscope_edge.cameras import CameraFault
from bathyscope_edge.capture import FIRST_FRAME_TIMEOUT_S
from bathyscope_edge.check.finding import Finding
from bathyscope_edge.devices import open_devices

ROOT = Path("/")
SYNC_GROUP = ipaddress.IPv4Address("239.255.255.250")  # where libcamera's software sync talks
CAMERA_CMA_MB = 100  # six buffers of the largest mode, with its raw stream
_SET_UP = "run `sudo bathyscope-edge setup`, and reboot"
_HERE = "this Pi"


def judge(rig: RigFile, position: int, agent_running: bool) -> Iterator[Finding]:
    if not agent_running:  # a running agent holds the camera and the pins, and has reported on them
        yield _devices(rig, position)
        if find_spec("systemd") is None or find_spec("systemd.daemon") is None:
            yield Finding(_HERE, "python3-systemd is missing", "install it with apt")
    if total := re.search(r"CmaTotal:\s*(\d+)", _read("proc/meminfo")):
        megabytes, enough = (
            int(total[1]) // 1024,
            "bcm2712" in _read("proc/device-tree/compatible"),
        )  # a Pi 5 needs none
        fix = "add cma-256 to the vc4-kms-v3d overlay in /boot/firmware/config.txt"
        yield Finding.of(enough or megabytes >= CAMERA_CMA_MB, _HERE, f"{megabytes} MB for camera buffers", fix)
    if len(rig.camera) > 1:
        yield _chrony(rig, position)
    if len(rig.camera) > 1 and rig.capture.sync == "software":
        yield _multicast(rig.camera[position].host)
    if rig.capture.sync == "xtr":
        on = _read("sys/module/imx296/parameters/trigger_mode").strip() == "1"
        yield Finding.of(on, _HERE, f"the imx296's trigger mode is {'on' if on else 'off'}", _SET_UP)
    if rig.capture.sync == "xvs":
        role = "sync-sink" if position else "sync-source"
        set_up = re.search(rf"(?m)^dtoverlay=imx477.*{role}", _read("boot/firmware/config.txt"))
        yield Finding.of(set_up, _HERE, f"the imx477 is {'' if set_up else 'not '}a {role}", _SET_UP)


def _read(path: str) -> str:
    with suppress(OSError):
        return (ROOT / path).read_text(errors="replace")
    return ""


def _devices(rig: RigFile, position: int) -> Finding:
    capture = rig.capture
    try:
        with open_devices(rig, rig.camera[position].name) as devices, closing(devices.camera) as camera:
            camera.open(Orders(0, False, 0, 0, capture.rate_hz, capture.exposure_us, capture.gain))
            if capture.sync in ("software", "none"):  # the others wait for the lead's agent
                with camera.capture(FIRST_FRAME_TIMEOUT_S):
                    pass
    except (InputError, CameraFault) as error:
        return Finding.fault(_HERE, error)
    except TimeoutError:
        return Finding(_HERE, "the camera opens, but gives no frames", "reseat or replace its ribbon")
    return Finding(_HERE, "the camera and the pins work")


def _chrony(rig: RigFile, position: int) -> Finding:
    try:
        answer = subprocess.run(
            ["chronyc", "-n", "-c", "tracking"], capture_output=True, text=True, timeout=5, check=True
        )
        fields = answer.stdout.strip().split(",")
        source = fields[1]
        offset_ms = 1000 * float(fields[4])
        synchronised = fields[-1] != "Not synchronised"
    except (OSError, subprocess.SubprocessError, ValueError, IndexError):
        return Finding(_HERE, "chrony is not running", f"install chrony with apt, {_SET_UP}")
    if position == 0:
        return Finding.of(
            synchronised, _HERE, f"chrony {'serves' if synchronised else 'does not serve'} the time", _SET_UP
        )
    if source != rig.camera[0].host or not synchronised:
        return Finding(_HERE, "chrony does not follow the lead", f"check that the lead is up; {_SET_UP}")
    return Finding.of(abs(offset_ms) < 1, _HERE, f"chrony is {offset_ms:+.2f} ms from the lead", "wait a minute")


def _multicast(host: str) -> Finding:
    """Any default route would carry the group, but perhaps out of the Wi-Fi."""
    group, own = _interface_to(SYNC_GROUP), _interface_to(ipaddress.IPv4Address(host))
    good = group is not None and group == own
    return Finding.of(good, _HERE, f"the sync multicast goes out of {group or 'no interface'}", _SET_UP)


def _interface_to(address: ipaddress.IPv4Address) -> str | None:
    routes = []
    for line in _read("proc/net/route").splitlines()[1:]:
        fields = line.split()
        network, mask = (int.from_bytes(bytes.fromhex(fields[n]), sys.byteorder) for n in (1, 7))
        if int(address) & mask == network:
            routes.append((-mask, int(fields[6]), fields[0]))
    return min(routes)[2] if routes else None
