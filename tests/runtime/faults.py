"""A short dive, and ways to make its parts fail."""

import json
from functools import cache

from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from tests.doubles import TruthfulOdometry

DIVE = SimulatedDive(route=routes.line(2), rate_hz=3, size=(160, 120))


@cache
def frames():
    return list(DIVE.frames())


def new_session(out, odometry=TruthfulOdometry, **options):
    return Session(DIVE.rig, Settings(), out, odometry=odometry(DIVE, **options))


def broken(*arguments, **options):
    raise ZeroDivisionError("broken <on purpose>")


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())
