"""From views of a board to a rig: each lens alone, then where each camera sits, then all together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import cv2
import numpy as np

from bathyscope.calibration.fitting.adjust import Fit, adjust
from bathyscope.calibration.fitting.boards import Sighting
from bathyscope.calibration.fitting.views import View
from bathyscope.calibration.sizes import Size
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, pose, rotation_from_vector, transform, twist_from_pose
from bathyscope_common.errors import InputError

Model = Literal["pinhole", "fisheye"]

LEAST_VIEWS = 5
_TERMS: dict[Model, tuple[int, ...]] = {"pinhole": (4, 5), "fisheye": (2, 4)}
_RATIONAL = (4, 5, 8)  # only if a pinhole is asked for: with eight terms it mimics a fisheye, but only where views were
_MAX_FOCAL_SIGMA = 0.03
_WORTH_IT = 0.97  # a model that is less plain must cut the error to this share: spare terms run wild in the corners
_AGREE = 0.06  # two views agree on a camera's mounting within this many radians, and this share of the board's range


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit
    views: list[View]  # those that were kept, in the fit's order
    dropped: list[str]  # each picture that was not, and why


def solve(views: Sequence[View], sizes: Sequence[Size], symmetries: Sequence[Array], model: Model | None) -> Solution:
    """With no `model`, the fisheye one is taken only if it fits clearly better."""
    kept = [list(view) for view in views]
    sightings = [[sighting for view in kept if (sighting := view[camera])] for camera in range(len(sizes))]
    choices = {model: _RATIONAL if model == "pinhole" else _TERMS[model]} if model else _TERMS
    options = [
        [_fit_lens(each, size, *choice) for each, size in zip(sightings, sizes, strict=True)]
        for choice in choices.items()
    ]
    lenses = options[_plainest([sum(cost for _, cost in option) for option in options])]
    dropped: list[str] = []
    fit = _place(kept, [lens for lens, _ in lenses], symmetries, dropped)
    while True:
        seen = np.array([any(view) for view in kept])
        kept = [view for view in kept if any(view)]
        fit = adjust(Fit(fit.cameras, fit.first_from_board[seen]), kept)
        errors_px = fit.errors_px(kept)
        # The worst go first: they drag the fit, and may be why others look bad.
        bar_px = max(3 * float(np.nanmedian(errors_px)), 0.3, 0.7 * float(np.nanmax(errors_px)))
        spare = (~np.isnan(errors_px)).sum(0) - (errors_px > bar_px).sum(0) >= LEAST_VIEWS
        bad = np.argwhere((errors_px > bar_px) & spare)
        if not len(bad):
            break
        for view, camera in bad:
            _drop(kept[view], camera, f"its corners are {errors_px[view, camera]:.1f} px out", dropped)
    if fit.focal_sigma > _MAX_FOCAL_SIGMA:
        raise InputError(
            "these views do not settle the focal length, as a board that always faces the camera cannot; "
            "add views with the board close, and tilted by 30 to 45 degrees each way"
        )
    return Solution(fit, kept, dropped)


def _drop(view: View, camera: int, why: str, dropped: list[str]) -> None:
    if sighting := view[camera]:
        dropped.append(f"{sighting.name}: {why}")
    view[camera] = None


def _plainest(errors: Sequence[float]) -> int:
    return next(number for number, error in enumerate(errors) if _WORTH_IT * error <= min(errors))


def _fit_lens(sightings: Sequence[Sighting], size: Size, model: Model, term_counts: Sequence[int]) -> tuple[Fit, float]:
    """One camera alone, and its typical error. The start is the best of some lenses with no distortion."""
    views: list[View] = [[sighting] for sighting in sightings]
    centre = (size[0] - 1) / 2, (size[1] - 1) / 2
    guesses = [Camera(model, *size, focal, focal, *centre) for focal in size[0] * np.geomspace(0.25, 3, 12)]
    starts = [Fit((guess,), np.array([_locate(guess, sighting) for sighting in sightings])) for guess in guesses]
    fit = min(starts, key=lambda start: float(np.median(start.errors_px(views))))
    fits = []
    for terms in term_counts:
        camera = replace(fit.cameras[0], distortion=tuple(fit.cameras[0].coefficients[:terms]))
        fit = adjust(replace(fit, cameras=(camera,)), views, iterations=30)
        fits.append(fit)
    errors_px = [float(np.median(fit.errors_px(views))) for fit in fits]
    best = _plainest(errors_px)
    return fits[best], errors_px[best]


def _locate(camera: Camera, sighting: Sighting) -> Array:
    """camera_from_board."""
    rays = np.nan_to_num(camera.rays(sighting.pixels)[:, :2], nan=10.0)  # a wrong guess is to fail, not to crash
    _, turn, shift = cv2.solvePnP(sighting.points_m, rays, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE)
    found = pose(rotation_from_vector(turn.ravel()), shift.ravel())
    return found if np.isfinite(found).all() and shift.any() else pose(np.eye(3), np.array([0, 0, 1.0]))


def _place(views: list[View], lenses: Sequence[Fit], symmetries: Sequence[Array], dropped: list[str]) -> Fit:
    """Mount each camera by what most views agree on. Renumbers the corners in `views` to match, or drops them."""
    boards: dict[int, Array] = {}  # first_from_board, by view
    cameras = []
    for camera, lens in enumerate(lenses):
        seen = [number for number, view in enumerate(views) if view[camera]]
        camera_from_board = dict(zip(seen, lens.first_from_board, strict=True))
        shared = [number for number in seen if number in boards]
        first_from_camera = np.eye(4)
        if camera > 0:
            mountings = np.array(
                [[boards[n] @ move @ invert(camera_from_board[n]) for move in symmetries] for n in shared]
            )
            range_m = float(np.median(np.linalg.norm(lens.first_from_board[:, :3, 3], axis=1)))
            first_from_camera, moves = _consensus(mountings, range_m, camera)
            for number, move in zip(shared, moves, strict=True):
                if move is None:
                    _drop(views[number], camera, "the board is not where the other camera saw it", dropped)
                elif sighting := views[number][camera]:
                    views[number][camera] = replace(sighting, points_m=transform(symmetries[move], sighting.points_m))
        boards = {number: first_from_camera @ at for number, at in camera_from_board.items()} | boards
        cameras.append(replace(lens.cameras[0], first_from_camera=first_from_camera))
    return Fit(tuple(cameras), np.array([boards[number] for number in range(len(views))]))


def _consensus(mountings: Array, range_m: float, camera: int) -> tuple[Array, list[int | None]]:
    """Of (views, symmetries, 4, 4) candidates, the one that most views share, and each view's symmetry that does."""
    if len(mountings) < 3:
        raise InputError(
            f"camera {camera + 1} saw the board together with another only {len(mountings)} times; "
            "take more views with the whole board in every camera"
        )
    candidates = mountings[:: 1 + len(mountings) // 30].reshape(-1, 4, 4)
    twists = twist_from_pose(invert(candidates)[:, None, None] @ mountings) / [1, 1, 1, range_m, range_m, range_m]
    apart = np.maximum(np.linalg.norm(twists[..., :3], axis=-1), np.linalg.norm(twists[..., 3:], axis=-1))
    best = int(np.minimum(apart.min(2), _AGREE).sum(1).argmin())
    agreeing = apart[best].min(1) < _AGREE
    if agreeing.sum() < max(3, len(mountings) / 2):
        raise InputError(
            f"only {agreeing.sum()} of {len(mountings)} views agree on where camera {camera + 1} sits: its pictures "
            "were not taken at the same moments as the first camera's, or are paired wrongly, or --board is smaller "
            "than the board; hold the board still for each view, and check with `bathyscope inspect`"
        )
    return candidates[best], [
        int(row.argmin()) if agrees else None for row, agrees in zip(apart[best], agreeing, strict=True)
    ]
