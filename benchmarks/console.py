"""Is the console as smooth after an hour as after a minute? Prints a table: python -m benchmarks.console [FRAMES]

The poses are the simulator's truth, so that only the survey and the console are measured. Needs Chromium.
"""

import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from bathyscope.console.server import Console
from bathyscope.report.page import write_report
from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.storage.dive import open_dive
from tests.doubles import TruthfulOdometry

RATE_HZ, WATCHED_FRAMES, MINUTE_FRAMES = 5, 50, 300

# Pans by key for 120 animation frames, and gives the time from each to the next.
PAN = """async () => {
  const times = [];
  for (let n = 0; n <= 120; n++) {
    const key = n % 2 ? "ArrowLeft" : "ArrowRight";
    document.querySelector("#map").dispatchEvent(new KeyboardEvent("keydown", { key }));
    times.push(await new Promise(requestAnimationFrame));
  }
  return times.slice(1).map((time, n) => time - times[n]);
}"""


def watch(browser, url, session, frames):
    """Fly the frames at their own pace with a page open, and return one row of figures."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.goto(url)
    page.wait_for_timeout(10_000)  # for the whole map to arrive
    page.evaluate("performance.setResourceTimingBufferSize(1e5); performance.clearResourceTimings()")
    began, others_s = time.monotonic(), time.process_time() - time.thread_time()
    for n, frame in enumerate(frames):
        session.step(frame)
        time.sleep(max(0, began + (n + 1) / RATE_HZ - time.monotonic()))
    seconds, cpu_s = time.monotonic() - began, time.process_time() - time.thread_time() - others_s
    fetched = page.evaluate("performance.getEntriesByType('resource').map((each) => [each.name, each.transferSize])")
    updates = [sum(f"/api/{route}" in name for name, _ in fetched) / seconds for route in ("now", "chart")]
    intervals_ms = page.evaluate(PAN)
    page.close()
    return (
        f"{cpu_s / seconds:.0%} | {sum(size for _, size in fetched) / seconds / 1000:.0f} | "
        f"{updates[0]:.1f}, {updates[1]:.1f} | {np.median(intervals_ms):.0f}, {np.percentile(intervals_ms, 95):.0f}"
    )


def cpu_ms(work):
    began = time.process_time()
    work()
    return 1000 * (time.process_time() - began)


def main(count: int) -> None:
    lanes = routes.lawnmower(lanes=16, length_m=20).waypoints_m
    route = routes.Route(lanes + (lanes[-2::-1] + lanes[1:]) * (1 + count // 9000))  # the same 450 m², again and again
    dive = SimulatedDive(route=route, rate_hz=RATE_HZ, seconds=count / RATE_HZ)
    rendered = [dive.frame(n) for n in range(0, 40, 4)]  # what the pictures show does not matter here
    frames = [replace(rendered[n % len(rendered)], t_ns=int(t_ns)) for n, t_ns in enumerate(dive.t_ns)]

    print("| After | Console's share of a core | kB/s | Updates/s: instruments, map | Panning, ms: median, 95% |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        session = Session(dive.rig, Settings(), Path(folder), odometry=TruthfulOdometry(dive))
        with session, Console(session) as console:
            for start, end in ((0, MINUTE_FRAMES), (MINUTE_FRAMES, len(frames))):
                session.run(frames[start : end - WATCHED_FRAMES])
                row = watch(browser, console.url, session, frames[end - WATCHED_FRAMES : end])
                print(f"| {end} frames | {row} |", flush=True)
        finished, report = open_dive(folder), Path(folder) / "report.html"
        assert finished.survey.chart().covered_m2  # drawn already, as it is when a dive ends
        took_ms = cpu_ms(lambda: write_report(finished, report))
        print(f"\nreport.html: {took_ms:.0f} ms of CPU, {report.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 18_000)
