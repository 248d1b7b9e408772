"""No test passes over a warning, or over a failure that the session contained.

In this process pytest makes warnings errors. But a session's guards catch errors, and another process may print one
and still exit 0. So both kinds are written down, here and by strict/sitecustomize.py, and looked at after each test.
"""

import logging
import os
import signal
from logging.handlers import BufferingHandler
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def noted(tmp_path_factory):
    """A call that gives the lines noted since the last, each beginning with `warning` or `failure`."""
    path, contained = tmp_path_factory.mktemp("strict") / "notes.txt", BufferingHandler(capacity=10**6)
    path.touch()
    logging.getLogger("bathyscope.failures").addHandler(contained)
    # A shell starts a background job with Ctrl-C ignored, and the commands that tests interrupt would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def take():
        lines = [*notes.read().splitlines(), *(f"failure {record.getMessage()}" for record in contained.buffer)]
        contained.flush()
        return lines

    with pytest.MonkeyPatch.context() as patch, path.open() as notes:
        patch.setenv("BATHYSCOPE_TEST_NOTES", str(path))
        patch.setenv("PYTHONPATH", str(Path(__file__).with_name("strict")), prepend=os.pathsep)
        yield take


@pytest.fixture(autouse=True)
def nothing_went_wrong_unseen(request, noted):
    yield
    expected = ("failure",) if request.node.get_closest_marker("causes_failures") else ()
    assert [line for line in noted() if not line.startswith(expected)] == []
