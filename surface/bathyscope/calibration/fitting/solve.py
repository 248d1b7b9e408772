"""From views of a board to a rig, in three stages that each minimise the reprojection error of `adjust`.

1. Each camera's intrinsics alone, from a search over focal lengths, with as few distortion terms as serve.
2. Each camera's extrinsics, by consensus among the views that it shares with an earlier camera.
3. Everything together, again and again without the worst detections, until none is an outlier.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import cv2
import numpy as np

from bathyscope.calibration.fitting.adjust import RigFit, adjust
from bathyscope.calibration.fitting.boards import Detection
from bathyscope.calibration.fitting.views import View
from bathyscope.calibration.sizes import Size
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, pose, rotation_from_vector, transform, twist_from_pose
from bathyscope_common.errors import InputError

Model = Literal["pinhole", "fisheye"]

MIN_VIEWS = 5  # of each camera; three settle a lens in theory, and leave nothing over to show a bad one
_TERMS: dict[Model, tuple[int, ...]] = {"pinhole": (4, 5), "fisheye": (2, 4)}  # how many distortion terms are tried
_RATIONAL = (4, 5, 8)  # only if a pinhole is asked for: with eight terms it mimics a fisheye, but only where views were


class CalibrationOptions(NamedTuple):
    focal_range: tuple[float, float] = (0.25, 3.0)  # in picture widths, from a fisheye to a long lens
    focal_guesses: int = 12  # a quarter apart, which is near enough for the adjustment to converge
    intrinsics_iterations: int = 30  # enough to compare models; the joint adjustment finishes the one chosen
    max_error_ratio: float = 0.97  # a richer model must cut the error to this: spare terms run wild in the corners
    max_disagreement: float = 0.06  # of two views on the extrinsics: in radians, and as a share of the board's range
    min_shared_views: int = 3  # with fewer, none can be outvoted
    max_hypothesis_views: int = 30  # that propose extrinsics; all views vote, so this bounds only the time
    outlier_medians: float = 3.0  # a detection is an outlier if its error is over this many times the median,
    outlier_min_px: float = 0.3  # and over the noise of a sound corner,
    outlier_share_of_worst: float = 0.7  # and near the worst, which drags the fit and may be why others look bad
    max_focal_sigma: float = 0.03  # as a share of the focal length; beyond it the views are degenerate


OPTIONS = CalibrationOptions()


@dataclass(frozen=True, eq=False)
class Solution:
    fit: RigFit
    views: list[View]  # those that were kept, in the fit's order
    dropped: list[str]  # each picture that was not, and why


def solve(views: Sequence[View], sizes: Sequence[Size], symmetries: Sequence[Array], model: Model | None) -> Solution:
    """With no `model`, the fisheye one is taken only if it fits clearly better."""
    kept = [list(view) for view in views]
    dropped: list[str] = []
    fit = _initialise_extrinsics(kept, _fit_intrinsics(kept, sizes, model), symmetries, dropped)
    while True:
        seen = np.array([any(view) for view in kept])
        kept = [view for view in kept if any(view)]
        fit = adjust(RigFit(fit.cameras, fit.first_from_board[seen]), kept)
        errors_px = fit.errors_px(kept)
        outliers = _outliers(errors_px)
        if not len(outliers):
            break
        for view, camera in outliers:
            _drop(kept[view], camera, f"its corners are {errors_px[view, camera]:.1f} px out", dropped)
    if fit.focal_sigma > OPTIONS.max_focal_sigma:
        raise InputError(
            "these views do not settle the focal length, as a board that always faces the camera cannot; "
            "add views with the board close, and tilted by 30 to 45 degrees each way"
        )
    return Solution(fit, kept, dropped)


def _outliers(errors_px: Array) -> Array:
    """The (view, camera) of each detection to drop next. A camera that would be left with too few loses none."""
    threshold_px = max(
        OPTIONS.outlier_medians * float(np.nanmedian(errors_px)),
        OPTIONS.outlier_min_px,
        OPTIONS.outlier_share_of_worst * float(np.nanmax(errors_px)),
    )
    is_outlier = errors_px > threshold_px
    views_left = (~np.isnan(errors_px)).sum(0) - is_outlier.sum(0)
    return np.argwhere(is_outlier & (views_left >= MIN_VIEWS))


def _drop(view: View, camera: int, why: str, dropped: list[str]) -> None:
    if detection := view[camera]:
        dropped.append(f"{detection.name}: {why}")
    view[camera] = None


def _simplest_adequate(errors: Sequence[float]) -> int:
    """Of models in order of richness, the first that no other clearly beats."""
    return next(number for number, error in enumerate(errors) if OPTIONS.max_error_ratio * error <= min(errors))


def _fit_intrinsics(views: Sequence[View], sizes: Sequence[Size], model: Model | None) -> list[RigFit]:
    """Each camera as a rig of its own, all with one lens model."""
    detections = [[detection for view in views if (detection := view[camera])] for camera in range(len(sizes))]
    candidates, errors_px = [], []
    for tried in [model] if model else _TERMS:
        term_counts = _RATIONAL if model == "pinhole" else _TERMS[tried]
        fits = [_fit_camera(own, size, tried, term_counts) for own, size in zip(detections, sizes, strict=True)]
        candidates.append([fit for fit, _ in fits])
        errors_px.append(sum(error_px for _, error_px in fits))
    return candidates[_simplest_adequate(errors_px)]


def _fit_camera(
    detections: Sequence[Detection], size: Size, model: Model, term_counts: Sequence[int]
) -> tuple[RigFit, float]:
    """One camera alone, and its median error. The start is the best of some lenses with no distortion."""
    views: list[View] = [[detection] for detection in detections]
    centre = (size[0] - 1) / 2, (size[1] - 1) / 2
    focals_px = size[0] * np.geomspace(*OPTIONS.focal_range, OPTIONS.focal_guesses)
    guesses = [Camera(model, *size, focal, focal, *centre) for focal in focals_px]
    starts = [RigFit((guess,), np.array([_board_pose(guess, each) for each in detections])) for guess in guesses]
    fit = min(starts, key=lambda start: float(np.median(start.errors_px(views))))
    fits = []
    for terms in term_counts:  # each starts from the one before, with its new terms at zero
        camera = replace(fit.cameras[0], distortion=tuple(fit.cameras[0].coefficients[:terms]))
        fit = adjust(replace(fit, cameras=(camera,)), views, OPTIONS.intrinsics_iterations)
        fits.append(fit)
    errors_px = [float(np.median(fit.errors_px(views))) for fit in fits]
    best = _simplest_adequate(errors_px)
    return fits[best], errors_px[best]


def _board_pose(camera: Camera, detection: Detection) -> Array:
    """camera_from_board, by planar PnP (IPPE). A wrong guess at the lens is to give a bad pose, and not to crash."""
    xy = np.nan_to_num(camera.rays(detection.pixels)[:, :2], nan=10.0)
    _, rotation, translation = cv2.solvePnP(detection.points_m, xy, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE)
    found = pose(rotation_from_vector(rotation.ravel()), translation.ravel())
    return found if np.isfinite(found).all() and translation.any() else pose(np.eye(3), np.array([0, 0, 1.0]))


def _initialise_extrinsics(
    views: list[View], alone: Sequence[RigFit], symmetries: Sequence[Array], dropped: list[str]
) -> RigFit:
    """One rig from cameras that were fitted `alone`. Renumbers the corners in `views` to match, or drops them."""
    first_from_board: dict[int, Array] = {}  # by view
    cameras = []
    for camera, fit in enumerate(alone):
        seen = [number for number, view in enumerate(views) if view[camera]]
        camera_from_board = dict(zip(seen, fit.first_from_board, strict=True))
        first_from_camera = np.eye(4)
        if camera > 0:
            # A shared view gives one hypothesis for each way in which this camera may have numbered the corners.
            shared = [number for number in seen if number in first_from_board]
            hypotheses = np.array(
                [[first_from_board[n] @ each @ invert(camera_from_board[n]) for each in symmetries] for n in shared]
            )
            range_m = float(np.median(np.linalg.norm(fit.first_from_board[:, :3, 3], axis=1)))
            first_from_camera, chosen = _consensus(hypotheses, range_m, camera)
            for number, symmetry in zip(shared, chosen, strict=True):
                if symmetry is None:
                    _drop(views[number], camera, "the board is not where the other camera saw it", dropped)
                elif detection := views[number][camera]:
                    renumbered = transform(symmetries[symmetry], detection.points_m)
                    views[number][camera] = replace(detection, points_m=renumbered)
        for number in seen:
            first_from_board.setdefault(number, first_from_camera @ camera_from_board[number])
        cameras.append(replace(fit.cameras[0], first_from_camera=first_from_camera))
    return RigFit(tuple(cameras), np.array([first_from_board[number] for number in range(len(views))]))


def _consensus(hypotheses: Array, range_m: float, camera: int) -> tuple[Array, list[int | None]]:
    """Of (views, symmetries, 4, 4) extrinsics, the one that most views share, and each view's symmetry that does.

    As in MSAC, the best has the least sum of distances to the views, each cut off at the inlier threshold.
    """
    if len(hypotheses) < OPTIONS.min_shared_views:
        raise InputError(
            f"camera {camera + 1} saw the board together with another only {len(hypotheses)} times; "
            "take more views with the whole board in every camera"
        )
    stride = 1 + len(hypotheses) // OPTIONS.max_hypothesis_views
    candidates = hypotheses[::stride].reshape(-1, 4, 4)
    twists = twist_from_pose(invert(candidates)[:, None, None] @ hypotheses) / [1, 1, 1, range_m, range_m, range_m]
    # (candidates, views, symmetries): the worse of rotation and translation.
    distances = np.maximum(np.linalg.norm(twists[..., :3], axis=-1), np.linalg.norm(twists[..., 3:], axis=-1))
    best = int(np.minimum(distances.min(2), OPTIONS.max_disagreement).sum(1).argmin())
    inliers = distances[best].min(1) < OPTIONS.max_disagreement
    if inliers.sum() < max(OPTIONS.min_shared_views, len(hypotheses) / 2):
        raise InputError(
            f"only {inliers.sum()} of {len(hypotheses)} views agree on where camera {camera + 1} sits: its pictures "
            "were not taken at the same moments as the first camera's, or are paired wrongly, or --board is smaller "
            "than the board; hold the board still for each view, and check with `bathyscope inspect`"
        )
    chosen = [int(row.argmin()) if is_inlier else None for row, is_inlier in zip(distances[best], inliers, strict=True)]
    return candidates[best], chosen
