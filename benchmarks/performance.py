"""What each part is worth. Rewrites the marked tables of docs/performance.md: python -m benchmarks.performance

Every dive is simulated at 640x480. It takes about ten minutes.
"""

import argparse
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from unittest.mock import patch

import cv2
import numpy as np

from bathyscope import Estimate, FrameSet, Odometry, Settings
from bathyscope.frontend.descriptors import describe, match_stereo_descriptors
from bathyscope.frontend.image import ImageDecoder
from bathyscope.frontend.stereo import StereoMatcher
from bathyscope.geometry.poses import invert
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.routes import lawnmower, line, polygon
from bathyscope.simulation.score import Score, nees, score

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
SURVEYS = [
    SimulatedDive(seed=seed, route=lawnmower(3, 3.5, 1.0), rate_hz=3, speed_m_s=0.45, turbidity=0.35, snow=100)
    for seed in (1, 2, 3)
]
TRIANGLE = SimulatedDive(seed=4, route=polygon(3, 3.5, 2, "fixed"), speed_m_s=0.5, altitude_m=1.4, baselines_m=())
LINE = SimulatedDive(seed=5, route=line(5.0), speed_m_s=0.45)
LIVE = {"final_adjustment": False, "loops": False}
Rows = Iterator[tuple[str, ...]]


@dataclass
class Flight:
    score: Score
    estimates: list[Estimate]
    seconds: float


@lru_cache(maxsize=16)
def frames_of(dive: SimulatedDive) -> list[FrameSet]:
    return list(dive.frames())


def fly(dive: SimulatedDive, **settings: object) -> Flight:
    odometry, frames, began = Odometry(dive.rig, Settings(**settings)), frames_of(dive), time.perf_counter()
    estimates = [odometry.step(frame) for frame in frames]
    odometry.finish()
    seconds = time.perf_counter() - began
    return Flight(score(dive, odometry.trajectory()), estimates, seconds)


def adjustment() -> Rows:
    yield "Adjustment", "Translation %", "deg/m", "ATE mm", "Published %", "Published deg/m"
    for name, settings, published in [
        ("None", {**LIVE, "adjustment": "none"}, ("16.1", "0.137")),
        ("Local, 5", {**LIVE, "adjustment": "local"}, ("8.4", "0.079")),
        ("Semi-global, 3", {**LIVE, "window": 3}, ("8.2", "0.088")),
        ("Semi-global, 5", LIVE, ("4.3", "0.026")),
        ("Semi-global, 11", {**LIVE, "window": 11}, ("3.8", "0.024")),
        ("5, Euclidean neighbours", {**LIVE, "neighbours": "euclidean"}, ("", "")),
        ("5, no uncertainty weights", {**LIVE, "uncertainty_weights": False}, ("", "")),
        ("5, with loops and the final adjustment (default)", {}, ("", "")),
    ]:
        scores = [fly(dive, **settings).score for dive in SURVEYS]
        drift, turn, ate = np.mean([(each.drift_percent, each.drift_deg_per_m, each.ate_m) for each in scores], 0)
        yield name, f"{drift:.3f}", f"{turn:.3f}", f"{1e3 * ate:.1f}", *published


def stereo() -> Rows:
    yield "Matcher", "ms a keyframe", "Points sought", "Matches kept"
    dive, triangulate = SURVEYS[0], StereoMatcher.triangulate
    for name, prior in [("full range", "none"), ("lightness", "lightness"), ("geometry", "geometry"), ("both", "both")]:
        calls = []

        def timed(self, landmarks, idx, *rest, calls=calls):
            began, found = time.thread_time(), triangulate(self, landmarks, idx, *rest)
            calls.append((1e3 * (time.thread_time() - began), len(idx), len(found)))
            return found

        with patch.object(StereoMatcher, "triangulate", timed):
            fly(dive, stereo_prior=prior)
        yield f"NCC, {name}", *(f"{value:.1f}" for value in np.mean(calls, 0))
    decoders = [ImageDecoder(index, camera, Settings()) for index, camera in enumerate(dive.rig.cameras)]
    for method in ("sift", "orb"):
        calls = []
        for frame in frames_of(dive)[::8]:
            images = [decoder.decode(each, frame.t_ns) for decoder, each in zip(decoders, frame.pictures, strict=True)]
            began, (left, right) = time.thread_time(), [describe(image, method) for image in images]
            partner, _ = match_stereo_descriptors(
                left, right, invert(dive.rig.cameras[1].first_from_camera), images[0].lens.focal_px
            )
            calls.append((1e3 * (time.thread_time() - began), len(partner), (partner >= 0).sum()))
        yield f"{method.upper()}, whole picture", *(f"{value:.1f}" for value in np.mean(calls, 0))


def conditioning() -> Rows:
    waters = {
        "Clear": LINE,
        "Turbid, with snow": replace(LINE, turbidity=0.6, snow=400),
        "Sun, caustics and waves": replace(LINE, sun=1.0, lamps=0.0, caustics=0.5, surge_m=0.1),
    }
    yield "Conditioning", *waters
    for method in ("local", "clahe", "dehaze", "none"):
        scores = [fly(dive, conditioning=method).score for dive in waters.values()]
        yield f"`{method}`", *map(drift_text, scores)


def drift_text(result: Score) -> str:
    text = f"{result.drift_percent:.2f}"
    return text if result.placed == 1 else f"{text} ({result.placed:.0%} placed)"


def switches() -> Rows:
    yield "Part", "Dive", "Inliers, on / off", "Translation %, on / off", "ATE mm, on / off"
    for part, name, dive, settings in [
        ("retracking", "Schools of fish", replace(LINE, fish=100), {}),
        (
            "loops",
            "One camera, turbid triangle, local adjustment",
            replace(TRIANGLE, turbidity=0.6),
            {"adjustment": "local"},
        ),
    ]:
        flights = [fly(dive, **settings, **{part: flag}) for flag in (True, False)]
        inliers = [f"{np.mean([each.inliers for each in flight.estimates]):.0f}" for flight in flights]
        drift = [f"{flight.score.drift_percent:.2f}" for flight in flights]
        ate = [f"{1e3 * flight.score.ate_m:.1f}" for flight in flights]
        yield f"`{part}`", name, *map(" / ".join, (inliers, drift, ate))


def mono() -> Rows:
    yield "Turbidity, per m", "End drift %, no loops", "End drift %, loops", "Frames a second"
    for turbidity in (0.08, 0.25, 0.4, 0.6):
        dive = replace(TRIANGLE, turbidity=turbidity)
        plain, closed = fly(dive, loops=False, adjustment="local"), fly(dive)
        drifts = (f"{flight.score.end_drift_percent:.3f}" for flight in (plain, closed))
        yield f"{turbidity}", *drifts, f"{len(dive) / closed.seconds:.0f}"


def uncertainty() -> Rows:
    yield "Covariance", "Mean NEES", "Lowest dive", "Highest dive"
    dives = [
        *SURVEYS,
        LINE,
        replace(LINE, turbidity=0.6, snow=400),
        replace(LINE, fish=100),
        replace(LINE, tilt_deg=30),
    ]
    for method in ("analytic", "learned"):
        means = []
        for dive in dives:
            live = [each for each in fly(dive, covariance=method).estimates[1:] if each.state == "tracking"]
            poses, covariances = (
                np.array([each.world_from_camera for each in live]),
                np.array([each.covariance for each in live]),
            )
            means.append(nees(dive.world_from_camera[[each.index for each in live]], poses, covariances).mean())
        yield f"`{method}`", *(f"{value:.1f}" for value in (np.mean(means), min(means), max(means)))


def stages() -> Rows:
    yield "Stage", "ms when it runs", "ms a frame set"
    estimates = fly(replace(SURVEYS[0], rate_hz=5, speed_m_s=0.35)).estimates
    for stage, name in [
        ("prepare", "Decode, rate and condition"),
        ("track", "Flow, matching and pose"),
        ("map", "Keyframe: second picture, corners, stereo"),
        ("loops", "Keyframe: earlier lines and loops"),
        ("adjust", "Waiting for the adjustment"),
    ]:
        times = [each.stage_ms[stage] for each in estimates if stage in each.stage_ms]
        yield name, f"{np.mean(times):.1f}", f"{sum(times) / len(estimates):.1f}"


TABLES = {table.__name__: table for table in (adjustment, stereo, conditioning, switches, mono, uncertainty, stages)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", action="append", choices=TABLES, help="only this one; may be repeated")
    cv2.setNumThreads(1)
    for name in parser.parse_args().table or TABLES:
        head, *rows = TABLES[name]()
        text = "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *rows])
        print(text, flush=True)
        marked = f"<!-- {name} -->\n{text}<!-- end -->"
        PAGE.write_text(re.sub(f"<!-- {name} -->.*?<!-- end -->", marked, PAGE.read_text("utf-8"), flags=re.S), "utf-8")


if __name__ == "__main__":
    main()
