"""Online extrinsic calibration: keep the cameras' relative rotations true to the pictures, as after a knock.

At each keyframe, every later camera's rotation is fitted to its epipolar errors (`epipolar.py`). A calibration that
no small rotation can mend is refused at the start of a dive; later on, that camera is left out.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.descriptors import describe
from bathyscope.frontend.frame import CAMERA_NAMES
from bathyscope.frontend.image import CameraImage
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.inverse_depth import without_delay
from bathyscope.geometry.poses import adjoint, invert, vector_from_rotation
from bathyscope.map.map import Map
from bathyscope.mapping import epipolar
from bathyscope.mapping.epipolar import RotationFit, fit_rotation, fit_rotation_to_descriptors, rotated
from bathyscope_common.errors import InputError


class ExtrinsicsOptions(NamedTuple):
    min_matched: float = 0.25  # of the tracked camera's observations; if stereo finds less, descriptors check why
    min_matched_at_first: float = 0.5  # the same, until a pair has once fitted its calibration
    eager_checks: int = 4  # descriptors are slow, so after so many in a row only the 8th, 16th, ... is made
    contradictions: int = 2  # in a row, before a calibration is refused; one may be a bad picture
    min_update_px: float = 0.2  # a smaller change of rotation is noise, and is not applied
    rematch_px: float = 1.0  # a larger one has moved matches out of the epipolar band, so stereo is run again
    min_notice_rad: float = np.radians(0.1)  # the operator is not told of less
    toe_in_hints: int = 8  # keyframes that must hint at a toe-in before the operator is told
    all_along: float = 0.5  # if this share of keyframes hinted at a toe-in, it was there from the start
    smoothing_keyframes: int = 4  # either way, in the final running median


OPTIONS = ExtrinsicsOptions()


@dataclass
class _PairRecord:
    """What is known of one camera against the tracked one."""

    fits: int = 0  # keyframes at which it was true to its calibration, but for a small rotation
    contradictions: int = 0  # in a row
    suspicions: int = 0  # keyframes in a row at which stereo matched poorly
    toe_in_hints: int = 0
    has_toe_in: bool = False
    noticed_rotation: Array = field(default_factory=lambda: np.zeros(3))  # as the operator last heard it


class ExtrinsicsCalibrator:
    def __init__(self, map_: Map, rig: Rig, notices: list[str]) -> None:
        """News for the operator is appended to `notices`."""
        self._map, self._rig, self._notices = map_, rig, notices
        self._pairs = [_PairRecord() for _ in rig.cameras]
        self._focal_px = 1.0

    def is_trusted(self, camera: int, other: int) -> bool:
        return not self._pairs[max(camera, other)].contradictions  # a pair's record is that of its later camera

    def update(
        self, keyframe_idx: int, observations: Array, inverse_depth: Array, image: CameraImage, other: CameraImage
    ) -> bool:
        """Refine the `other` camera's rotation by a keyframe's observations. True if stereo should run again.

        `inverse_depth` is by landmark, and need only be rough: it serves to undo the motion between exposures.
        """
        self._focal_px, camera, pair = other.lens.focal_px, other.camera, self._pairs[other.camera]
        fit = self._fit_to_observations(keyframe_idx, observations, inverse_depth, camera)
        counts = np.bincount(observations["camera"], minlength=len(self._pairs))
        min_matched = OPTIONS.min_matched if pair.fits else OPTIONS.min_matched_at_first
        if fit and fit.is_correctable and counts[camera] >= min_matched * max(counts[image.camera], 1):
            pair.suspicions = 0
        else:
            pair.suspicions += 1
            fit = self._fit_to_descriptors(image, other) if _is_check_due(pair.suspicions) else None
        if fit is None:
            return False
        if not fit.is_correctable:
            self._contradict(other, fit)
            return False

        pair.fits, pair.contradictions = pair.fits + 1, 0
        calibrated = self._map.extrinsics.calibrated[camera]
        change_px = np.linalg.norm(fit.rotation - self._present_rotation(camera)) * self._focal_px
        if fit.has_toe_in and not pair.has_toe_in and pair.toe_in_hints >= OPTIONS.all_along * pair.fits:
            # It was hinted at all along, so it has falsified the size of the whole sub-map.
            submap = self._map.submap_of(keyframe_idx)
            self._map.set_extrinsics(camera, rotated(fit.rotation, calibrated), self._map.members(submap))
            self._map.forget_stereo(submap)
        elif change_px > OPTIONS.min_update_px:
            self._map.set_extrinsics(camera, rotated(fit.rotation, calibrated), np.array([keyframe_idx]))
        pair.has_toe_in |= fit.has_toe_in
        # Until the rig's speed is known, a camera that exposes late looks like one that is turned.
        if other.delay_s == image.delay_s or self._map.keyframes["velocity"][keyframe_idx].any():
            self._give_notice(camera, fit)
        return bool(change_px > OPTIONS.rematch_px)

    def smooth(self) -> None:
        """With the whole dive known, take each keyframe's rotation as a running median, which keeps a knock sharp."""
        map_, reach = self._map, OPTIONS.smoothing_keyframes
        for camera, calibrated in enumerate(map_.extrinsics.calibrated):
            if (map_.keyframes["camera_from_rig"][:, camera] == calibrated).all():
                continue
            rotations = {}
            for keyframe_idx in np.flatnonzero(map_.keyframes["camera"] < camera).tolist():
                observations = map_.observations(keyframe_idx)
                fit = self._fit_to_observations(keyframe_idx, observations, map_.landmarks["inverse_depth"], camera)
                if fit and fit.is_correctable:
                    rotations[keyframe_idx] = fit.rotation
            series = np.array(list(rotations.values()))
            for place, keyframe_idx in enumerate(rotations):
                rotation = np.median(series[max(place - reach, 0) : place + reach + 1], axis=0)
                map_.set_extrinsics(camera, rotated(rotation, calibrated), np.array([keyframe_idx]))

    def _present_rotation(self, camera: int) -> Array:
        extrinsics = self._map.extrinsics
        change = extrinsics.camera_from_rig[camera] @ invert(extrinsics.calibrated[camera])
        return vector_from_rotation(change[:3, :3])

    def _fit_to_observations(
        self, keyframe_idx: int, observations: Array, inverse_depth: Array, camera: int
    ) -> RotationFit | None:
        keyframe = self._map.keyframes[keyframe_idx]
        own = observations[observations["camera"] == keyframe["camera"]]
        other = observations[observations["camera"] == camera]
        idx, own_rows, other_rows = np.intersect1d(own["landmark"], other["landmark"], return_indices=True)
        if len(idx) < epipolar.OPTIONS.min_pairs:
            return None

        def simultaneous(seen: Array, camera_from_rig: Array) -> Array:
            velocity = adjoint(camera_from_rig) @ keyframe["velocity"]
            return without_delay(seen["xy"], inverse_depth[idx], seen["delay_s"], velocity)

        own_from_rig = keyframe["camera_from_rig"][keyframe["camera"]]
        other_from_rig = self._map.extrinsics.calibrated[camera]
        own_xy, other_xy = simultaneous(own[own_rows], own_from_rig), simultaneous(other[other_rows], other_from_rig)
        had_toe_in = self._pairs[camera].has_toe_in
        return fit_rotation(other_from_rig @ invert(own_from_rig), own_xy, other_xy, self._focal_px, had_toe_in)

    def _fit_to_descriptors(self, image: CameraImage, other: CameraImage) -> RotationFit | None:
        extrinsics = self._map.extrinsics
        other_from_own = extrinsics.calibrated[other.camera] @ invert(extrinsics.camera_from_rig[image.camera])
        features = describe(image, "sift"), describe(other, "sift")
        return fit_rotation_to_descriptors(other_from_own, *features, self._focal_px)

    def _contradict(self, image: CameraImage, fit: RotationFit) -> None:
        pair, name = self._pairs[image.camera], CAMERA_NAMES[image.camera]
        pair.contradictions += 1
        if pair.contradictions != OPTIONS.contradictions:
            return
        error_px = fit.error_px * self._rig.cameras[image.camera].size[0] / image.lens.width
        cause = f"the epipolar error is {error_px:.1f} px, and no rotation of about a degree explains it"
        if fit.is_behind:
            cause = f"what they show would lie behind the cameras (epipolar error {error_px:.1f} px)"
        if len(self._map.keyframes) == 1 and not any(each.fits for each in self._pairs):
            raise InputError(
                f"the pictures of {name} contradict the calibration: {cause}. Check that the cameras are "
                "given in the calibration's order, not swapped, and that it is this rig's; or calibrate again"
            )
        self._notices.append(f"{name} no longer fits its calibration and is left out: {cause}")

    def _give_notice(self, camera: int, fit: RotationFit) -> None:
        pair, name, hinted_rad = self._pairs[camera], CAMERA_NAMES[camera], np.linalg.norm(fit.toe_in_hint)
        if hinted_rad > OPTIONS.min_notice_rad:
            pair.toe_in_hints += 1
            if pair.toe_in_hints == OPTIONS.toe_in_hints:
                self._notices.append(
                    f"{name} may be toed {np.degrees(hinted_rad):.1f} degrees from its calibration, or its lens may "
                    "be a little off; the calibration is kept, so check a known length on the map"
                )
        if np.linalg.norm(fit.rotation - pair.noticed_rotation) > OPTIONS.min_notice_rad:
            pair.noticed_rotation = fit.rotation
            self._notices.append(
                f"{name} is turned {np.degrees(np.linalg.norm(fit.rotation)):.2f} degrees from its "
                f"calibration (epipolar error {fit.error_px:.1f} px), as after a knock; its rotation is refined"
            )


def _is_check_due(suspicions: int) -> bool:
    """Exponential back-off."""
    is_power_of_two = suspicions.bit_count() == 1
    return suspicions <= OPTIONS.eager_checks or is_power_of_two
