"""From a calibration file's text to a tree, within limits. No value is given a type here."""

import re
from pathlib import Path
from typing import Any

import yaml

from bathyscope.calibration.document import Section
from bathyscope_common.errors import InputError
from bathyscope_common.text import read_text


def parse(path: Path) -> Section:
    text = read_text(path)
    if path.suffix == ".txt":
        rows = [line.rpartition(":") for line in text.splitlines() if line.strip()]
        return Section(path, {label or f"P{n}": row for n, (label, _, row) in enumerate(rows)})
    try:
        tree: Any = yaml.load(re.sub(r"(?m)^%YAML.*", "", text), yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise InputError(f"{path}: {error}") from None
    return Section(path, tree if isinstance(tree, dict) else {})
