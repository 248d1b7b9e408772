"""Guidance and the mini-map for the diver's monitor, sent from a thread of their own."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import cv2

from bathyscope.failures import ADVICE
from bathyscope.odometry.results import Estimate
from bathyscope.runtime.session import Session
from bathyscope.sources.live.link import Link
from bathyscope.survey.completion import share_to_show
from bathyscope.survey.survey import Survey
from bathyscope_common import wire
from bathyscope_common.workers import Workers


class AdviceOptions(NamedTuple):
    period_s: float = 0.5  # a diver glances at the monitor about once a second
    max_overdue_ns: int = 1_500_000_000  # of the next frame; after it, silence lets the monitor show guidance as stale


OPTIONS = AdviceOptions()


@contextmanager
def advising(session: Session, link: Link) -> Iterator[None]:
    """While a failure leaves nothing true to say, nothing is sent, and the monitor shows that it has no guidance."""

    @session.failures.guard(ADVICE)
    def advise() -> None:
        latest = session.latest
        period_ns = max((orders.period_ns for orders in link.orders()), default=0)
        if latest and not session.outage and link.now_ns() - latest.t_ns < period_ns + OPTIONS.max_overdue_ns:
            link.advise(_advice(session.survey, latest))

    workers = Workers()
    workers.repeat("advise", advise, OPTIONS.period_s)
    try:
        yield
    finally:
        workers.stop()


def _advice(survey: Survey, estimate: Estimate) -> wire.Advice:
    guidance, done = survey.guidance(), share_to_show(survey.chart())
    return wire.Advice(
        instruction=guidance.instruction.value,
        bearing_deg=None if guidance.bearing_deg is None else float(guidance.bearing_deg),
        distance_m=None if guidance.distance_m is None else float(guidance.distance_m),
        done=None if done is None else float(done),
        min_sharpness=float(estimate.thresholds.sharpness),
        min_lightness=float(estimate.thresholds.lightness),
        minimap=cv2.imencode(".png", survey.mini_map())[1].tobytes(),
        reason=guidance.reason,
    )
