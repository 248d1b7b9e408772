"""Notice when one camera's pictures are spoilt while another's are good: a lens out of focus, or a misted port.

A fault that all cameras share is the dive's, and the tracked picture's verdict tells of it.
"""

from dataclasses import dataclass
from typing import NamedTuple

from bathyscope.frontend.frame import CAMERA_NAMES, PreparedFrame
from bathyscope_common.photo_quality import PhotoQuality, Verdict


class CameraFaultOptions(NamedTuple):
    sample_sets: int = 20  # between looks at pictures that no Pi has judged; a look costs about a third of a step
    max_usable_ratio: float = 0.6  # to the best camera's usable share; half a picture that is misted falls under it
    min_sets: int = 3  # in a row, for a camera's state to change; however slow the rate, one odd picture does not
    min_duration_ns: int = 2_000_000_000  # likewise; a fish passes one lens sooner


OPTIONS = CameraFaultOptions()


@dataclass
class _Change:
    """A run of frame sets that contradict what is held of a camera."""

    since_ns: int
    sets: int = 0


class CameraFaults:
    """Keeps in `faults` each camera's lasting fault, or None. It is empty while no camera has one."""

    def __init__(self, cameras: int) -> None:
        self._faults: list[Verdict | None] = [None] * cameras
        self._changes: dict[int, _Change] = {}  # by camera

    @property
    def faults(self) -> tuple[Verdict | None, ...]:
        return tuple(self._faults) if any(self._faults) else ()

    def update(self, prepared: PreparedFrame, index: int) -> list[str]:
        """Returns news for the operator. While a change is suspected, every set is looked at."""
        pictures = prepared.frame.pictures[: len(self._faults)]
        is_free = all(picture is None or picture.photo_quality for picture in pictures)
        if len(pictures) < 2 or not (is_free or self._changes or index % OPTIONS.sample_sets == 0):
            return []
        judged = {camera: quality for camera in range(len(pictures)) if (quality := _judged(prepared, camera))}
        best = max((each.usable_share for each in judged.values() if each.verdict is Verdict.GOOD), default=0.0)
        changes, self._changes, news = self._changes, {}, []
        for camera, quality in judged.items() if best else ():
            is_spoilt = quality.usable_share < OPTIONS.max_usable_ratio * best
            if is_spoilt == (self._faults[camera] is not None):
                continue
            change = changes.get(camera) or _Change(prepared.frame.t_ns)
            change.sets += 1
            if change.sets < OPTIONS.min_sets or prepared.frame.t_ns - change.since_ns < OPTIONS.min_duration_ns:
                self._changes[camera] = change
                continue
            self._faults[camera] = fault = quality.fault if is_spoilt else None
            news.append(f"{CAMERA_NAMES[camera]}'s pictures are {f'spoilt: {fault.words}' if fault else 'good again'}")
        return news


def _judged(prepared: PreparedFrame, camera: int) -> PhotoQuality | None:
    """It uses what has been decoded, but leaves nothing decoded: the odometry's choices depend on that."""
    if prepared.first_image and prepared.first_image.camera == camera:
        return prepared.photo_quality
    picture, image = prepared.frame.pictures[camera], prepared.decoded.get(camera)
    return picture.judged(image.grey if image else None) if picture else None
