"""Real recordings, which are not part of the project. A test that needs one is skipped only if it is absent.

They are looked for in the folder that BATHYSCOPE_DATA names, or else in `shared/data` beside the repository.
"""

import os
import shutil
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[1]


def outside_data(name: str, programs: tuple[str, ...] = ()) -> Path:
    """The path of a file or folder of the data. Call it inside the test, with any `programs` that the test runs.

    With CI=true a missing program is a failure, so that a test whose data is present never goes unrun.
    """
    path = _data_folder() / name
    if not path.exists():
        pytest.skip(f"needs the outside data {path}")
    for program in programs:
        if not shutil.which(program):
            if os.environ.get("CI") == "true":
                pytest.fail(f"{path} is present, but {program} is not installed")
            pytest.skip(f"needs {program}")
    return path


def _data_folder() -> Path:
    named = os.environ.get("BATHYSCOPE_DATA")
    if not named:
        return REPOSITORY.parent / "shared" / "data"
    folder = REPOSITORY / named  # so that a relative name does not depend on the working directory
    if not folder.is_dir():
        pytest.fail(f"BATHYSCOPE_DATA names {folder}, which is not a folder")
    return folder
