"""Copying a dive's originals from all the Pis' cards at once, with one thread for each."""

import logging
import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing
from pathlib import Path
from threading import Event
from typing import NamedTuple

import zmq

from bathyscope.sources.live.fetch import CardReader, Tally, fetch_camera
from bathyscope.sources.recording import FETCHED, ORIGINALS, RECORDING
from bathyscope_common import sockets, store
from bathyscope_common.errors import InputError
from bathyscope_common.keys import load_keys
from bathyscope_common.rig import CameraSettings, RigFile

log = logging.getLogger(__name__)


class FetchOptions(NamedTuple):
    max_lacking: float = 0.02  # the share of the recorded pictures that may have no original, if those are to be used
    progress_s: float = 0.2  # between reports of progress


OPTIONS = FetchOptions()

Tallies = dict[str, Tally]  # by camera
FetchProgress = AbstractContextManager[Callable[[Tallies], None]]  # is entered for as long as the copying lasts


def fetch_originals(rig: RigFile, dive: Path, takes: Sequence[int], mbit_s: float, progress: FetchProgress) -> Tallies:
    if dive.exists() and not dive.is_dir():
        raise InputError(f"{dive} is a file; name a dive's folder, or a new one")
    try:
        tallies = _copy(rig, dive / ORIGINALS, _chosen_takes(dive, takes), mbit_s, progress)
        if all(tally.unreachable and not tally.wanted for tally in tallies.values()):
            hosts = ", ".join(camera.host for camera in rig.camera)
            raise InputError(f"no Pi answers ({hosts}); check the tether, and that the Pis have this rig's keys")
        reached = not any(tally.unreachable for tally in tallies.values())
        found = any(tally.wanted for tally in tallies.values())
        if reached and not found:
            raise InputError(f"the cards hold nothing for {dive}; check --take, and that these are the dive's cards")
        if reached and _holds_all_recorded(dive):
            (dive / ORIGINALS / FETCHED).write_text(
                "Every camera's originals are here, so `bathyscope run` uses them.\n"
            )
        if found and Path(rig.calibration).is_file() and not (dive / "calibration.yaml").exists():
            shutil.copyfile(rig.calibration, dive / "calibration.yaml")
    except OSError as error:
        raise InputError(f"{dive} cannot be written: {error.strerror}; make room, and fetch again to go on") from None
    return tallies


def _chosen_takes(dive: Path, numbers: Sequence[int]) -> Callable[[int], bool]:
    if numbers:
        return lambda take: take >> 16 in numbers  # the low bits only tell apart takes of one number
    if not (dive / RECORDING).is_dir():
        return lambda take: True
    seen = {take for folder in (dive / RECORDING).iterdir() for take, _ in store.list_runs(folder) if take}
    if not seen:
        raise InputError(f"{dive}: the rig was not recording while the surface heard it; name a take with --take")
    return lambda take: take in seen or min(seen) < take < max(seen)  # a whole take may fall in an outage


def _holds_all_recorded(dive: Path) -> bool:
    """If a card was full or was swapped, the originals alone would be less of the dive than the recording."""
    recorded = [path.relative_to(dive / RECORDING) for path in (dive / RECORDING).glob("*/take-*/*.jpg")]
    kept = [path for path in recorded if path.parent.name != store.take_name(0)]
    lacking = sum(not (dive / ORIGINALS / path).exists() for path in kept)
    if lacking:
        log.warning("%d pictures that the surface received have no original", lacking)
    return lacking <= OPTIONS.max_lacking * len(kept)


def _copy(rig: RigFile, folder: Path, wanted: Callable[[int], bool], mbit_s: float, progress: FetchProgress) -> Tallies:
    keys, stopping = load_keys(Path(rig.keys)), Event()
    tallies = {camera.name: Tally() for camera in rig.camera}

    def copy(context: sockets.Context, camera: CameraSettings) -> None:
        with closing(CardReader(context, camera, keys, mbit_s / len(rig.camera), stopping)) as card:
            fetch_camera(card, folder / camera.name, wanted, tallies[camera.name])

    with zmq.Context() as context, ThreadPoolExecutor(len(rig.camera)) as pool, progress as show:
        try:
            jobs = [pool.submit(copy, context, camera) for camera in rig.camera]
            while wait(jobs, timeout=OPTIONS.progress_s).not_done:
                show(tallies)
        finally:
            stopping.set()
    for job in jobs:
        job.result()
    return tallies
