"""No failure ends a dive: an error in one part is told once and kept, and the other parts go on."""

import logging
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

log = logging.getLogger(__name__)

_MAX_CAUSE_CHARACTERS = 200  # a message must fit a banner; the traceback has the rest


class Part(NamedTuple):
    """Something that can fail by itself."""

    name: str  # stored with the dive, so it never changes
    consequence: str  # for the operator


ODOMETRY = Part("odometry", "it is tried again at each frame, but the map may be wrong")
SURVEY = Part("survey", "tracking goes on, but there is no guidance and no new coverage until it recovers")
LIVE_MAP = Part("live map", "the console's map and guidance wait until it recovers")
ADVICE = Part("diver's guidance", "the monitor has none until it recovers")
CONSOLE = Part("console", "the dive goes on, and it is tried again")
AUTOPILOT_OUTPUT = Part("autopilot output", "the vehicle is sent no motion until it recovers")
AUTOPILOT_INPUT = Part("autopilot input", "there is no depth or attitude until it recovers")
LINK = Part("link", "it is started again; the Pis' cards have any pictures that it missed")
RECORDING = Part("recording", "it is missing pictures; the Pis' cards have them: fetch them later")
DISK = Part("dive folder", "what is not written waits in memory; make room before the dive ends")
SESSION = Part("session", "the dive ends here, and what was mapped is written")
FINAL_ADJUSTMENT = Part("final adjustment", "the map is written as it stood without it")
FINAL_SCALE = Part("scale from depth", "the map is written without it")
FINAL_MAP = Part("final coverage map", "the dive has its track, but no figures or pictures of coverage")

# After a failure of one of these, the figures of coverage cannot be vouched for.
COVERAGE_PARTS = frozenset(part.name for part in (ODOMETRY, SURVEY, FINAL_MAP))


def file_part(name: str) -> Part:
    """The writing of one of a finished dive's files."""
    return Part(f"file {name}", "the dive is written without it")


@dataclass(frozen=True)
class Failure:
    """One error of one part, however often it came."""

    part: str  # Part.name
    words: str
    frame: int | None = None  # Estimate.index when it first came; None before the first frame
    t_ns: int | None = None
    count: int = 1
    traceback: str = ""


class FailureLog:
    """Any thread may use it. It retries nothing itself: each part is simply called again when its turn comes."""

    def __init__(self) -> None:
        self.now: tuple[int, int] | None = None  # the index and time of the frame that is being stepped
        self._lock = threading.Lock()
        self._failures: dict[tuple[object, ...], Failure] = {}  # by part and origin
        self._failing: dict[Part, Failure] = {}

    @contextmanager
    def guard(self, part: Part) -> Iterator[None]:
        """An error ends only the block. A block that ends well shows that the part has recovered."""
        try:
            yield
        except Exception as error:
            self.report(part, error)
        else:
            with self._lock:
                self._failing.pop(part, None)

    def report(self, part: Part, error: Exception) -> None:
        """Log it, unless the part has failed in this way before."""
        key = part, type(error), _origin(error)
        with self._lock:
            known = self._failures.get(key)
            failure = replace(known, count=known.count + 1) if known else self._describe(part, error)
            self._failures[key] = self._failing[part] = failure
        if not known:
            log.warning("%s", failure.words)

    def all(self) -> list[Failure]:
        """In the order in which they first came."""
        with self._lock:
            return list(self._failures.values())

    def failing(self, *parts: Part) -> Failure | None:
        """The failure of the first of these parts whose latest attempt failed."""
        with self._lock:
            return next((self._failing[part] for part in parts if part in self._failing), None)

    def _describe(self, part: Part, error: Exception) -> Failure:
        frame, t_ns = self.now or (None, None)
        words = f"the {part.name} failed ({_cause(error)}); {part.consequence}"
        return Failure(part.name, words, frame, t_ns, traceback="".join(traceback.format_exception(error)))


def _origin(error: Exception) -> object:
    """What tells one error from another. Not its message, whose figures may change from frame to frame."""
    if isinstance(error, OSError) and error.errno:  # a full disk is one failure, whichever file meets it
        return error.errno
    return [None, *((frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__))][-1]


def _cause(error: Exception) -> str:
    """One printable line."""
    if isinstance(error, OSError):
        text = error.strerror or str(error) or type(error).__name__
    else:
        text = f"{type(error).__name__}: {error}".removesuffix(": ")
    return "".join(filter(str.isprintable, " ".join(text.split())))[:_MAX_CAUSE_CHARACTERS]
