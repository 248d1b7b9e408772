"""`bathyscope init`: a commented rig file, and its keys."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bathyscope_common.errors import InputError


class Preset(StrEnum):
    HANDHELD = "handheld"
    ROV = "rov"


def init(
    rig_file: Annotated[Path, typer.Argument(metavar="RIG.toml", help="The rig file to write.")],
    preset: Annotated[
        Preset, typer.Option(help="handheld: a diver's pair with a monitor. rov: three cameras on a vehicle.")
    ] = Preset.HANDHELD,
) -> None:
    """Write a rig file for the Pis and the laptop, and the keys that admit them to one another."""
    from bathyscope_common.keys import write_keys
    from bathyscope_common.presets import rig_text

    keys = rig_file.parent / f"{rig_file.stem}.keys"
    if keys == rig_file:
        raise InputError(f"{rig_file} would be its own key file; name it {rig_file.stem}.toml")
    for path in (rig_file, keys):
        if path.exists():
            raise InputError(f"{path} exists, and a rig may depend on it; choose another name, or remove it")
    try:
        rig_file.parent.mkdir(parents=True, exist_ok=True)
        write_keys(keys)
        rig_file.write_text(rig_text(preset.value, keys.name), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{rig_file} cannot be written: {error.strerror}; choose another place") from None
    print(
        f"Wrote {rig_file} and {keys}. Check the sensor and the addresses, copy both files to each Pi, and there run:"
    )
    print(f"  sudo bathyscope-edge setup {rig_file.name} --camera NAME")
