import os
import resource
import signal
from pathlib import Path

import pytest

from bathyscope_common import store
from bathyscope_common.errors import InputError
from tests.common.examples import CAMERA, TAKE, VERSION_1, frame_info


def fill(folder, count):
    writer = store.StoreWriter(folder)
    return writer, [writer.append(CAMERA, frame_info(n), bytes([n]) * 50) for n in range(count)]


def test_a_version_1_store_still_opens():
    folder = VERSION_1 / "store/left"
    assert store.list_runs(folder) == [(TAKE, 1)]
    camera, (entry,) = store.read_index(store.index_path(folder, TAKE, 1))
    assert (camera.readout_ms, entry.info) == (23.3, frame_info())
    assert entry.matches(store.read_picture(store.picture_path(folder, TAKE, 1, 0)))


def test_a_newer_store_is_refused(tmp_path):
    fill(tmp_path, 1)
    index = store.index_path(tmp_path, TAKE, 1)
    index.write_text(index.read_text().replace('"format_version":1', '"format_version":2'))
    with pytest.raises(InputError, match="upgrade"):
        store.read_index(index)


def test_a_picture_is_readable_at_once_but_named_jpg_only_once_it_is_on_the_disk(tmp_path, monkeypatch):
    writer, paths = fill(tmp_path, 3)
    assert [store.read_picture(path) for path in paths] == [bytes([n]) * 50 for n in range(3)]
    assert not any(path.exists() for path in paths)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(Path(f"/proc/self/fd/{descriptor}").resolve()))
    writer.sync()
    index = store.index_path(tmp_path, TAKE, 1)
    assert synced[:7] == [*(path.with_suffix(".part") for path in paths), index, *index.parents[:3]]
    assert all(path.exists() for path in paths)


@pytest.mark.parametrize("tail", [b"", bytes(9000)], ids=["cut", "zero-filled"])
def test_an_index_cut_at_any_byte_gives_the_frames_before_the_cut(tmp_path, tail):
    fill(tmp_path, 3)
    index = store.index_path(tmp_path, TAKE, 1)
    whole = index.read_bytes()
    for length in range(0, len(whole), 7):
        index.write_bytes(whole[:length] + tail)
        numbers = [entry.info.number for entry in store.read_index(index)[1]]
        assert numbers == list(range(len(numbers)))
        assert len(numbers) >= whole[:length].count(b"\n") - 1


def test_after_a_power_cut_whole_pictures_get_their_names_and_a_torn_one_does_not(tmp_path):
    _, paths = fill(tmp_path, 3)
    paths[2].with_suffix(".part").write_bytes(bytes(50))
    store.StoreWriter(tmp_path).mend()
    assert [path.exists() for path in paths] == [True, True, False]
    assert paths[2].with_suffix(".part").exists()


def test_a_write_that_fails_half_way_leaves_the_store_as_it_was(tmp_path):
    writer, _ = fill(tmp_path, 2)
    index = store.index_path(tmp_path, TAKE, 1)
    before = index.read_bytes(), sorted(tmp_path.rglob("*"))
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before[0]) + 30, limits[1]))
    try:
        with pytest.raises(OSError, match="No space"):
            writer.append(CAMERA, frame_info(2), b"jpeg")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert (index.read_bytes(), sorted(tmp_path.rglob("*"))) == before
    writer.append(CAMERA, frame_info(3), b"jpeg")
    assert [entry.info.number for entry in store.read_index(index)[1]] == [0, 1, 3]


def test_the_reserve_is_left_free(tmp_path):
    with pytest.raises(OSError, match="No space"):
        store.StoreWriter(tmp_path, reserve_mb=1e12).append(CAMERA, frame_info(), b"jpeg")
