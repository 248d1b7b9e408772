"""MAVLink 2 over UDP, to the one endpoint that the user named.

pymavlink encodes and decodes. Its `mavutil` connections are not used: they share a port that is taken, which would
steal packets from the pilot's station, and choose the protocol through the environment.
"""

import re
import select
import socket
import threading
from contextlib import suppress
from typing import Any

from bathyscope_common.errors import InputError

_ENDPOINT = re.compile(r"(udpin|udpout|udp):([^:\s]+):(\d{1,5})")


class MavlinkConnection:
    """`udpout:HOST:PORT` talks to that address. `udpin:ADDRESS:PORT` listens, and answers the autopilot it hears."""

    def __init__(self, endpoint: str) -> None:
        try:
            from pymavlink.dialects.v20 import ardupilotmega
        except ImportError:
            raise InputError("talking to an autopilot needs pymavlink: pip install 'bathyscope[mavlink]'") from None
        self.dialect: Any = ardupilotmega
        self.vehicle: tuple[int, int] | None = None  # the system and component of the first autopilot heard
        self._socket, self._listening = _open(endpoint)
        self._peer: tuple[str, int] | None = None
        self._sending = threading.Lock()
        # Never the pilot's system, 255: its heartbeats are what holds off the failsafe for a lost station.
        self._encoder = self.dialect.MAVLink(None, 1, self.dialect.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY)

    def send(self, name: str, *fields: object) -> None:
        """Send a message, named in lower case, now or never."""
        with self._sending, suppress(OSError):  # a pulled tether is not an error here; the silence is reported
            packet = getattr(self._encoder, f"{name}_encode")(*fields).pack(self._encoder)
            self._encoder.seq = (self._encoder.seq + 1) % 256
            if not self._listening:
                self._socket.send(packet)
            elif self._peer:
                self._socket.sendto(packet, self._peer)

    def receive(self, timeout_s: float) -> list[Any]:
        """The vehicle's messages in the next datagram, if one comes in time."""
        try:
            select.select([self._socket], [], [], timeout_s)
            datagram, sender = self._socket.recvfrom(65535)
        except OSError:
            return []
        decoder = self.dialect.MAVLink(None)  # a new one, so that a torn datagram cannot spoil the next
        decoder.robust_parsing = True
        messages = []
        for message in decoder.parse_buffer(datagram) or ():
            source = message.get_srcSystem(), message.get_srcComponent()
            beats = message.get_type() == "HEARTBEAT" and message.autopilot != self.dialect.MAV_AUTOPILOT_INVALID
            if beats and self.vehicle in (None, source):
                self.vehicle, self._peer, self._encoder.srcSystem = source, sender, source[0]
            if source == self.vehicle:
                messages.append(message)
        return messages

    def close(self) -> None:
        self._socket.close()


def _open(endpoint: str) -> tuple[socket.socket, bool]:
    match = _ENDPOINT.fullmatch(endpoint.strip())
    if not match or not 0 < int(match[3]) < 65536:
        why = "TCP would deliver old motion after a stall; " if endpoint.startswith("tcp") else ""
        raise InputError(f"autopilot endpoint {endpoint!r}: {why}write udpin:ADDRESS:PORT or udpout:HOST:PORT")
    listening = match[1] != "udpout"
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        (udp.bind if listening else udp.connect)((match[2], int(match[3])))
    except (OSError, UnicodeError) as error:
        udp.close()
        fix = "use an address of this computer and a port of Bathyscope's own" if listening else "check the tether"
        raise InputError(f"autopilot endpoint {endpoint!r}: {getattr(error, 'strerror', error)}; {fix}") from None
    udp.setblocking(False)
    return udp, listening
