"""What is left of a dive that was cut short. After a power cut any file may be missing, empty, short or zero-filled.

The files reach the disk at different times, so each may go further than the others.
"""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import TypeVar

import numpy as np

from bathyscope.odometry.results import State, Trajectory
from bathyscope.storage.frame_log import read_log
from bathyscope.storage.geometry import read_archive
from bathyscope.storage.views import read_views
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.trajectory import NO_TRAJECTORY, extended
from bathyscope.survey.views import SurveyView
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

Content = TypeVar("Content")

_NOT_LOGGED = "its row never reached the disk"


def salvaged(path: Path, read: Callable[[Path], Content], otherwise: Content, loss: str) -> Content:
    """A file's content, or else a stand-in. `loss` says what that costs, for a file that is there but damaged."""
    if not path.exists():
        return otherwise
    try:
        return read(path)
    except InputError:
        log.warning("%s is damaged, as by a power cut; %s", path, loss)
        return otherwise


def recover(folder: Path, cameras: int) -> tuple[list[FrameRecord], Trajectory, list[SurveyView]]:
    """The frames, poses and views, made to agree with each other."""
    checkpoint = salvaged(
        folder / "poses.npz",
        lambda path: read_archive(path, Trajectory),
        NO_TRAJECTORY,
        "the poses are those of frames.csv, as they were known live",
    )
    frames = read_log(folder / "frames.csv", cameras) if (folder / "frames.csv").exists() else []
    views = read_views(folder / "views.bin", finished=False) if (folder / "views.bin").exists() else []
    if len(frames) <= checkpoint.index.max(initial=-1):
        log.warning("%s has only %d whole rows; later frames lack their pictures", folder / "frames.csv", len(frames))
    frames = _up_to_checkpoint(frames, checkpoint, cameras)
    # A later view has no pose but its live one, and nothing says which map that was in.
    return frames, with_logged_poses(checkpoint, frames), list(takewhile(lambda view: view.index < len(frames), views))


def with_logged_poses(checkpoint: Trajectory, frames: Sequence[FrameRecord]) -> Trajectory:
    """A checkpoint, and after it the frames that were located since, at their live poses.

    Each revision of the map may have another origin, scale and numbering of its segments. So the frames of a revision
    that is newer than the checkpoint make pieces of their own, and the piece with most recorded frames is the main map.
    """
    last = checkpoint.index.max(initial=-1)
    later = [row for row in frames if row.located and row.index > last]
    whole = extended(checkpoint, later)
    if all(row.revision <= checkpoint.revision for row in later):
        return whole
    pieces = [(checkpoint.revision, segment) for segment in checkpoint.segment.tolist()]
    metric = {piece: bool(checkpoint.is_metric(piece[1])) for piece in pieces}
    for row in later:
        pieces.append((max(row.revision, checkpoint.revision), row.segment))
        metric[pieces[-1]] = row.metric
    unrecorded = {row.index for row in frames if not row.kept}
    sizes = Counter(piece for piece, index in zip(pieces, whole.index.tolist(), strict=True) if index not in unrecorded)
    numbers = {piece: number for number, piece in enumerate(sorted(metric, key=lambda piece: -sizes[piece]))}
    metric_segments = tuple(metric[piece] for piece in numbers)
    return replace(
        whole,
        segment=np.array([numbers[piece] for piece in pieces]),
        segments=len(numbers),
        metric=metric_segments[0],
        metric_segments=metric_segments,
        revision=later[-1].revision,
    )


def _up_to_checkpoint(frames: list[FrameRecord], checkpoint: Trajectory, cameras: int) -> list[FrameRecord]:
    """The log, with a bare row for each frame that only the checkpoint still knows of."""
    rows = list(frames)
    for index in range(len(frames), checkpoint.index.max(initial=-1) + 1):
        at = int(np.searchsorted(checkpoint.index, index))  # this frame, or else the next that was located
        segment = int(checkpoint.segment[at])
        row = FrameRecord(
            index, int(checkpoint.t_ns[at]), State.PAUSED, _NOT_LOGGED, pictures=("",) * cameras, faults=(_NOT_LOGGED,)
        )
        if checkpoint.index[at] == index:
            row = replace(row, state=State.TRACKING, reason="", world_from_camera=checkpoint.world_from_camera[at])
        rows.append(replace(row, segment=segment, metric=checkpoint.is_metric(segment), revision=checkpoint.revision))
    return rows
