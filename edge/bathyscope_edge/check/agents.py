"""Listens to the agents for a few seconds, and judges what they send. It gives no orders."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import zmq

from bathyscope_common import sockets, wire
from bathyscope_common.keys import Keys
from bathyscope_common.rig import RigFile
from bathyscope_edge.check.finding import Finding

LISTEN_S = 3.5
WARM_C = 70.0  # a sealed housing only gets warmer until it is in the water
_BLACK, _WHITE = 3.0, 97.0  # lightness


@dataclass
class Heard:
    statuses: list[wire.Status] = field(default_factory=list)
    frame: wire.FrameMessage | None = None


def listen(rig: RigFile, keys: Keys) -> dict[str, Heard]:
    heard = {camera.name: Heard() for camera in rig.camera}
    context: sockets.Context = zmq.Context()
    try:
        streams = {
            each.name: sockets.Subscription(context, each.name, each.stream_address, keys) for each in rig.camera
        }
        end_s = time.monotonic() + LISTEN_S + 1 / rig.capture.rate_hz
        while time.monotonic() < end_s:
            time.sleep(0.02)
            for name, stream in streams.items():
                for message in stream.receive():
                    if isinstance(message, wire.Status):
                        heard[name].statuses.append(message)
                    else:
                        heard[name].frame = message
    finally:
        context.destroy(linger=0)
    return heard


def judge(rig: RigFile, position: int, heard: Heard) -> Iterator[Finding]:
    name, host = rig.camera[position].name, rig.camera[position].host
    if not heard.statuses:
        fix = f"check its power and cable; there, `systemctl status bathyscope-edge@{name}`, and that it has these keys"
        yield Finding(name, f"no answer from {host}", fix)
        return
    first, status = heard.statuses[0], heard.statuses[-1]
    yield from _pictures(name, position, status, heard.frame)
    minutes = "" if status.storage_left_s is None else f", {status.storage_left_s / 60:.0f} min"
    room = f"{status.storage_free_bytes / 1e9:.1f} GB free{minutes}"
    fix = "fetch the old takes, then delete them from the card; if it has room and takes nothing, replace it"
    yield Finding.of(status.storage == "ok", name, room, fix)
    if status.temperature_c is not None:
        fix = "shade the rig or dip it, and bond the Pi's heat sink to the housing"
        yield Finding.of(status.temperature_c < WARM_C, name, f"{status.temperature_c:.0f} C", fix)
    if status.throttling:
        yield Finding(name, ", ".join(status.throttling), "charge the battery, check the 5 V leads, and cool the Pi")
    if dropped := status.dropped - first.dropped:
        yield Finding(
            name, f"{dropped} frames dropped just now", "lower the rate or capture.jpeg_quality, or use a faster card"
        )
    if unsent := status.unsent - first.unsent:
        yield Finding(
            name, f"{unsent} frames over the bandwidth cap", "raise stream.mbit_s, or lower stream.max_width_px"
        )
    if rig.trigger.wired and heard.frame:
        yield _trigger(rig, position, status, status.missed_edges - first.missed_edges)
    yield from (Finding.fault(name, words) for words in status.warnings if words.startswith("no monitor"))


def _pictures(name: str, position: int, status: wire.Status, frame: wire.FrameMessage | None) -> Iterator[Finding]:
    if frame is None:
        yield Finding.fault(name, next(iter(status.warnings), "no pictures; check the camera's ribbon and the trigger"))
        return
    camera, info = frame.camera, frame.info
    words = f"{camera.sensor}, {camera.size[0]}x{camera.size[1]} at {status.rate_hz:.3g} Hz, {info.exposure_us:.0f} us"
    words += ", recording" if status.recording else ", standing by"
    yield Finding.of(
        camera.position == position, name, words, "its rig file lists the cameras in another order; copy this one"
    )
    fix = (
        "take the lens cap off and light the lamps" if info.lightness < 50 else "shorten the exposure, or leave the sun"
    )
    yield Finding.of(
        _BLACK < info.lightness < _WHITE, name, f"sharpness {info.sharpness:.0f}, lightness {info.lightness:.0f}", fix
    )


def _trigger(rig: RigFile, position: int, status: wire.Status, missed: int) -> Finding:
    name, pins = status.camera, rig.trigger
    if status.latest is None or missed > 2:
        fix = f"join the lead's GPIO {pins.pulse_pin} to this Pi's GPIO {pins.edge_pin}, and their grounds"
        return Finding(name, "no trigger edges" if status.latest is None else f"{missed} trigger edges missed", fix)
    if position == 0:
        return Finding(name, "hears its own trigger")
    if status.skew_ms is None or status.clock_offset_ms is None:
        return Finding(name, "its skew cannot be measured", "it must hear the lead: check the network between the Pis")
    fixes = {
        "software": "run this check on that Pi, for its multicast route; upgrade Pi OS if libcamera is older than 0.4",
        "xtr": "check the XTR divider, and run this check on that Pi",
        "xvs": "join the cameras' XVS pads, and run this check on that Pi",
        "none": 'make capture.sync "software", or raise capture.max_skew_ms',
    }
    fix = fixes[rig.capture.sync]
    if rig.capture.sync == "software" and abs(status.clock_offset_ms) > 1:
        fix = "its clock is not yet the lead's; wait a minute, then see `chronyc sources` there"
    words = f"skew {status.skew_ms:+.2f} ms, clock {status.clock_offset_ms:+.2f} ms from the lead's"
    return Finding.of(status.sync == "locked", name, words, fix)
