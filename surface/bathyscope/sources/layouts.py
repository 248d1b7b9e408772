"""Where a dataset folder keeps its cameras and its calibration: EuRoC's way, KITTI's, or as people do by hand."""

import re
from collections.abc import Sequence
from pathlib import Path

from bathyscope.geometry.camera import MAX_CAMERAS
from bathyscope.sources.listing import camera_in_name, pictures_in, visible
from bathyscope.sources.video import is_video
from bathyscope_common.errors import InputError

_CALIBRATIONS = ("calibration.yaml", "camchain.yaml", "calib.txt", "calib_cam_to_cam.txt")
_PICTURE_FOLDERS = ("images", "image", "img", "frames", "photos", "pictures", "rgb")


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").is_file() and any(p.suffix in (".db3", ".mcap", ".zstd") for p in visible(path))
    return path.suffix.lower() in (".bag", ".db3", ".mcap") or path.name.endswith(".bag.active")


def cameras_in(folder: Path) -> list[Path]:
    """The inputs that a folder stands for: its cameras' folders, its videos or its bags; or else itself."""
    if is_bag(folder):
        return [folder]
    entries = visible(folder / "mav0" if (folder / "mav0").is_dir() else folder)
    folders = [entry for entry in entries if entry.is_dir()]
    if kitti := [entry for entry in folders if kitti_number(entry) is not None]:
        return kitti[:2]  # the grey pair, or else the colour one
    candidates = [entry for entry in folders if camera_in_name(entry.stem) is not None]
    named = _named_cameras(folder, [entry for entry in candidates if (entry / "data").is_dir() or pictures_in(entry)])
    if len(named) < 2 and len(pictures_in(folder)) > 2:  # one or two are a dataset's illustrations
        return [folder]
    if named:
        return named
    if bags := [entry for entry in entries if is_bag(entry)]:
        return bags
    videos = [entry for entry in entries if entry.is_file() and entry.suffix.lower() != ".lrv" and is_video(entry)]
    if len(videos) > 1 and len(_named_cameras(folder, videos)) < len(videos):
        raise InputError(f"{folder} holds {len(videos)} videos; name one for each camera, the first camera first")
    inner = [entry for entry in folders if entry.name.lower() in _PICTURE_FOLDERS]
    return _named_cameras(folder, videos) or videos or (cameras_in(inner[0]) if inner else [folder])


def calibration_of(given: Sequence[Path], cameras: Sequence[Path]) -> list[Path]:
    """The files that came with the footage. Only a whole dataset's are trusted to list the cameras in its order."""
    sensors = [(camera.parent if camera.name == "data" else camera) / "sensor.yaml" for camera in cameras]
    if all(sensor.is_file() for sensor in sensors):
        return sensors
    if len(given) > 1 or not given[0].is_dir():
        return []
    places = [given[0] / name for name in _CALIBRATIONS]
    if kitti_number(cameras[0]) is not None:
        places += [cameras[0].parent / "calib.txt", cameras[0].parent.parent / "calib_cam_to_cam.txt"]
    return [path for path in places if path.is_file()][:1]


def kitti_number(folder: Path) -> int | None:
    found = re.fullmatch(r"image_0?([0-3])", (folder.parent if folder.name == "data" else folder).name)
    return int(found[1]) if found else None


def _named_cameras(folder: Path, entries: Sequence[Path]) -> list[Path]:
    ranks: dict[int, Path] = {}
    for entry in entries:
        rank = camera_in_name(entry.stem)
        if rank is not None and ranks.setdefault(rank, entry) != entry:
            raise InputError(
                f"{folder} holds both {ranks[rank].name} and {entry.name}; name one input for each camera, in order"
            )
    return [ranks[rank] for rank in sorted(ranks)][:MAX_CAMERAS]
