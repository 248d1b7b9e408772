"""Python imports this into every process that a test starts. See tests/conftest.py."""

import logging
import os
import sys
import threading
import warnings


def note(kind, words):
    if "bathyscope_common" in sys.modules:  # not pip's, nor another tool's
        with open(os.environ["BATHYSCOPE_TEST_NOTES"], "a", errors="replace") as notes:  # noqa: PTH123 - loads no pathlib
            print(kind, " ".join(str(words).split()), file=notes)


def noting(hook):
    def note_and_pass_on(error):
        note("warning", f"uncaught {error.exc_value!r}")
        hook(error)

    return note_and_pass_on


class FailureNotes(logging.Handler):
    def emit(self, record):
        note("failure", record.getMessage())


warnings.simplefilter("default")
warnings.showwarning = lambda message, category, file, line, *_: note("warning", f"{file}:{line}: {message!r}")
threading.excepthook, sys.unraisablehook = noting(threading.excepthook), noting(sys.unraisablehook)
logging.getLogger("bathyscope.failures").addHandler(FailureNotes())
