"""Where a live dive keeps its pictures, and how one of them is found again by its name."""

from pathlib import Path

from bathyscope.frames import Picture

RECORDING = "recording"  # a dive's folder for the reduced pictures that the surface received
ORIGINALS = "originals"  # and for the full-size ones, under the same names
FETCHED = "fetched"  # a file there, once a fetch has brought every camera's


def in_take(path: Path) -> bool:
    return path.parent.name.startswith("take-")


def original_of(name: str) -> str | None:
    """The path of the full-size original of a recorded picture, if it has been fetched."""
    path = Path(name)
    if len(path.parts) < 4 or path.parts[-4] != RECORDING or not in_take(path):
        return None
    original = Path(*path.parts[:-4], ORIGINALS, *path.parts[-3:])
    return str(original) if original.is_file() else None


def load_recorded(name: str) -> Picture | None:
    """A stored picture by its name; the full-size original, if that has been fetched."""
    if not in_take(Path(name)) or not name.endswith(".jpg"):
        return None
    from bathyscope_common.store import read_picture

    name = original_of(name) or name
    jpeg = read_picture(Path(name))
    return Picture(0, jpeg, name) if jpeg else None
