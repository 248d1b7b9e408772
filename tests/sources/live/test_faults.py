"""Real agent processes and real sockets, through the faults of a dive. Network faults and the full disk need root."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from bathyscope.sources import open_source
from bathyscope.sources.live.link import Link
from tests.common.examples import eventually
from tests.sources.live.bench import (
    assert_nothing_lost,
    assert_recovers,
    bench_rig,
    card,
    is_whole,
    next_set,
    start_recording,
)

CLONE_NEWNET = 0x40000000


def only(*positions):
    return lambda frame: [n for n, picture in enumerate(frame.pictures) if picture] == list(positions)


def stored(link, position):
    return link.status()[position].status.stored


def sets_on_cards(rig):
    sets = list(open_source([rig.folder / "cards"]))
    assert [frame.t_ns for frame in sets] == sorted({frame.t_ns for frame in sets})
    return sets


@pytest.mark.parametrize("victim", [0, 2], ids=["lead", "follower"])
def test_an_agent_is_killed(tmp_path, victim):
    names = ["left", "middle", "right"]
    with bench_rig(tmp_path, *({"name": name} for name in names)) as rig, Link(rig.file) as link:
        start_recording(link, tmp_path)
        rig.agents[names[victim]].kill()
        for _ in range(5):  # the others stay in step, with no lead too
            survivors = next_set(link, only(*{0, 1, 2} - {victim}))
        assert survivors.faults == (f"no picture from {names[victim]}",)
        rig.start(names[victim])
        assert_recovers(link)
    assert_nothing_lost(rig, tmp_path)
    assert all(map(os.path.exists, card(rig, names[victim])))  # those that it had not yet synced have their names
    assert sum(map(is_whole, sets_on_cards(rig)[-5:])) >= 3


def test_a_camera_hangs(tmp_path):
    with bench_rig(tmp_path) as rig, Link(rig.file) as link:
        start_recording(link, tmp_path)
        rig.tell("left", "hang")
        next_set(link, only(1))
        assert_recovers(link)
        eventually(lambda: link.status()[0].status.dropped)


def test_a_reader_stalls(tmp_path):
    """With pictures large enough to fill every queue on the way. Another reader must not notice."""
    reader = "import sys, pathlib; from bathyscope.sources.live.link import open_live\n"
    reader += "with open_live(pathlib.Path(sys.argv[1])) as link:\n"
    reader += "    for frame in link: fresh = all(frame.pictures) and link.now_ns() - frame.t_ns < 1e9; "
    reader += "print(fresh and link.status()[0].lost > 0, flush=True)"
    with bench_rig(tmp_path, stream={"mbit_s": 100}, capture={"rate_hz": 15}) as rig, Link(rig.file) as link:
        start_recording(link, tmp_path)
        with subprocess.Popen([sys.executable, "-c", reader, rig.path], stdout=subprocess.PIPE, bufsize=0) as stalled:
            try:
                assert stalled.stdout.readline()
                stalled.send_signal(signal.SIGSTOP)
                before = stored(link, 1)
                eventually(lambda: next_set(link) and stored(link, 1) > before + 75)
                os.set_blocking(stalled.stdout.fileno(), False)
                stalled.stdout.read()
                stalled.send_signal(signal.SIGCONT)
                eventually(lambda: b"True" in (stalled.stdout.read() or b""), timeout_s=3)
            finally:
                stalled.kill()
        assert [report.lost for report in link.status()] == [0, 0]
    assert_nothing_lost(rig, tmp_path)


def test_wall_clocks_step(tmp_path):
    with bench_rig(tmp_path) as rig, Link(rig.file) as link:
        start_recording(link, tmp_path)
        rig.tell("right", "step 86400.05")
        rig.tell("left", "step -3600")
        assert_recovers(link)
        eventually(lambda: abs((link.status()[1].status.clock_offset_ms or 0) - 90_000_050) < 1)
        assert link.status()[1].status.skew_ms == pytest.approx(0.08)
    assert_nothing_lost(rig, tmp_path)
    sets = sets_on_cards(rig)
    assert sum(map(is_whole, sets)) > 0.8 * len(sets)
    assert sets[-1].t_ns - sets[0].t_ns < 60e9


def test_the_button_records_the_whole_rig_with_no_surface(tmp_path):
    with bench_rig(tmp_path) as rig:
        eventually(lambda: len(list(rig.folder.glob("cards/*/agent.json"))) == 2)
        with Link(rig.file) as link:
            next_set(link)
        rig.tell("right", "press")
        eventually(lambda: len(list(rig.folder.glob("cards/left/*/*.jpg"))) > 10)
    assert sum(map(is_whole, sets_on_cards(rig))) >= 8


@pytest.fixture
def undo():
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("needs root and iproute2")
    with ExitStack() as stack:
        yield stack


def test_a_card_fills(tmp_path, undo):
    mount = tmp_path / "cards/right"
    mount.mkdir(parents=True)
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "card", mount]).returncode:
        pytest.skip("cannot mount a tmpfs")
    undo.callback(subprocess.run, ["umount", mount])
    (mount / "ballast").write_bytes(bytes(3_500_000))
    with bench_rig(tmp_path, storage={"reserve_mb": 0, "warn_minutes": 0.5}) as rig, Link(rig.file) as link:
        eventually(lambda: (status := link.status()[1].status) and status.storage == "low")
        start_recording(link, tmp_path)
        eventually(lambda: link.status()[1].status.warnings == ("the card is full",))
        kept = card(rig, "right")
        rig.start("right")  # it must start on a full card, too
        assert_recovers(link)
        eventually(lambda: link.status()[1].status.dropped)
        assert kept.items() <= card(rig, "right").items()
        (mount / "ballast").unlink()
        eventually(lambda: len(card(rig, "right")) > len(kept) + 3, timeout_s=3)


class Tether:
    """The lead Pi in a network namespace, cabled to another that holds this thread: the surface and a follower."""

    def __init__(self, undo):
        self.name, libc = f"bathyscope-test-{os.getpid()}", ctypes.CDLL(None)
        home = undo.enter_context(open("/proc/thread-self/ns/net"))  # noqa: PTH123, SIM115
        if libc.unshare(CLONE_NEWNET):
            pytest.skip("cannot make a network namespace")
        undo.callback(libc.setns, home.fileno(), CLONE_NEWNET)
        undo.callback(subprocess.run, ["ip", "netns", "delete", self.name])
        self.ip("link set lo up", "address add 10.0.0.2/32 dev lo")
        self.within = ["ip", "netns", "exec", self.name]
        self.power_up()

    def ip(self, *commands):
        for command in commands:
            subprocess.run(["ip", *command.replace("PI", self.name).split()], check=True)

    def power_up(self):
        self.ip("netns add PI", "link add tether type veth peer name eth0 address 02:00:00:00:00:01 netns PI")
        self.ip("address add 10.0.0.2/24 dev tether", "link set tether up", "-n PI address add 10.0.0.1/24 dev eth0")
        self.plug()

    def plug(self):
        self.ip("-n PI link set eth0 up")

    def pull(self):
        self.ip("-n PI link set eth0 down")


def tethered_rig(folder, undo):
    tether = Tether(undo)
    rig = bench_rig(folder, {"name": "left", "host": "10.0.0.1"}, {"name": "right", "host": "10.0.0.2"})
    undo.push(rig)
    rig.start("left", within=tether.within)
    rig.start("right")
    return rig, tether


def test_a_cable_is_pulled(tmp_path, undo):
    rig, tether = tethered_rig(tmp_path, undo)
    with Link(rig.file) as link:
        start_recording(link, tmp_path)
        tether.pull()
        eventually(lambda: next_set(link, only(1)) and link.status()[0].age_s > 6)  # until TCP has backed far off
        link.command(gain=4)
        tether.plug()
        assert_recovers(link)
        eventually(lambda: link.status()[0].status.gain == 4)
        assert link.status()[0].lost > 30
    rig.stop("left", "right")
    assert_nothing_lost(rig, tmp_path)
    sets = sets_on_cards(rig)
    assert sum(map(is_whole, sets)) > 0.9 * len(sets) > 50


def test_a_pi_loses_power(tmp_path, undo):
    rig, tether = tethered_rig(tmp_path, undo)
    with Link(rig.file) as link:
        start_recording(link, tmp_path)
        eventually(lambda: stored(link, 0) > 15)
        tether.pull()  # first, so that no goodbye reaches the surface
        rig.agents["left"].kill()
        cut_s = time.time()
        rig.agents["left"].wait()
        tether.ip("link delete tether", "netns delete PI")
        for part in rig.folder.glob("cards/left/*/*.part"):  # what was not synced is lost
            assert cut_s - part.stat().st_mtime < 1
            part.write_bytes(b"")
        kept = {path: path.read_bytes() for path in rig.folder.glob("cards/left/*/*.jpg")}
        eventually(lambda: next_set(link, only(1)) and link.status()[0].age_s > 2.5)
        tether.power_up()
        rig.start("left", boot=1, within=tether.within)
        assert_recovers(link)
    rig.stop("left", "right")
    assert len(kept) > 10 and all(path.read_bytes() == content for path, content in kept.items())
    sets = sets_on_cards(rig)
    assert len(list(rig.folder.glob("cards/left/take-*"))) == 1
    assert sum(map(is_whole, sets)) >= len(kept)
    assert sum(map(is_whole, sets[-5:])) >= 3
