"""A calibration session: find a board in footage or in a live rig's pictures, and fit the cameras to it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from bathyscope.calibration.fitting.boards import Board, Charuco, Chessboard
from bathyscope.calibration.fitting.report import coverage
from bathyscope.calibration.fitting.solve import MIN_VIEWS, Solution, solve
from bathyscope.calibration.fitting.views import View, ViewCollector
from bathyscope.frames import FrameSet
from bathyscope.sources import Source, open_source, side_by_side
from bathyscope_common.errors import InputError


class BoardSearchOptions(NamedTuple):
    frames_per_view: int = 5  # of long footage, this many are searched for each view that is wanted
    coverage_every: int = 5  # live views, after which the operator is shown which parts of the picture lack any
    probe_frames: int = 6  # searched for a board of the neighbouring size, when the one named is not found
    max_probe_stride: int = 100  # frames between those, so that a long video is not decoded again


OPTIONS = BoardSearchOptions()


@dataclass(frozen=True)
class CalibrationSession:
    board: Board
    max_views: int
    say: Callable[[str], None]  # tells the operator how the search is going
    progress: Callable[[Source], Iterable[FrameSet]]  # passes on the frames of recorded footage

    def run(self, inputs: Sequence[Path], model: Literal["pinhole", "fisheye"] | None, halves: bool) -> Solution:
        """`inputs` are footage or a rig file. With no `model`, the one that fits is taken."""
        finder, source = ViewCollector(self.board), None
        if inputs[0].suffix.lower() == ".toml":
            views, cameras = self._live_views(inputs[0], finder)
        else:
            source = side_by_side.split(open_source(inputs), 2, 2) if halves else open_source(inputs)
            views, cameras = self._recorded_views(source, finder), source.cameras
        for camera in range(cameras):
            if (count := sum(view[camera] is not None for view in views)) < MIN_VIEWS:
                raise InputError(
                    f"{inputs[min(camera, len(inputs) - 1)]}: camera {camera + 1} has {count} different views "
                    f"of the board in {finder.looked_at} frames, and needs {MIN_VIEWS} or more; "
                    + _likely_mistake(self.board, source)
                )
        return solve(views, [finder.sizes[camera] for camera in range(cameras)], self.board.symmetries(), model)

    def _recorded_views(self, source: Source, finder: ViewCollector) -> list[View]:
        stride = max(1, (source.count or 0) // (self.max_views * OPTIONS.frames_per_view))
        found = [view for view in map(finder.view, islice(self.progress(source), 0, None, stride)) if any(view)]
        views = finder.most_different(found, self.max_views)
        if found:
            self.say(f"Found the board in {len(found)} of the {finder.looked_at} frames searched; using {len(views)}")
        return views

    def _live_views(self, rig_file: Path, finder: ViewCollector) -> tuple[list[View], int]:
        """The views, and the number of cameras."""
        from bathyscope.sources.live.link import open_live

        views: list[View] = []
        with open_live(rig_file, full_size=True) as frames, suppress(KeyboardInterrupt):
            self.say(
                f"Hold the board still in one place after another. Ctrl-C calibrates before view {self.max_views}."
            )
            for view in islice(finder.held_still(frames), self.max_views):
                views.append(view)
                seen = ", ".join(str(camera + 1) for camera, observation in enumerate(view) if observation)
                self.say(f"View {len(views)} of {self.max_views}, in camera {seen}")
                coverage_due = len(views) % OPTIONS.coverage_every == 0 and len(views) < self.max_views
                if coverage_due and len(finder.sizes) == len(view):
                    self.say("\n".join(coverage(views, [finder.sizes[camera] for camera in range(len(view))])))
        return views, frames.cameras


def _likely_mistake(board: Board, source: Source | None) -> str:
    """The commonest is to count a chessboard's squares, or a ChArUco board's corners."""
    if source and isinstance(board, Chessboard | Charuco):
        change = -1 if isinstance(board, Chessboard) else 1
        other = replace(board, columns=board.columns + change, rows=board.rows + change)
        stride = max(1, min((source.count or 0) // OPTIONS.probe_frames, OPTIONS.max_probe_stride))
        if min(other.columns, other.rows) > 2 and any(
            any(ViewCollector(other).view(frame)) for frame in islice(source, 0, OPTIONS.probe_frames * stride, stride)
        ):
            return f"a board of {other.columns}x{other.rows} is there, so try --board {other.columns}x{other.rows}"
    return (
        "--board counts a chessboard's inner corners, all of which must be in view, "
        "or with --marker-mm a ChArUco board's squares; move and tilt the board between views"
    )
