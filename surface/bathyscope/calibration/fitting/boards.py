"""Finding the corners of a chessboard or a ChArUco board in a picture."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any, Protocol

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import pose

_SEARCH_PIXELS = 700_000  # a chessboard is looked for at this size, and its corners are refined at the full one
_DICTIONARIES = ("4X4_1000", "5X5_1000", "6X6_1000", "7X7_1000", "ARUCO_ORIGINAL", "APRILTAG_36h11")


@dataclass(frozen=True, eq=False)
class Sighting:
    """A board in one picture."""

    points_m: Array  # (n, 3) on the board, about its middle, with z = 0
    pixels: Array  # (n, 2)
    name: str = ""


class Board(Protocol):
    def find(self, grey: Array, name: str = "") -> Sighting | None: ...

    def symmetries(self) -> list[Array]:
        """The moves that leave it looking the same, so that two cameras may number its corners differently."""


@dataclass(frozen=True)
class Chessboard:
    columns: int  # of inner corners
    rows: int
    square_m: float

    def find(self, grey: Array, name: str = "") -> Sighting | None:
        scale = min(1.0, (_SEARCH_PIXELS / grey.size) ** 0.5)
        small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        pattern = self.columns, self.rows
        found, corners = cv2.findChessboardCornersSB(small, pattern)
        if not found:  # the older detector copes better with a board that is bent by a fisheye, or near the edge
            flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
            found, corners = cv2.findChessboardCorners(small, pattern, flags=flags)
        if not found:
            return None
        grid = np.mgrid[: self.rows, : self.columns][::-1].reshape(2, -1).T - (np.array(pattern) - 1) / 2
        pixels = _refined(grey, (corners.reshape(-1, 2) + 0.5) / scale - 0.5, reach=0.35)
        return Sighting(np.pad(grid * self.square_m, ((0, 0), (0, 1))), pixels, name)

    def symmetries(self) -> list[Array]:
        axes = [np.eye(2), np.eye(2)[::-1]] if self.columns == self.rows else [np.eye(2)]
        moves = []
        for swap, signs in product(axes, product((1, -1), repeat=2)):
            rotation = np.eye(3)
            rotation[:2, :2] = swap * signs
            rotation[2, 2] = np.linalg.det(rotation)
            moves.append(pose(rotation, np.zeros(3)))
        return moves


@dataclass
class Charuco:
    """The dictionary, and which of OpenCV's two layouts it has, are learned from the first clear picture."""

    columns: int  # of squares
    rows: int
    square_m: float
    marker_m: float
    _detector: Any = field(default=None, repr=False)

    def find(self, grey: Array, name: str = "") -> Sighting | None:
        self._detector = self._detector or self._identify(grey)
        if self._detector is None:
            return None
        corners, ids = self._detector.detectBoard(grey)[:2]
        if ids is None or len(ids) < 8:
            return None
        on_board = np.asarray(self._detector.getBoard().getChessboardCorners(), float).reshape(-1, 3)
        points_m = on_board[ids.ravel()] - on_board.mean(0)
        if np.linalg.svd(points_m - points_m.mean(0), compute_uv=False)[1] < self.square_m:  # nearly all in a line
            return None
        margin = (1 - self.marker_m / self.square_m) / 2  # the window must not touch a marker
        return Sighting(points_m, _refined(grey, corners.reshape(-1, 2), reach=margin), name)

    def symmetries(self) -> list[Array]:
        return [np.eye(4)]

    def _identify(self, grey: Array) -> Any:
        best, most = None, max(7, (self.columns - 1) * (self.rows - 1) // 2)
        for name in _DICTIONARIES:  # a family's smaller dictionaries are the start of its largest
            dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))
            if len(cv2.aruco.ArucoDetector(dictionary).detectMarkers(grey)[0]) < 4:
                continue
            for shape, legacy in product(((self.columns, self.rows), (self.rows, self.columns)), (False, True)):
                board = cv2.aruco.CharucoBoard(shape, self.square_m, self.marker_m, dictionary)
                board.setLegacyPattern(legacy)
                detector = cv2.aruco.CharucoDetector(board)
                ids = detector.detectBoard(grey)[1]
                if ids is not None and len(ids) > most:
                    best, most = detector, len(ids)
        return best


def _refined(grey: Array, pixels: Array, reach: float) -> Array:
    """To a fraction of a pixel, in a window whose half-width is `reach` of the smallest square."""
    apart = np.linalg.norm(pixels[:, None] - pixels, axis=-1)
    half = int(np.clip(reach * apart[np.triu_indices(len(pixels), 1)].min(), 2, 20))
    start = np.clip(pixels, 0, np.array(grey.shape[::-1]) - 1).astype(np.float32).reshape(-1, 1, 2)
    criteria = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.001
    return np.asarray(cv2.cornerSubPix(grey, start, (half, half), (-1, -1), criteria).reshape(-1, 2), float)
