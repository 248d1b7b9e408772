"""What scripts save from OpenCV's `calibrateCamera` and `stereoCalibrate`, in one file or several.

No names are standard, so each key is taken apart into what it holds and which camera it is of: `M1`,
`cameraMatrixL`, `left_camera_matrix`, `K` under `left`, and `K` in the first of two files are all the same thing.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bathyscope.calibration.lens import DISTORTION_COUNTS, from_matrix, make_camera
from bathyscope.calibration.placing import place, rectified_from_camera
from bathyscope.calibration.section import Section, plain
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert, pose

log = logging.getLogger(__name__)

NAME = "OpenCV"

_MATRIX = "(?:mat|matrix|mtx|vec|vector|params|parameters)?"
_TERMS = "(?:co?eff?s?|coeff?ici?ents?)"
_DISTORTION = rf"dis(?:t|tor|tort|tortions?|torsion|tco)?{_TERMS}?{_MATRIX}"
_ARRAYS = {
    "K": rf"k|m|cm|mtx|matrix|camera|cam|(?:camera|cam|k)(?:mat|matrix|mtx|k)|(?:camera|cam)?intrinsics?{_MATRIX}",
    "D": rf"d|dc|kc|{_TERMS}|(?:camera|cam|lens)?{_DISTORTION}",
    "radial": rf"rad(?:ial)?{_DISTORTION}",
    "tangential": rf"tan(?:gential)?{_DISTORTION}",
    "R": rf"(?:stereo|relative|extrinsic)?(?:r|rot|rotation|om){_MATRIX}|rect(?:ification)?{_MATRIX}",
    "T": rf"(?:stereo|relative|extrinsic)?(?:t|trans|translation){_MATRIX}(?:mm|cm|m)?",
    "P": rf"(?:p|proj|projection){_MATRIX}",
    "size": r"(?:image|img|frame|camera|cam)?(?:size|resolution|shape|dims?|dimensions?)|imsize",
}
_SCALARS = {
    "width": r"(?:image|img|frame|camera|cam)?(?:width|w)",
    "height": r"(?:image|img|frame|camera|cam)?(?:height|h)",
    "model": r"(?:distortion|dist|camera|lens)?model(?:type)?|(?:distortion|camera|lens)type",
    "fisheye": r"(?:is|use)?fisheye(?:model)?",
    **{name: name for name in ("fx", "fy", "cx", "cy", "k1", "k2", "k3", "k4", "k5", "k6", "p1", "p2")},
}
_SIDE = r"(?:camera|cam)?(left|right|l|r|\d\d?)(?:camera|cam)?"
_ELSEWHERE = r"board|pattern|target|rectified|undistorted"  # sections whose size or matrix is not the camera's
_TOO_TANGENTIAL = 0.03  # real lenses have a tenth of this

Entries = dict[str, Section]  # by what it holds; each section has that one key


def recognises(file: Section) -> bool:
    return any(role in ("K", "D", "T", "fx", "P") for _, role, _ in _walk(file))


def has_lens(file: Section) -> bool:
    return any(role == "K" for _, role, _ in _walk(file))


def read(files: Sequence[Section]) -> Rig:
    shared, own = _gather(files)
    cameras = [_camera(shared | entries) for entries in own]
    if len(cameras) == 1:
        return Rig((cameras[0],))
    if "T" in shared and len(own) == 2:
        return place(cameras, [np.eye(4), invert(_camera_from_first(shared))])
    if all("T" in entries for entries in own[1:]):
        return place(cameras, [invert(_camera_from_first(each)) if "T" in each else np.eye(4) for each in own])
    if all("P" in entries and "R" in entries for entries in own):
        return place(cameras, [rectified_from_camera(_rotation(each), each["P"], _key(each["P"])) for each in own])
    raise files[-1].fault(
        f"there are {len(cameras)} lenses, but no R and T to place them; give the file of extrinsics too"
    )


def unit_in_key(files: Sequence[Section]) -> str:
    """`T_mm` states its unit."""
    keys = [_key(entry) for file in files for _, role, entry in _walk(file) if role == "T"]
    return next((found[1].lower() for key in keys if (found := re.search(r"(?i)[_ ](mm|cm|m)$", key))), "")


def _key(entry: Section) -> str:
    return next(iter(entry.entries))


def _walk(section: Section, side: str = "") -> Iterator[tuple[str, str, Section]]:
    """The camera ("" for none), the role and the entry of every key that is understood."""
    for key, value in section.entries.items():
        entry = replace(section, entries={key: value})
        if not entry.has(key) or re.search(_ELSEWHERE, plain(key)):
            continue
        if isinstance(value, list) and plain(key) in ("cameras", "cams", "camera"):
            for number, listed in enumerate(section.sections(key)):
                yield from _walk(listed, str(number))
        elif isinstance(value, dict) and "data" not in value and set(value) != set("xyz"):
            named = re.search(r"left|right", plain(key)) or re.fullmatch(_SIDE, plain(key))
            inner = Section(section.path, value, f"{section.place}{key}: ")
            yield from _walk(inner, named[named.lastindex or 0] if named else side)
        elif found := _understand(plain(key), _SCALARS if _is_scalar(entry) else _ARRAYS):
            yield found[0] or side, found[1], entry


def _is_scalar(entry: Section) -> bool:
    value = entry.entries[_key(entry)]
    return isinstance(value, str) and "[" not in value and (entry.count(_key(entry)) <= 1 or value[:1].isalpha())


def _understand(key: str, roles: dict[str, str]) -> tuple[str, str] | None:
    """The camera that a key names, before or after its role, and the role."""
    for form in ("(?:{role})()", "(?:{role}){side}", "{side}(?:{role})"):
        for role, pattern in roles.items():
            if found := re.fullmatch(form.format(role=pattern, side=_SIDE), key):
                return found[1], role
    return None


def _gather(files: Sequence[Section]) -> tuple[Entries, list[Entries]]:
    """What belongs to no one camera, and what belongs to each, in order."""
    found = [list(_walk(file)) for file in files]
    # Where several files each hold a lens that names no camera, the order of the files is that of the cameras.
    unnamed_lens = [any(side == "" and role in ("K", "fx") for side, role, _ in each) for each in found]
    by_side: dict[int | None, Entries] = {}
    for number, each in enumerate(found):
        has_unnamed_translation = any(side == "" and role == "T" for side, role, _ in each)
        for side, role, entry in each:
            if side:
                rank = _rank(side)
            elif role in ("R", "T") and has_unnamed_translation:
                rank = None  # the pair's, whichever camera's file they were saved in
            else:
                rank = number if unnamed_lens[number] and sum(unnamed_lens) > 1 else None
            by_side.setdefault(rank, {}).setdefault(role, entry)
    shared = by_side.pop(None, {})
    own = [by_side[rank] for rank in sorted(r for r in by_side if r is not None) if by_side[rank].keys() & {"K", "fx"}]
    if not own and not shared.keys() & {"K", "fx"}:
        raise files[0].fault("there is no camera matrix (K, M1, camera_matrix); give the file of intrinsics too")
    if not own and "T" in shared and len(files) > 1:
        raise files[0].fault("there is an R and a T, but only one lens; give the other camera's file too")
    return shared, own or [{}]


def _rank(side: str) -> int:
    """Left, then right, then the numbered cameras."""
    if side.isdigit():
        return int(side)
    return -2 if side.startswith("l") else -1


def _camera(entries: Entries) -> Camera:
    def number(role: str) -> float:
        return entries[role].number(_key(entries[role])) if role in entries else 0.0

    entry = entries.get("K") or entries["fx"]
    if "K" not in entries:
        for name in ("cx", "cy"):
            if name not in entries:
                raise entry.fault(f"{name} is missing; add it")
        intrinsics = np.array([number("fx"), number("fy") or number("fx"), number("cx"), number("cy")])
    elif entry.count(_key(entry)) == 4:
        intrinsics = entry.numbers(_key(entry), count=4)
    else:
        intrinsics = from_matrix(entry, _key(entry))
    model = entries["model"].word(_key(entries["model"])) if "model" in entries else ""
    if "fisheye" in entries:
        model = "fisheye" if entries["fisheye"].word(_key(entries["fisheye"])) in ("1", "true", "yes") else "pinhole"
    if "D" in entries:
        distortion = list(entries["D"].numbers(_key(entries["D"]), count=DISTORTION_COUNTS))
    elif "radial" in entries:  # MATLAB keeps the two kinds apart
        radial = entries["radial"].numbers(_key(entries["radial"]), count=(2, 3))
        tangential = entries.get("tangential")
        p1, p2 = tangential.numbers(_key(tangential), count=2) if tangential else (0, 0)
        distortion = [*radial[:2], p1, p2, *radial[2:]]
    elif "k1" in entries:
        terms = "k1 k2 k3 k4" if "k4" in entries and "p1" not in entries else "k1 k2 p1 p2 k3 k4 k5 k6"
        distortion = [number(term) for term in terms.split()]
        model = model or ("fisheye" if len(distortion) == 4 else "pinhole")
    else:
        log.warning(entry.fault("no distortion was found, so none is assumed; if there is some, name it `D`"))
        distortion = []
    size = _size(entries["size"], intrinsics) if "size" in entries else (number("width"), number("height"))
    return make_camera(entry, model or _unstated_model(entry, intrinsics, distortion), intrinsics, distortion, size)


def _size(entry: Section, intrinsics: Array) -> tuple[float, float]:
    """Scripts save an array's shape as often as a size. The principal point tells which."""
    first, second = entry.numbers(_key(entry), count=(2, 3))[:2]
    return (first, second) if (first - second) * (intrinsics[2] - intrinsics[3]) >= 0 else (second, first)


def _unstated_model(entry: Section, intrinsics: Array, distortion: Sequence[float]) -> str:
    """Four terms may come from `cv2.fisheye` as well as from `cv2.calibrateCamera`."""
    if len(distortion) != 4 or not any(distortion[2:]):
        return "pinhole"
    fisheye = max(map(abs, distortion[2:])) > _TOO_TANGENTIAL or "fisheye" in entry.path.name.lower()
    if fisheye or intrinsics[0] < intrinsics[2]:  # the latter is wider than 90 degrees
        taken, other = ("fisheye", "pinhole") if fisheye else ("pinhole", "fisheye")
        cause = f"four distortion terms and no lens model: taken as a {taken}; if not, add `distortion_model: {other}`"
        log.warning(entry.fault(cause))
    return "fisheye" if fisheye else "pinhole"


def _rotation(entries: Entries) -> Array:
    return entries["R"].rotation(_key(entries["R"]))


def _camera_from_first(entries: Entries) -> Array:
    translation = entries["T"]
    if "R" not in entries:
        raise translation.fault(f"there is a {_key(translation)}, but no R to go with it; add the rotation")
    return pose(_rotation(entries), translation.numbers(_key(translation), count=3))
