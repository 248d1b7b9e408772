"""A rig's CURVE keys: one pair for its agents and one for its surface, in one file that only its owner may read."""

import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import zmq

from bathyscope_common.errors import InputError
from bathyscope_common.schema import Matches, build
from bathyscope_common.text import read_text

FORMAT_VERSION = 1

Key = Annotated[str, Matches(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}", "40 characters of Z85")]


@dataclass(frozen=True, repr=False)
class Keys:
    agent_public: Key
    agent_secret: Key
    surface_public: Key
    surface_secret: Key
    format_version: int = FORMAT_VERSION


def write_keys(path: Path) -> None:
    lines = ["# Whoever has this file can command the rig. Keep it private.", f"format_version = {FORMAT_VERSION}"]
    for holder in ("agent", "surface"):
        public, secret = zmq.curve_keypair()
        lines += [f'{holder}_public = "{public.decode()}"', f'{holder}_secret = "{secret.decode()}"']
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write("\n".join(lines) + "\n")


def load_keys(path: Path) -> Keys:
    fix = "copy the keys that `bathyscope init` wrote beside the rig file"
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises in a folder that may not be entered)
        raise InputError(f"{path} does not exist, or is not yours to read; {fix}")
    try:
        values = tomllib.loads(read_text(path, 4096))
        if values.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(f"{path}: a newer Bathyscope wrote these keys; upgrade to read them")
        keys = build(Keys, values)
        pairs = ((keys.agent_public, keys.agent_secret), (keys.surface_public, keys.surface_secret))
        if all(zmq.curve_public(secret.encode()) == public.encode() for public, secret in pairs):
            return keys
    except (ValueError, TypeError, RecursionError, zmq.ZMQError):
        pass  # the cause would quote a secret
    raise InputError(f"{path} is damaged; {fix}")
