"""A dive from recorded footage."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bathyscope.failures import Part
from bathyscope.runtime.depth_log import DepthLog
from bathyscope.runtime.session import Listener, Session
from bathyscope.runtime.signals import stopping_on_interrupt
from bathyscope.settings import make_settings
from bathyscope.sources import open_footage
from bathyscope.sources.dive_inputs import intact, read_inputs
from bathyscope.storage.folder import check_free, read_json
from bathyscope_common.errors import InputError

_PROGRESS = Part("progress display", "the run goes on without it")


@dataclass(frozen=True)
class ReplayRequest:
    """The arguments of `bathyscope run`."""

    inputs: Sequence[Path]
    out: Path
    calibrations: Sequence[Path] = ()
    rate_hz: float | None = None
    mono: bool = False
    fov_deg: float | None = None
    depth_log: Path | None = None
    profile: str = "default"
    assignments: Sequence[str] = ()
    overwrite: bool = False


def replay(
    request: ReplayRequest, progress: Callable[[int | None], AbstractContextManager[Listener]]
) -> dict[str, Any]:
    """Returns the summary. `progress` is given the number of frames, if known, and its listener hears each."""
    _check(request)
    source, rig = open_footage(request.inputs, request.calibrations, request.rate_hz, request.mono, request.fov_deg)
    settings = make_settings(request.profile, request.assignments, source.settings)
    inputs = _inputs_json(request)
    depths = DepthLog(Path(inputs["depth_log"])) if inputs["depth_log"] else None
    with Session(rig, settings, request.out, request.overwrite) as session, stopping_on_interrupt(session.stop):
        session.note_inputs(inputs)
        display = ExitStack()
        with session.failures.guard(_PROGRESS):
            session.listen(display.enter_context(progress(source.count)), _PROGRESS)
        try:
            session.run(source, partial(depths.feed, session.survey) if depths else None)
        finally:
            with session.failures.guard(_PROGRESS):
                display.close()
        return session.finish(depths.give_scale if depths else None)


def _check(request: ReplayRequest) -> None:
    """What can be refused before any footage is opened."""
    if request.rate_hz is not None and not (math.isfinite(request.rate_hz) and request.rate_hz > 0):
        raise InputError(f"--rate {request.rate_hz:g} is no rate; give the frames a second, above 0")
    if any(request.out.resolve() == path.resolve() for path in request.inputs):
        raise InputError(f"{request.out} is both an input and the output; choose another --out")
    check_free(request.out, request.overwrite)


def _inputs_json(request: ReplayRequest) -> dict[str, Any]:
    """A dive that is run again passes on its own inputs, so that the new one does not need it."""
    inputs, rate_hz, depth_log = request.inputs, request.rate_hz, request.depth_log
    mono = request.mono or request.fov_deg is not None
    if len(inputs) == 1 and (earlier := read_inputs(inputs[0])):
        earlier_log = read_json(intact(inputs[0] / "inputs.json")).get("depth_log")
        if depth_log is None and isinstance(earlier_log, str):
            depth_log = inputs[0] / earlier_log
        inputs, rate_hz, mono = earlier.paths, rate_hz or earlier.rate_hz, mono or earlier.mono
    return {
        "inputs": [str(path.absolute()) for path in inputs],
        "rate_hz": rate_hz,
        "mono": mono,
        "depth_log": str(depth_log.absolute()) if depth_log else None,
    }
