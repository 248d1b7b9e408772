"""What the report and the printed summary say of spoilt pictures: wholly, in part, and from one camera."""

from collections.abc import Sequence
from typing import NamedTuple

from bathyscope.report.words import CAMERAS, count
from bathyscope.survey.records import FrameRecord, count_camera_faults, count_partial_faults, count_verdicts
from bathyscope_common.photo_quality import Verdict


class CautionOptions(NamedTuple):
    min_fault_share: float = 0.05  # of the pictures; every dive has an odd spoilt one
    min_partial_share: float = 0.2  # likewise; fish, shadows and near rocks often spoil a part of one


OPTIONS = CautionOptions()

_REMEDIES = {
    Verdict.OUT_OF_FOCUS: "Check the lens's focus under water, and the port for mist and dirt.",
    Verdict.MOVING_TOO_FAST: "Move and turn more slowly, or shorten the exposure.",
    Verdict.TOO_BRIGHT: "Shorten the exposure, lower the gain, or dim the lamps.",
    Verdict.TOO_DARK: "Go closer, or add light.",
    Verdict.NOTHING_TO_JUDGE: "They show open water, silt or featureless ground: go closer.",
}
_PARTIAL_REMEDIES = _REMEDIES | {
    Verdict.TOO_BRIGHT: "Spread or dim the lamps, or shorten the exposure.",
    Verdict.TOO_DARK: "Aim the lamps to light the whole picture, and check that nothing shades it.",
    Verdict.NOTHING_TO_JUDGE: "Check the port for mist and dirt; over featureless ground, go closer.",
}
_CAMERA_REMEDY = "Another camera's were good, so check this one's focus, exposure and port."


def is_often_partial(number: int, pictures: int) -> bool:
    """Whether so many pictures that are spoilt in part, out of all that were judged, are worth a word."""
    return number > 0 and number >= OPTIONS.min_partial_share * pictures


def describe_camera_fault(camera: int, fault: Verdict, frames: int) -> str:
    return f"The {CAMERAS[camera]} camera's pictures are spoilt in {count(frames, 'frame')}: {fault.words}."


def picture_cautions(frames: Sequence[FrameRecord]) -> list[str]:
    verdicts, cautions = count_verdicts(frames), []
    of_all = f"of {count(verdicts.total(), 'picture')}"
    for fault, number in verdicts.most_common():
        if fault in _REMEDIES and number >= OPTIONS.min_fault_share * verdicts.total():
            cautions.append(f"{fault.words.capitalize()}: {number} {of_all}. {_REMEDIES[fault]}")
    for fault, number in count_partial_faults(frames).most_common():
        if is_often_partial(number, verdicts.total()):
            cautions.append(f"{fault.partial_words.capitalize()}: {number} {of_all}. {_PARTIAL_REMEDIES[fault]}")
    for (camera, fault), number in count_camera_faults(frames).most_common():
        cautions.append(f"{describe_camera_fault(camera, fault, number)} {_CAMERA_REMEDY}")
    return cautions
