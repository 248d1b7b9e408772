"""One short dive with an outage; then its recording, its fetch and its cards, as a user reads them."""

import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from bathyscope.calibration import save_calibration
from bathyscope.cli.fetch import fetch_dive
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.sources import load_picture, open_footage, open_source
from bathyscope.sources.live import fetch
from bathyscope.sources.live.link import Link, open_live
from bathyscope_common.errors import InputError
from tests.common.examples import eventually
from tests.sources.live.bench import bench_rig, card, is_whole, next_set, number_of, start_recording


@pytest.fixture(scope="module")
def dived(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fetch")
    dive = folder / "Épave [1]"
    with bench_rig(folder) as rig, Link(rig.file) as watcher:
        next_set(watcher)
        for recording in (True, False):  # a take of an earlier dive
            watcher.command(recording=recording)
            eventually(lambda: next_set(watcher).kept == recording)  # noqa: B023
        with Link(rig.file) as link:
            start_recording(link, dive)
            live = [next_set(link) for _ in range(5)]
        for _ in range(5):  # the surface misses these
            next_set(watcher)
        watcher.command(recording=False)
        eventually(lambda: not next_set(watcher).kept)
        yield SimpleNamespace(rig=rig, dive=dive, live=live)


@pytest.fixture
def dive(dived, tmp_path):
    return shutil.copytree(dived.dive, tmp_path / dived.dive.name)


def test_a_recording_replays_the_sets_that_were_live(dived):
    source = open_source([dived.dive])
    replayed = {frame.t_ns: frame for frame in source}
    assert source.sizes == ((160, 120),) * 2
    for frame in dived.live:
        assert [vars(picture) for picture in replayed[frame.t_ns].pictures] == [vars(each) for each in frame.pictures]
    assert [frame.t_ns for frame in open_source([dived.dive], rate_hz=2)][:3] == [0, 5 * 10**8, 10**9]
    assert open_source([dived.dive], mono=True).cameras == 1


def test_fetch_brings_the_originals_and_the_missed_frames_of_this_dive_only(dived, dive, capsys):
    recorded = [frame for frame in open_source([dive]) if frame.kept and is_whole(frame)]
    assert fetch_dive(dived.rig.file, dive, (), 1000)
    assert "other takes on the card: 1" in capsys.readouterr().out
    source = open_source([dive])
    originals = [frame for frame in source if is_whole(frame)]
    assert source.sizes == ((320, 240),) * 2
    assert len(originals) >= len(recorded) + 4
    assert {frame.t_ns for frame in recorded} <= {frame.t_ns for frame in originals}
    picture = recorded[-1].pictures[1]
    original = load_picture(picture.name)
    assert (original.grey().shape, number_of(original)) == ((240, 320), number_of(picture))
    assert open_source([dive / "recording"]).sizes == ((160, 120),) * 2


def test_one_calibration_serves_the_stream_and_the_originals_without_a_warning(dived, dive, caplog):
    rig = SimulatedDive(size=(160, 120)).rig
    save_calibration(rig, dive / "calibration.yaml")
    assert fetch_dive(dived.rig.file, dive, (), 1000)
    assert open_footage([dive])[1].cameras[1].fx == pytest.approx(2 * rig.cameras[1].fx)
    assert caplog.text == ""


def test_an_interrupted_fetch_goes_on_and_mends_a_damaged_copy(dived, dive, monkeypatch, capsys):
    read, calls = fetch.CardReader.read, []

    def failing(self, take, run, number):
        calls.append(number)
        if len(calls) > 10:
            raise fetch.Unreachable
        return read(self, take, run, number)

    with monkeypatch.context() as patch:
        patch.setattr(fetch.CardReader, "read", failing)
        assert not fetch_dive(dived.rig.file, dive, (), 1000)
    assert open_source([dive]).sizes[0] == (160, 120)  # half a fetch must not stand in for the recording
    pictures = sorted(dive.glob("originals/*/*/*.jpg"))
    sound, stamps = pictures[0].read_bytes(), [path.stat().st_mtime_ns for path in pictures[1:]]
    pictures[0].write_bytes(sound[:-9] + b"123456789")
    assert fetch_dive(dived.rig.file, dive, (), 1000)
    assert (pictures[0].read_bytes(), [path.stat().st_mtime_ns for path in pictures[1:]]) == (sound, stamps)


def test_a_picture_that_rotted_on_the_card_is_named_and_not_copied(dived, tmp_path, caplog):
    path = sorted(dived.rig.folder.glob("cards/right/take-0002*/*.jpg"))[2]
    sound = path.read_bytes()
    path.write_bytes(sound[:700] + bytes(8) + sound[708:])
    try:
        assert not fetch_dive(dived.rig.file, tmp_path / "new", (2,), 1000)
        faults = [fault for frame in open_source([dived.rig.folder / "cards"]) for fault in frame.faults]
    finally:
        path.write_bytes(sound)
    assert path.name in caplog.text and f"{path} is missing or damaged" in faults
    assert not list(tmp_path.glob(f"new/originals/right/*/{path.name}"))


def test_the_command_fetches_everything_into_a_new_folder(dived, tmp_path):
    subprocess.run([sys.executable, "-m", "bathyscope", "fetch", dived.rig.path, tmp_path / "all"], check=True)
    assert len(list(tmp_path.glob("all/originals/left/*/*.jpg"))) == len(card(dived.rig, "left"))


def test_a_take_that_no_card_has_is_an_error(dived, tmp_path):
    with pytest.raises(InputError, match="check --take"):
        fetch_dive(dived.rig.file, tmp_path / "new", (9,), 1000)


def test_cards_are_read_as_mounted_in_any_order(dived, tmp_path, caplog):
    for name in ("left", "right"):
        shutil.copytree(dived.rig.folder / "cards" / name, tmp_path / name / "var/lib/bathyscope" / name)
    source = open_source([tmp_path / "right", tmp_path / "left"])
    frame = next(frame for frame in source if is_whole(frame))
    assert "/left/" in frame.pictures[0].name and frame.pictures[1].t_ns - frame.t_ns == 80_000
    assert "reading 2 takes" in caplog.text
    assert 0 < open_source(sorted(tmp_path.glob("*/var/lib/bathyscope/*/take-0002*"))).count < source.count
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="empty is not a frame store"):
        open_source([tmp_path / "left", tmp_path / "empty"])


def test_calibration_can_have_full_size_sets(dived):
    with open_live(dived.rig.path, full_size=True) as frames:
        assert next(frame for frame in frames if is_whole(frame)).pictures[1].grey().shape == (240, 320)
