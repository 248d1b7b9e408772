"""`bathyscope inspect`: what a calibration or an input holds."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from bathyscope.geometry.camera import Rig
    from bathyscope.sources import Source


def inspect(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="A calibration, footage as `run` takes it, or both.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of words.")] = False,
) -> None:
    """Show what a calibration or an input holds, as it was understood."""
    from bathyscope.calibration.formats.own import describe
    from bathyscope.calibration.reading import read_calibration
    from bathyscope.calibration.words import rig_in_words
    from bathyscope.sources.opening import is_footage, open_footage, open_source

    inputs = [path for path in files if is_footage(path)]
    calibrations = [path for path in files if path not in inputs]
    rig: Rig | None
    if not inputs:
        calibration = read_calibration(calibrations)
        facts, lines = {"format": calibration.format}, [f"{calibration.format} calibration"]
        rig = calibration.rig
    else:
        if calibrations:
            source, rig = open_footage(inputs, calibrations)
        else:
            source = open_source(inputs)
            rig = source.rig
        facts = _footage_facts(source)
        lines = list(_footage_in_words(facts))
        if rig is None:
            lines.append(f"No calibration comes with it{source.rig_fault and ' that can be used: '}{source.rig_fault}")
    if as_json:
        print(json.dumps(facts | (describe(rig) if rig else {"cameras": []}), indent=2))
    else:
        typer.echo("\n".join([*lines, *(rig_in_words(rig) if rig else ())]).encode(errors="replace").decode())


def _footage_facts(source: "Source") -> dict[str, Any]:
    """Only the first frames are read, so that hours of video are described at once."""
    from itertools import islice, pairwise, zip_longest
    from statistics import median

    first = [(frame.t_ns, frame.faults) for frame in islice(source, 20)]
    intervals_ns = [later[0] - earlier[0] for earlier, later in pairwise(first)]
    return {
        "format": source.kind,
        "frames": source.count,
        "start_ns": first[0][0] if first else None,
        "rate_hz": round(1e9 / median(intervals_ns), 3) if intervals_ns else None,
        "clock": source.clock,
        "footage": [
            {"name": name, "width": size and size[0], "height": size and size[1]}
            for size, name in zip_longest(source.sizes, source.names)
        ],
        "faults": [fault for _, faults in first for fault in faults],
        "settings": source.settings,
    }


def _footage_in_words(facts: dict[str, Any]) -> Iterator[str]:
    frames = {None: "an unknown number of frames", 1: "1 frame"}.get(facts["frames"], f"{facts['frames']} frames")
    rate = f", the first at {facts['rate_hz']:g} Hz" if facts["rate_hz"] else ""
    yield f"{facts['format'][0].upper()}{facts['format'][1:]}: {frames}{rate}. Times: {facts['clock']}"
    for number, camera in enumerate(facts["footage"], 1):
        size = f"{camera['width']} x {camera['height']}" if camera["width"] else "no pictures"
        yield f"  camera {number}: {size}" + (f", {camera['name']}" if camera["name"] else "")
    yield from (f"  {fault}" for fault in facts["faults"])
