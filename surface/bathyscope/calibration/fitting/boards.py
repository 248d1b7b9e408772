"""Finding the corners of a chessboard or a ChArUco board in a picture."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import pose

_DICTIONARIES = ("4X4_1000", "5X5_1000", "6X6_1000", "7X7_1000", "ARUCO_ORIGINAL", "APRILTAG_36h11")


class DetectionOptions(NamedTuple):
    search_pixels: int = 700_000  # a chessboard is looked for at this size, for speed, and refined at the full one
    min_corners: int = 8  # of a ChArUco board that is partly hidden; fewer hardly constrain more than its own pose
    min_markers: int = 4  # before a dictionary is worth trying; one or two may be found by chance
    window_squares: float = 0.35  # half-width of a chessboard corner's window, which must not reach the next corner
    window_px: tuple[int, int] = (2, 20)  # bounds on any half-width: a wider window sees edges that the lens has bent
    refine_iterations: int = 40  # of cornerSubPix,
    refine_step_px: float = 0.001  # which stops sooner at a step this far below a corner's noise


OPTIONS = DetectionOptions()


@dataclass(frozen=True, eq=False)
class Detection:
    """A board's corners, as found in one picture."""

    points_m: Array  # (n, 3) on the board, about its middle, with z = 0
    pixels: Array  # (n, 2)
    name: str = ""


class Board(Protocol):
    def find(self, grey: Array, name: str = "") -> Detection | None: ...

    def symmetries(self) -> list[Array]:
        """The rotations that leave it looking the same, so that two cameras may number its corners differently."""


@dataclass(frozen=True)
class Chessboard:
    columns: int  # of inner corners
    rows: int
    square_m: float

    def find(self, grey: Array, name: str = "") -> Detection | None:
        scale = min(1.0, (OPTIONS.search_pixels / grey.size) ** 0.5)
        small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        pattern = self.columns, self.rows
        found, corners = cv2.findChessboardCornersSB(small, pattern)
        if not found:  # the older detector copes better with a board that is bent by a fisheye, or near the edge
            flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
            found, corners = cv2.findChessboardCorners(small, pattern, flags=flags)
        if not found:
            return None
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)  # OpenCV lists them row by row
        grid = np.column_stack([column - (self.columns - 1) / 2, row - (self.rows - 1) / 2, np.zeros(len(row))])
        pixels = _refined(grey, (corners.reshape(-1, 2) + 0.5) / scale - 0.5, OPTIONS.window_squares)
        return Detection(grid * self.square_m, pixels, name)

    def symmetries(self) -> list[Array]:
        axes = [np.eye(2), np.eye(2)[::-1]] if self.columns == self.rows else [np.eye(2)]
        symmetries = []
        for swap, signs in product(axes, product((1, -1), repeat=2)):
            rotation = np.eye(3)
            rotation[:2, :2] = swap * signs
            rotation[2, 2] = np.linalg.det(rotation)
            symmetries.append(pose(rotation, np.zeros(3)))
        return symmetries


@dataclass
class Charuco:
    """The dictionary, and which of OpenCV's two layouts it has, are learned from the first clear picture."""

    columns: int  # of squares
    rows: int
    square_m: float
    marker_m: float
    _detector: Any = field(default=None, repr=False)

    def find(self, grey: Array, name: str = "") -> Detection | None:
        self._detector = self._detector or self._identify(grey)
        if self._detector is None:
            return None
        corners, ids = self._detector.detectBoard(grey)[:2]
        if ids is None or len(ids) < OPTIONS.min_corners:
            return None
        on_board = np.asarray(self._detector.getBoard().getChessboardCorners(), float).reshape(-1, 3)
        points_m = on_board[ids.ravel()] - on_board.mean(0)
        if np.linalg.svd(points_m - points_m.mean(0), compute_uv=False)[1] < self.square_m:  # nearly all in a line
            return None
        margin = (1 - self.marker_m / self.square_m) / 2  # the window must not touch a marker
        return Detection(points_m, _refined(grey, corners.reshape(-1, 2), margin), name)

    def symmetries(self) -> list[Array]:
        return [np.eye(4)]

    def _identify(self, grey: Array) -> Any:
        """The detector that finds most corners, if that is over half of them."""
        best = None
        most = max(OPTIONS.min_corners - 1, (self.columns - 1) * (self.rows - 1) // 2)
        for name in _DICTIONARIES:  # a family's smaller dictionaries are the start of its largest
            dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))
            if len(cv2.aruco.ArucoDetector(dictionary).detectMarkers(grey)[0]) < OPTIONS.min_markers:
                continue
            for shape, legacy in product(((self.columns, self.rows), (self.rows, self.columns)), (False, True)):
                board = cv2.aruco.CharucoBoard(shape, self.square_m, self.marker_m, dictionary)
                board.setLegacyPattern(legacy)
                detector = cv2.aruco.CharucoDetector(board)
                ids = detector.detectBoard(grey)[1]
                if ids is not None and len(ids) > most:
                    best, most = detector, len(ids)
        return best


def _refined(grey: Array, pixels: Array, window_squares: float) -> Array:
    """To a fraction of a pixel, in a window whose half-width is `window_squares` of the smallest square."""
    apart = np.linalg.norm(pixels[:, None] - pixels, axis=-1)
    square_px = apart[np.triu_indices(len(pixels), 1)].min()
    half = int(np.clip(window_squares * square_px, *OPTIONS.window_px))
    start = np.clip(pixels, 0, np.array(grey.shape[::-1]) - 1).astype(np.float32).reshape(-1, 1, 2)
    criteria = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, OPTIONS.refine_iterations, OPTIONS.refine_step_px
    return np.asarray(cv2.cornerSubPix(grey, start, (half, half), (-1, -1), criteria).reshape(-1, 2), float)
