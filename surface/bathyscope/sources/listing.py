"""Which files in a folder are a camera's pictures, and in what order."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bathyscope.calibration.sizes import Size
from bathyscope.sources.headers import picture_format
from bathyscope.sources.pictures import SUFFIXES, UnreadableError, peek, size_of, spread
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

# Raw files and thumbnails begin like a TIFF or a JPEG, and lie beside the pictures under the same names.
_COMPANIONS = {".dng", ".gpr", ".cr2", ".nef", ".arw", ".orf", ".rw2", ".pef", ".thm", ".mjpg", ".mjpeg", ".bak"}
_COPY = r"(?i)( ?\(\d+\)|[ _-]+(copy|kopie|copie|copia)( ?\(?\d+\)?)?)+$"
_SIDES = {"left": 0, "l": 0, "port": 0, "right": 1, "r": 1, "starboard": 1, "stbd": 1}
_SIDES |= dict.fromkeys(("centre", "center", "middle", "top", "third"), 2)
_CAMERA = re.compile(
    r"(?i)(left|right)(?![a-z])|(?<![a-z])(left|right|starboard|stbd|cent(?:re|er)|middle|third)"
    r"|(?<![a-z])(port|top|l|r)(?![a-z])|(?<![a-z])(?:cam|camera)[_-]?(\d\d?)(?!\d)"
)


def natural(name: str) -> list[str | int]:
    """A key by which 2 comes before 10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]+)", name.casefold()))]


def visible(folder: Path) -> list[Path]:
    """What a folder holds, in natural order, but for hidden files and the clutter of file managers."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX", "@eaDir", "~$"))]
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    return sorted(paths, key=lambda path: (natural(path.name), path.name))


def pictures_in(folder: Path) -> list[Path]:
    """A file with a picture's suffix counts even if it is damaged, so that it is reported and keeps its place."""
    return [path for path in visible(folder) if path.is_file() and _is_picture(path)]


def camera_in_name(name: str) -> int | None:
    """The rank of the camera that a name mentions: left before right, cam0 before cam1."""
    found = _CAMERA.search(name)
    word = found[found.lastindex or 0].lower() if found else ""
    return int(word) if word.isdigit() else _SIDES.get(word)


def by_camera(paths: Sequence[Path]) -> list[list[Path]]:
    """One list, or one for each camera where the names tell several apart: left01 and right01, or 01_L and 01_R."""
    groups: dict[int | None, list[Path]] = {}
    for path in paths:
        groups.setdefault(camera_in_name(path.stem), []).append(path)
    least = max(map(len, groups.values()), default=0) / 5  # a much smaller group is of strays, not of a camera
    cameras = [
        groups[rank] for rank in sorted(rank for rank in groups if rank is not None) if len(groups[rank]) > least
    ]
    return cameras if len(cameras) in (2, 3) else [list(paths)]


def usual_size(paths: Sequence[Path]) -> Size:
    """The commonest among a few of them. If none can be read, UnreadableError names the first and says why."""
    sizes, faults = Counter[Size](), []
    for path in spread(paths, 5):
        try:
            sizes[peek(path, size_of)] += 1
        except UnreadableError as error:
            faults.append(f"{path} {error}")
    if sizes:
        return sizes.most_common(1)[0][0]
    for path in paths:  # the sample was all damaged, so any one will do
        with suppress(UnreadableError):
            return peek(path, size_of)
    raise UnreadableError(faults[0] if faults else "there are none")


def without_strays(paths: Sequence[Path]) -> list[Path]:
    """Drop copies, second formats of the same picture, and pictures from outside the series, such as a screenshot."""
    suffixes = Counter(path.suffix.lower() for path in paths)
    originals: dict[str, Path] = {}
    for path in sorted(paths, key=lambda path: -suffixes[path.suffix.lower()]):
        originals.setdefault(path.stem if path.suffix.lower() in SUFFIXES else path.name, path)
    kept = {path for stem, path in originals.items() if not _is_copy(stem, originals)}
    patterns = {path: re.sub(r"[0-9]+", "#", path.stem.casefold()) for path in paths if path in kept}
    counts = Counter(patterns.values())
    most = max(counts.values(), default=0)
    series = [path for path, pattern in patterns.items() if counts[pattern] == most and "#" in pattern]
    if len(kept) / 2 <= len(series) < len(kept):
        with suppress(UnreadableError):
            size = usual_size(series)
            kept -= {path for path in kept - set(series) if "#" not in patterns[path] or not _has_size(path, size)}
    if strays := [path.name for path in paths if path not in kept]:
        more = f" and {len(strays) - 3} more" if len(strays) > 3 else ""
        log.warning("%s: left out, as copies or not of the series: %s%s", paths[0].parent, ", ".join(strays[:3]), more)
    return [path for path in paths if path in kept]


def _is_copy(stem: str, stems: dict[str, Path]) -> bool:
    """Windows also renames a whole series to "dive (1)", "dive (2)": those have no original, or no number in it."""
    original = re.sub(_COPY, "", stem)
    return original != stem and original in stems and any(map(str.isdigit, original))


def _has_size(path: Path, size: Size) -> bool:
    with suppress(UnreadableError):
        return peek(path, size_of) == size
    return False


def _is_picture(path: Path) -> bool:
    if path.suffix.lower() in SUFFIXES | _COMPANIONS:
        return path.suffix.lower() in SUFFIXES
    with suppress(UnreadableError):
        return peek(path, picture_format) is not None
    return False
