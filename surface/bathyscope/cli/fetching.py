"""What `bathyscope fetch` chooses, shows and says while all the Pis' cards are copied at once."""

import logging
import shutil
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path
from threading import Event

import zmq
from rich.console import Console
from rich.progress import Progress

from bathyscope.sources.live.fetch import CardReader, Tally, fetch_camera
from bathyscope.sources.recording import FETCHED, ORIGINALS, RECORDING
from bathyscope_common import sockets, store
from bathyscope_common.errors import InputError
from bathyscope_common.keys import load_keys
from bathyscope_common.rig import CameraSettings, RigFile

log = logging.getLogger(__name__)


def fetch_dive(rig: RigFile, dive: Path, takes: Sequence[int], mbit_s: float) -> bool:
    """Whether everything is here."""
    if dive.exists() and not dive.is_dir():
        raise InputError(f"{dive} is a file; name a dive's folder, or a new one")
    try:
        tallies = _copy(rig, dive / ORIGINALS, _chosen_takes(dive, takes), mbit_s)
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
    _report(tallies, dive)
    return reached and not any(tally.damaged for tally in tallies.values())


def _chosen_takes(dive: Path, numbers: Sequence[int]) -> Callable[[int], bool]:
    if numbers:
        return lambda take: take >> 16 in numbers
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
    return lacking <= 0.02 * len(kept)


def _copy(rig: RigFile, folder: Path, wanted: Callable[[int], bool], mbit_s: float) -> dict[str, Tally]:
    keys, stopping = load_keys(Path(rig.keys)), Event()
    tallies = {camera.name: Tally() for camera in rig.camera}

    def copy(context: sockets.Context, camera: CameraSettings) -> None:
        with closing(CardReader(context, camera, keys, mbit_s / len(rig.camera), stopping)) as card:
            fetch_camera(card, folder / camera.name, wanted, tallies[camera.name])

    bars = Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    with zmq.Context() as context, ThreadPoolExecutor(len(rig.camera)) as pool, bars:
        tasks = {name: bars.add_task(name, total=None) for name in tallies}
        try:
            jobs = [pool.submit(copy, context, camera) for camera in rig.camera]
            while wait(jobs, timeout=0.2).not_done:
                for name, tally in tallies.items():
                    bars.update(tasks[name], total=tally.wanted or None, completed=tally.present + tally.brought)
        finally:
            stopping.set()
    for job in jobs:
        job.result()
    return tallies


def _report(tallies: dict[str, Tally], dive: Path) -> None:
    for name, tally in tallies.items():
        others = f"; other takes on the card: {tally.other_takes}" if tally.other_takes else ""
        print(f"{name}: {tally.present + tally.brought} of {tally.wanted} pictures here, {tally.brought} new{others}")
        if tally.unreachable:
            log.warning("%s does not answer; fetch again to go on from here", name)
        if tally.damaged:
            log.warning(
                "%s: %d are missing or damaged on the card, such as %s", name, len(tally.damaged), tally.damaged[0].name
            )
    if (dive / ORIGINALS / FETCHED).exists():
        print(f"Originals: {dive / ORIGINALS}\nTo map from them: bathyscope run {dive} --out NEW")
