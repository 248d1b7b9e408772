"""Pictures of a board through known lenses."""

import cv2
import numpy as np

from bathyscope.geometry.poses import invert, pose, rotation_from_vector

SQUARE_M = 0.04
_SQUARE_PX = 60


def chessboard(columns=9, rows=6):
    squares = np.indices((rows + 1, columns + 1)).sum(0) % 2 * 255
    return np.kron(squares, np.ones((_SQUARE_PX, _SQUARE_PX))).astype(np.uint8)


def charuco(columns=9, rows=6, dictionary=cv2.aruco.DICT_5X5_100, legacy=False):
    board = cv2.aruco.CharucoBoard((columns, rows), 1.0, 0.7, cv2.aruco.getPredefinedDictionary(dictionary))
    board.setLegacyPattern(legacy)
    return board.generateImage((columns * _SQUARE_PX, rows * _SQUARE_PX))


def board_poses(count, range_m=0.75, sweep=0.2, tilt=0.55, seed=0):
    """first_from_board."""
    rng = np.random.default_rng(seed)
    turns = rng.uniform(-1, 1, (count, 3)) * (tilt, tilt, 0.5)
    places = rng.uniform(-1, 1, (count, 3)) * (sweep, 0.7 * sweep, 0.15) + (0.05, 0, 1)
    return pose(rotation_from_vector(turns), range_m * places)


def photograph(pattern, camera, poses):
    """Rendered at twice the size and reduced, with a little blur and noise."""
    width, height = camera.size
    coarse = np.stack(np.meshgrid(np.arange(width), np.arange(height)), -1).astype(float)
    rays = cv2.resize(np.nan_to_num(camera.rays(coarse)).astype(np.float32), None, fx=2, fy=2)
    paper = np.pad(pattern, _SQUARE_PX, constant_values=255) // 4 * 3 + 30
    to_paper = np.diag([_SQUARE_PX / SQUARE_M, _SQUARE_PX / SQUARE_M, 1])
    to_paper[:2, 2] = (np.array(paper.shape[::-1]) - 1) / 2
    rng = np.random.default_rng(1)
    for first_from_board in poses:
        plane = (invert(camera.first_from_camera) @ first_from_board)[:3, [0, 1, 3]]
        where = cv2.perspectiveTransform(rays[..., :2], to_paper @ np.linalg.inv(plane))
        image = cv2.resize(
            cv2.remap(paper, where, None, cv2.INTER_LINEAR, borderValue=110), camera.size, interpolation=3
        )
        yield np.clip(cv2.GaussianBlur(image, (0, 0), 0.6) + rng.normal(0, 1.5, image.shape), 0, 255).astype(np.uint8)
