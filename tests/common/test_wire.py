import random
from contextlib import suppress
from dataclasses import asdict, replace

import msgpack
import pytest

from bathyscope_common import wire
from bathyscope_common.schema import Invalid
from bathyscope_common.sockets import ClockOffset
from tests.common.examples import CAMERA, ORDERS, TAKE, VERSION_1, frame_info

MESSAGES = [
    ORDERS,
    wire.FrameMessage(CAMERA, frame_info(), b"jpeg", 2, 5),
    wire.Status("left", 11, 5, ORDERS, temperature_c=51.5, latest=frame_info(), warnings=("under-voltage",)),
    wire.Advice("gap", 30.0, 2.5, 0.5, 8.0, 9.0, b"png"),
    wire.FullSize(),
    wire.ListRuns(),
    wire.Runs(((TAKE, 1),)),
    wire.Fetch(TAKE, 1, None),
    wire.Piece(wire.Fetch(TAKE, 1, 0), 4, b"jpeg"),
]


def test_every_message_survives_the_wire():
    assert [wire.decode(wire.encode(message)) for message in MESSAGES] == MESSAGES


def test_version_1_messages_still_open():
    assert [wire.decode(bytes.fromhex(line)) for line in (VERSION_1 / "messages.hex").read_text().split()] == MESSAGES


def test_a_key_from_a_later_release_is_ignored_and_a_later_version_is_named():
    body = msgpack.packb(asdict(ORDERS) | {"lamps": 3})
    assert wire.decode(b"O\1" + body) == ORDERS
    with pytest.raises(wire.Malformed, match="version 2"):
        wire.decode(b"O\2" + body)


@pytest.mark.parametrize(
    "message",
    [
        replace(ORDERS, rate_hz=0),
        replace(ORDERS, gain=float("nan")),
        replace(ORDERS, recording=1),
        wire.Fetch("../..", 1, None),
        wire.Fetch(TAKE, -1, None),
        wire.Status("../left", 1, 1, ORDERS),
        wire.FrameMessage(CAMERA, frame_info(t_ns=2**63), b""),
        wire.FrameMessage(CAMERA, frame_info(), bytes(wire.MAX_MESSAGE_BYTES)),
    ],
)
def test_a_message_with_a_bad_value_is_malformed(message):
    with pytest.raises(wire.Malformed):
        wire.decode(wire.encode(message))


def test_damaged_bytes_give_a_sound_message_or_none():
    chance, decoded = random.Random(1), 0
    for _ in range(4000):
        data = bytearray(wire.encode(chance.choice(MESSAGES)))
        for _ in range(chance.randint(1, 3)):
            data[chance.randrange(len(data))] = chance.randrange(256)
        with suppress(wire.Malformed):
            message = wire.decode(bytes(data[: chance.choice([None, None, 20])]))
            assert wire.decode(wire.encode(message)) == message
            decoded += 1
    assert 100 < decoded < 3000
    with pytest.raises(wire.Malformed):
        wire.decode(b"O\1" + b"\x91" * 100_000)


def test_each_start_is_a_new_take_and_newer_orders_are_greater():
    stopped = ORDERS.revised(5, recording=False)
    started = stopped.revised(6, recording=True)
    assert ORDERS < stopped < started
    assert (stopped.take, started.take >> 16, started.began_ns) == (TAKE, 8, 6)
    assert started.revised(7, recording=True, gain=3).take == started.take


def test_the_rate_is_rounded_to_one_that_the_sensor_can_keep():
    assert [ORDERS.revised(0, rate_hz=rate).rate_hz for rate in (0.2, 4, 10)] == [0.2, 3.75, 10]
    with pytest.raises(Invalid, match=r"rate_hz is 60.0; make it from 0.2 to 15"):
        ORDERS.revised(0, rate_hz=60)


def test_the_clock_offset_follows_drift_but_not_delay():
    offset, chance = ClockOffset(), random.Random(2)
    for second in range(600):
        true_ns = 5 * 10**12 + second * 50_000  # 50 parts per million
        offset.observe(1, second * 10**9, second * 10**9 + true_ns + round(chance.expovariate(1 / 20e6)))
    assert abs(offset.ns - true_ns) < 4e6
    offset.observe(1, 600 * 10**9, 660 * 10**9 + true_ns)  # it sat in a queue while the cable was out
    assert abs(offset.ns - true_ns) < 40e6
    offset.observe(2, 0, 700 * 10**9 + true_ns)
    assert offset.ns == 700 * 10**9 + true_ns
