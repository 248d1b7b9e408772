"""Keep the cameras' relative rotations true to the pictures, and refuse a calibration that they contradict."""

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.frontend.epipolar import FEWEST_PAIRS, SLIGHTEST_PX, Diagnosis, audit, diagnose, turned
from bathyscope.frontend.quads import describe
from bathyscope.frontend.view import View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import without_delay
from bathyscope.geometry.poses import adjoint, invert, vector_from_rotation
from bathyscope.odometry.cameras import NAMES, Cameras
from bathyscope_common.errors import InputError

SUSPECT_SHARE = 0.25  # when stereo matches less than this, the calibration is audited
PROVEN_SHARE = 0.5
CONTRADICTIONS = 2  # pairs that must contradict a calibration before it is refused
WORTH_TELLING_RAD = np.radians(0.1)
HINTS = 8  # keyframes that must hint at a toe-in before the operator hears of it
SMOOTHING = 4  # keyframes either way, in the final pass


class Mounts:
    def __init__(self, map_: Map, cameras: Cameras, notices: list[str]) -> None:
        self._map, self._cameras, self._notices = map_, cameras, notices
        count = len(cameras.calibrated)
        self._toed = [False] * count  # once a toe-in was plain
        self._reviews = np.zeros(count, int)
        self._told = np.zeros((count, 3))
        self._proven, self._contradictions, self._suspicions = np.zeros(count, bool), [0] * count, [0] * count
        self._hints, self._focal_px = np.zeros(count, int), 1.0

    def review(self, keyframe: int, sightings: Array, view: View, other: View, nearness: Array) -> bool:
        """Judge one pair by a keyframe's sightings. True if the other camera was turned, and should match again.

        `nearness` is by landmark, and need only be rough: it serves to undo the motion between exposures.
        """
        self._focal_px, camera = other.lens.focal_px, other.camera
        share = np.count_nonzero(sightings["camera"] == camera) / max((sightings["camera"] == view.camera).sum(), 1)
        diagnosis = self._diagnose(keyframe, sightings, camera, nearness)
        if share < (SUSPECT_SHARE if self._proven[camera] else PROVEN_SHARE) or not (diagnosis and diagnosis.mendable):
            diagnosis = self._audit(view, other)
        else:
            self._suspicions[camera] = 0
        if diagnosis is None:
            return False
        if not diagnosis.mendable:
            self._contradict(camera, diagnosis, other)
            return False
        self._proven[camera], self._contradictions[camera] = True, 0
        self._reviews[camera] += 1
        if diagnosis.toed and not self._toed[camera] and 2 * self._hints[camera] >= self._reviews[camera]:
            self._start_over(keyframe, camera, diagnosis)
        self._toed[camera] |= diagnosis.toed
        # Until the rig's speed is known, a camera that exposes late looks like one that is turned.
        if other.delay_s == view.delay_s or self._map.keyframes["velocity"][keyframe].any():
            self._tell(camera, diagnosis)
        change = np.linalg.norm(diagnosis.turn - self._turn(camera)) * self._focal_px
        if change > 2 * SLIGHTEST_PX:
            self._cameras.camera_from_rig[camera] = turned(diagnosis.turn, self._cameras.calibrated[camera])
            self._map.keyframes["camera_from_rig"][keyframe, camera] = self._cameras.camera_from_rig[camera]
        return bool(change > 1)

    def trusts(self, *pair: int) -> bool:
        """A pair is judged under the number of its later camera."""
        return not self._contradictions[max(pair)]

    def settle(self) -> None:
        """With the whole dive known, take each keyframe's turn as a running median, which keeps a knock sharp."""
        map_, calibrated, nearness = self._map, self._cameras.calibrated, self._map.landmarks["nearness"]
        for camera in range(1, len(calibrated)):
            if (map_.keyframes["camera_from_rig"][:, camera] == calibrated[camera]).all():
                continue
            partnered = np.flatnonzero(map_.keyframes["camera"] < camera).tolist()
            found = {
                keyframe: self._diagnose(keyframe, map_.sightings[keyframe], camera, nearness) for keyframe in partnered
            }
            turns = {keyframe: each.turn for keyframe, each in found.items() if each and each.mendable}
            series = np.array(list(turns.values()))
            for place, keyframe in enumerate(turns):
                turn = np.median(series[max(place - SMOOTHING, 0) : place + SMOOTHING + 1], axis=0)
                self._cameras.camera_from_rig[camera] = turned(turn, calibrated[camera])
                map_.keyframes["camera_from_rig"][keyframe, camera] = self._cameras.camera_from_rig[camera]

    def _start_over(self, keyframe: int, camera: int, diagnosis: Diagnosis) -> None:
        """A toe-in that was hinted at all along has falsified the segment's size, which must be measured again."""
        keyframes = self._map.keyframes
        members = keyframes["segment"] == keyframes["segment"][keyframe]
        keyframes["camera_from_rig"][members, camera] = turned(diagnosis.turn, self._cameras.calibrated[camera])
        keyframes["stereo"][members] = False

    def _turn(self, camera: int) -> Array:
        change = self._cameras.camera_from_rig[camera] @ invert(self._cameras.calibrated[camera])
        return vector_from_rotation(change[:3, :3])

    def _diagnose(self, keyframe: int, sightings: Array, camera: int, nearness: Array) -> Diagnosis | None:
        row = self._map.keyframes[keyframe]
        ours, theirs = sightings[sightings["camera"] == row["camera"]], sightings[sightings["camera"] == camera]
        ids, *rows = np.intersect1d(ours["landmark"], theirs["landmark"], return_indices=True)
        if len(ids) < FEWEST_PAIRS:
            return None
        own = row["camera_from_rig"][row["camera"]]
        mounts = own, self._cameras.calibrated[camera]
        rays = [
            without_delay(seen["ray"][at], nearness[ids], seen["delay_s"][at], adjoint(mount) @ row["velocity"])
            for seen, at, mount in zip((ours, theirs), rows, mounts, strict=True)
        ]
        return diagnose(mounts[1] @ invert(own), rays[0], rays[1], self._focal_px, self._toed[camera])

    def _audit(self, view: View, other: View) -> Diagnosis | None:
        """Descriptors are slow, so a lasting suspicion is looked into ever more rarely."""
        self._suspicions[other.camera] += 1
        if self._suspicions[other.camera].bit_count() > 1 and self._suspicions[other.camera] > 4:
            return None
        other_from_own = self._cameras.calibrated[other.camera] @ invert(self._cameras.camera_from_rig[view.camera])
        return audit(other_from_own, describe(view, "sift"), describe(other, "sift"), self._focal_px)

    def _contradict(self, camera: int, diagnosis: Diagnosis, view: View) -> None:
        self._contradictions[camera] += 1
        if self._contradictions[camera] != CONTRADICTIONS:
            return
        error_px = diagnosis.error_px * self._cameras.rig.cameras[camera].size[0] / view.lens.width
        cause = f"the epipolar error is {error_px:.1f} px, and no rotation of about a degree explains it"
        if diagnosis.behind > 0.6:
            cause = f"what they show would lie behind the cameras (epipolar error {error_px:.1f} px)"
        if not self._proven.any() and len(self._map.keyframes) == 1:
            raise InputError(
                f"the pictures of {NAMES[camera]} contradict the calibration: {cause}. Check that the cameras are "
                "given in the calibration's order, not swapped, and that it is this rig's; or calibrate again"
            )
        self._notices.append(f"{NAMES[camera]} no longer fits its calibration and is left out: {cause}")

    def _tell(self, camera: int, diagnosis: Diagnosis) -> None:
        hinted = np.linalg.norm(diagnosis.toe_in)
        self._hints[camera] += hinted > WORTH_TELLING_RAD
        if hinted > WORTH_TELLING_RAD and self._hints[camera] == HINTS:
            self._notices.append(
                f"{NAMES[camera]} may be toed {np.degrees(hinted):.1f} degrees from its calibration, or its lens may "
                "be a little off; the calibration is kept, so check a known length on the map"
            )
        if np.linalg.norm(diagnosis.turn - self._told[camera]) > WORTH_TELLING_RAD:
            self._told[camera] = diagnosis.turn
            self._notices.append(
                f"{NAMES[camera]} is turned {np.degrees(np.linalg.norm(diagnosis.turn)):.2f} degrees from its "
                f"calibration (epipolar error {diagnosis.error_px:.1f} px), as after a knock; its rotation is refined"
            )
