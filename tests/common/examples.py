"""Small valid things, for the tests of common, edge and the live link. Like those, it needs only Debian's packages."""

import time
from dataclasses import replace
from pathlib import Path

from bathyscope_common.keys import write_keys
from bathyscope_common.presets import rig_text
from bathyscope_common.rig import load_rig
from bathyscope_common.wire import CameraInfo, FrameInfo, Orders

VERSION_1 = Path(__file__).parent / "version-1"
TAKE = 7 << 16 | 0x3FA2
ORDERS = Orders(revision=3, recording=True, take=TAKE, began_ns=0, rate_hz=5.0, exposure_us=4000, gain=2.0)
CAMERA = CameraInfo("left", 0, 2, "imx219", (1640, 1232), 23.3, 5.0)


def frame_info(number=0, **changes):
    t_ns = 10**9 + number * 200_000_000
    return replace(
        FrameInfo(TAKE, 1, number, 11, t_ns, t_ns + 10**18, t_ns - 16_000_000, 4000.0, 2.0, 20.0, 50.0), **changes
    )


def write_rig(folder, *edits, preset="handheld"):
    """A preset, moved to loopback, with pairs of old and new text replaced."""
    text = rig_text(preset, "rig.keys").replace("192.168.2.", "127.0.0.").replace("/var/lib/bathyscope", "cards")
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    if not (folder / "rig.keys").exists():
        write_keys(folder / "rig.keys")
    (folder / "rig.toml").write_text(text, encoding="utf-8")
    return folder / "rig.toml"


def make_rig(folder, *edits, preset="handheld"):
    return load_rig(write_rig(folder, *edits, preset=preset))


def eventually(condition, timeout_s=30):
    """The condition's first true value."""
    end_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < end_s, "it never came about"
        time.sleep(0.02)
    return value
