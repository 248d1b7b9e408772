"""The surface's link, against a mock agent that sends what no real one should."""

from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest
import zmq

from bathyscope.simulation.rig import SimulatedRig
from bathyscope.sources.live.link import Link
from bathyscope_common import wire
from bathyscope_common.errors import InputError
from bathyscope_common.keys import load_keys
from tests.common.examples import CAMERA, ORDERS, eventually, frame_info

STATUS = wire.Status("left", 11, 10**9, ORDERS)


def frame(number, camera=CAMERA, **changes):
    info = frame_info(number, **changes)
    return wire.encode(wire.FrameMessage(replace(camera, cameras=1), info, b"jpeg", 2, frame_info(number).t_ns))


@contextmanager
def mocked(folder, secret=True, **tables):
    rig = SimulatedRig(folder, [{"name": "left"}], **tables).file
    with zmq.Context() as context, context.socket(zmq.XPUB) as agent, Link(rig) as link:
        agent.linger, agent.xpub_verbose = 0, True
        if secret:
            agent.curve_server = True
            agent.curve_secretkey = load_keys(Path(rig.keys)).agent_secret.encode() if secret is True else secret
        agent.bind(rig.camera[0].stream_address)
        yield link, agent


def until(condition, agent, data):
    """A subscriber misses what is sent before it has joined."""
    return eventually(lambda: agent.send(data) or condition())


@pytest.mark.causes_failures  # the mock sends one frame again and again, and the recording may trip over its copies
def test_bad_messages_are_counted_and_never_become_files(tmp_path):
    bad = [
        b"\xff" * 40,
        wire.encode(ORDERS),
        frame(1, replace(CAMERA, name="../../escape")),
        frame(1, replace(CAMERA, name="right")),
        frame(1, replace(CAMERA, position=1)),
        frame(1, t_ns=10**18),
        bytes(wire.MAX_MESSAGE_BYTES + 1),
    ]
    with mocked(tmp_path / "rig") as (link, agent):
        link.record_to(tmp_path / "recording")
        until(lambda: link.status()[0].status, agent, wire.encode(STATUS))
        for count, data in enumerate(bad, 1):
            agent.send(data)
            eventually(lambda: agent.send(wire.encode(STATUS)) or link.status()[0].rejected == count)  # noqa: B023
        assert link.take(0) is None and not (tmp_path / "recording").exists()
        agent.send(bytes(5 * wire.MAX_MESSAGE_BYTES))  # at which libzmq hangs up for good
        name = until(lambda: link.take(0), agent, frame(0, boot=12)).pictures[0].name
    assert [str(path) for path in (tmp_path / "recording").rglob("*.jpg")] == [name]


@pytest.mark.parametrize("secret", [None, zmq.curve_keypair()[1]], ids=["no keys", "other keys"])
def test_a_sender_without_the_keys_cannot_feed_the_surface(tmp_path, secret):
    with mocked(tmp_path, secret) as (link, agent):
        assert not agent.poll(500)  # nobody has subscribed
        agent.send(frame(0))
        with pytest.raises(InputError, match=r"no Pi answered .* this rig's keys"):
            link.first_frames(0.1)
        with pytest.raises(InputError, match="no Pi is in touch"):
            link.command(recording=True)


def test_the_newest_set_wins_but_all_are_recorded(tmp_path):
    with mocked(tmp_path / "rig") as (link, agent):
        until(lambda: link.status()[0].status, agent, wire.encode(STATUS))
        link.record_to(tmp_path / "recording")
        for number in (0, 1, 2, 5):
            then_ns = link.now_ns()
            eventually(lambda: link.now_ns() > then_ns + 4e7)  # noqa: B023
            agent.send(frame(number, boot=20 + number))
            # A new boot is dated by its arrival, so the pause before the next must count from then.
            eventually(lambda: link.first_frames(30)[0].info.boot == 20 + number)  # noqa: B023
        eventually(lambda: link.skipped == 3)
        newest = link.take(0)
        assert newest.pictures[0].name.endswith("5.jpg")
        passed_over = [each.pictures[0] for each in newest.passed_over]  # 3 and 4 never came, so they are not listed
        assert [(each.name[-5:], each.kept, each.photo_quality) for each in passed_over] == [
            (f"{number}.jpg", True, None) for number in range(3)
        ]
        assert (link.take(0), link.status()[0].lost) == (None, 2)
        with pytest.raises(InputError, match="exposure_us is 10; make it from 50"):
            link.command(exposure_us=10)
    assert len(list((tmp_path / "recording").rglob("*.jpg"))) == 4


@pytest.mark.causes_failures
def test_a_full_disk_on_the_laptop_costs_the_recording_and_not_the_dive(tmp_path, caplog):
    with mocked(tmp_path / "rig", storage={"reserve_mb": 1e9}) as (link, agent):
        link.record_to(tmp_path / "recording")
        assert until(lambda: link.take(0), agent, frame(0)).pictures[0].content == b"jpeg"
    assert caplog.text.count("No space left") == 1
    assert not list((tmp_path / "recording").rglob("*.jpg"))
