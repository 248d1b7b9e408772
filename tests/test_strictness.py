"""The checks of conftest.py see what they are meant to."""

import subprocess
import sys

SCRIPT = """
import threading
import numpy as np
import bathyscope_common
from bathyscope.failures import SURVEY, FailureLog
threading.Thread(target=lambda: np.zeros(1) / 0).start()
with FailureLog().guard(SURVEY):
    raise ValueError
"""


def test_a_warning_and_a_failure_are_noted_in_a_process_that_exits_well(noted):
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
    failure, warning = sorted(noted())
    assert failure.startswith("failure the survey failed") and "RuntimeWarning" in warning
