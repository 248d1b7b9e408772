"""Counts, times and states as the operator reads them, the same on the console and in the report."""

import math

from bathyscope.odometry.results import State
from bathyscope_common.photo_quality import Verdict

STATE_COLOURS = {State.TRACKING: "#5cc4a6", State.STARTING: "#8d95a1", State.PAUSED: "#f5a800", State.LOST: "#c1121f"}
CAMERAS = ("first", "second", "third")
UNSURE_COLOUR = "#7b2cbf"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def clock(seconds: float) -> str:
    minutes, second = divmod(max(0, int(seconds)), 60)
    return f"{minutes}:{second:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def fault_words(fault: Verdict | None) -> str:
    """Of a spoilt picture. Dives from before faults were told apart have none stored."""
    return "blurred or dark" if fault is None else fault.words


def percent(share: float) -> str:
    """Rounded down, so that 100% means all of it."""
    return f"{math.floor(share * 1000) / 10:g}%" if share >= 0.99 else f"{math.floor(share * 100)}%"
