"""A Pi judges its original, and that verdict stays with the frame wherever it goes."""

import json

import cv2

from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.rig import SimulatedRig
from bathyscope.sources import open_source
from bathyscope.sources.live.link import Link
from bathyscope_common.photo_quality import Verdict, judge
from tests.sources.live.bench import next_set, start_recording


def test_blur_that_the_stream_hides_is_known_live_in_the_recording_and_on_the_card(tmp_path):
    (tmp_path / "pictures").mkdir()
    original = cv2.GaussianBlur(SimulatedDive(ground="reef", baselines_m=()).render(0, 0.0), (0, 0), 3)
    cv2.imwrite(str(tmp_path / "pictures/0.png"), original)
    tables = {"capture": {"rate_hz": 10}, "stream": {"max_width_px": 160}, "storage": {"warn_minutes": 0}}
    with SimulatedRig(tmp_path, [{"name": "left", "replay": "pictures"}], **tables) as rig, Link(rig.file) as link:
        start_recording(link, tmp_path / "dive")
        (streamed,) = next_set(link).pictures
    assert judge(streamed.colour()).verdict is Verdict.GOOD
    assert streamed.judged() == judge(original)
    assert streamed.judged().verdict is Verdict.OUT_OF_FOCUS

    def stored(folder):
        return {frame.pictures[0].judged() for frame in open_source([tmp_path / folder])}

    assert stored("dive/recording") == stored("cards") == {judge(original)}

    # An older Pi sends no verdict, so the laptop judges what it has.
    for index in tmp_path.rglob("*.jsonl"):
        heading, *entries = map(json.loads, index.read_text().splitlines())
        for entry in entries:
            del entry["info"]["photo_quality"]
        index.write_text("".join(json.dumps(line) + "\n" for line in (heading, *entries)))
    assert {quality.verdict for quality in stored("dive/recording")} == {Verdict.GOOD}
    assert {quality.verdict for quality in stored("cards")} == {Verdict.OUT_OF_FOCUS}
