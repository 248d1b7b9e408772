"""From rendered pictures, through the real odometry, to what the operator is told."""

import csv
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from bathyscope.cli.printing import print_summary
from bathyscope.console.feeds import StoredFeed
from bathyscope.console.instruments import describe_now
from bathyscope.console.pictures import Pictures
from bathyscope.exports.thinning import PosedFrame, thin
from bathyscope.frames import FrameSet, Picture
from bathyscope.odometry.odometry import Odometry
from bathyscope.report.verdict import judge
from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.storage.dive import open_dive
from bathyscope_common.guidance import Instruction
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from tests.odometry.flying import small

DIVE = small(seed=1, route=routes.line(1.8), ground="reef")
ALWAYS = ((0.0, 100.0),)


@cache
def frames(**changes):
    return list(replace(DIVE, **changes).frames())


def edited(edit):
    def picture(original):
        return replace(original, content=cv2.imencode(".jpg", edit(original.colour()))[1].tobytes())

    return [replace(frame, pictures=tuple(map(picture, frame.pictures))) for frame in frames()]


def clip_blue(image):
    """Its grey is nowhere near white."""
    image[..., 0] = 255
    return image


def burn_out_left(image):
    image[:, : 3 * image.shape[1] // 8, 0] = 255
    return image


def survey(footage, out):
    """The stored dive, and the last guidance."""
    with Session(DIVE.rig, Settings(), out) as session:
        session.run(footage)
        guidance = session.survey.guidance()
    return open_dive(out), guidance


def camera_shown(dive):
    feed = StoredFeed(dive)
    return describe_now(feed, Pictures(feed), [], None)["cameras"][0]["verdict"]


@pytest.fixture(scope="module")
def sharp(tmp_path_factory):
    return survey(frames(), tmp_path_factory.mktemp("sharp") / "dive")


def test_a_sharp_dive_is_done_and_nothing_is_said_against_it(sharp):
    dive, guidance = sharp
    assert dive.summary["verdicts"]["good"] == len(DIVE)
    assert dive.summary["done_m2"] > 0.5 * dive.summary["covered_m2"]
    assert (dive.summary["partly_spoilt"], dive.summary["camera_faults"]) == ({}, [])
    assert guidance.instruction is Instruction.CARRY_ON
    assert judge(dive.survey.chart()).answer == "open"
    assert camera_shown(dive)["level"] == "ok"


@pytest.mark.parametrize(
    ("footage", "verdict", "column", "instruction"),
    [
        (lambda: frames(blurred_s=ALWAYS), Verdict.OUT_OF_FOCUS, "blurred", Instruction.CHECK_FOCUS),
        (lambda: frames(exposure_ms=200.0), Verdict.MOVING_TOO_FAST, "blurred", Instruction.SLOW_DOWN),
        (lambda: edited(clip_blue), Verdict.TOO_BRIGHT, "bright", Instruction.BACK_OFF),
        (lambda: frames(dark_s=ALWAYS), Verdict.TOO_DARK, "dark", Instruction.CLOSER),
    ],
    ids=["out of focus", "smeared", "burnt out", "dark"],
)
def test_a_dive_that_is_spoilt_throughout_is_never_done_and_is_told_why(
    tmp_path, footage, verdict, column, instruction
):
    dive, guidance = survey(footage(), tmp_path / "dive")
    assert dive.summary["done_m2"] == 0
    assert dive.summary["verdicts"][verdict.key] == len(DIVE)
    assert (guidance.instruction, guidance.reason) == (instruction, verdict.words)
    for row in csv.DictReader((dive.path / "frames.csv").read_text().splitlines()):
        assert [name for name in ("blurred", "dark", "bright") if row[name] == "1"] == [column]
        assert row["verdict"] == verdict.key
    assert camera_shown(dive)["words"] == verdict.words.capitalize()
    assert f"{verdict.words.capitalize()}: {len(DIVE)} of" in (dive.path / "report.html").read_text(encoding="utf-8")
    if verdict is not Verdict.TOO_DARK:  # which is too dark to track as well
        answer = judge(dive.survey.chart())
        assert answer.answer == "no"
        assert f"spoilt: {verdict.words}" in answer.grounds


def test_a_burnt_out_part_is_seen_but_not_done_while_the_rest_is(tmp_path, sharp):
    dive, _ = survey(edited(burn_out_left), tmp_path / "dive")
    assert dive.survey.views
    for view in dive.survey.views:
        assert (view.usable, view.fault) == (True, Verdict.TOO_BRIGHT)
        assert view.spoilt_facets[:, :6].all()
        assert view.spoilt_facets[:, 6:].mean() < 0.1
    assert dive.summary["covered_m2"] == pytest.approx(sharp[0].summary["covered_m2"], rel=0.1)
    assert dive.summary["done_m2"] / sharp[0].summary["done_m2"] == pytest.approx(5 / 8, abs=0.1)
    assert "spoilt: too bright" in judge(dive.survey.chart()).grounds
    assert camera_shown(dive)["words"].endswith("% too bright")


def test_a_fault_of_part_of_every_picture_is_named_everywhere(tmp_path, capsys):
    dive, guidance = survey(edited(burn_out_left), tmp_path / "dive")
    print_summary(dive.summary, dive.path)
    assert "partly too bright" in guidance.reason
    assert f"{len(DIVE)} partly too bright" in capsys.readouterr().out
    assert f"Partly too bright: {len(DIVE)} of" in (dive.path / "report.html").read_text(encoding="utf-8")


def test_ground_behind_a_misted_strip_is_not_done(tmp_path, sharp):
    def mist(image):
        image[:, image.shape[1] // 4 : 3 * image.shape[1] // 4] = image.mean((0, 1))
        return image

    dive, _ = survey(edited(mist), tmp_path / "dive")
    # In so small a picture, the tiles of the strip's outer regions reach beyond it.
    assert 0 < dive.summary["done_m2"] < 0.8 * sharp[0].summary["done_m2"]
    assert judge(dive.survey.chart()).answer == "no"


@pytest.mark.parametrize(("camera", "nth"), [(0, "first"), (1, "second")])
def test_one_camera_that_is_out_of_focus_is_named_and_is_no_plain_yes(tmp_path, capsys, camera, nth):
    footage = [
        replace(good, pictures=tuple((poor if n == camera else good).pictures[n] for n in range(2)))
        for good, poor in zip(frames(), frames(blurred_s=ALWAYS), strict=True)
    ]
    with Session(DIVE.rig, Settings(), tmp_path / "dive") as session:
        session.run(footage)
        assert f"{nth} camera out of focus" in session.survey.guidance().reason
        middle = session.survey.chart().track.xy.mean(0)
        session.survey.set_area(middle + 0.1 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]))
        assert session.survey.guidance().instruction is not Instruction.DONE
    dive = open_dive(tmp_path / "dive")
    print_summary(dive.summary, dive.path)
    notices = [notice for row in dive.frames for notice in row.notices]
    assert notices.count(f"the {nth} camera's pictures are spoilt: out of focus") == 1
    assert [(each["camera"], each["verdict"]) for each in dive.summary["camera_faults"]] == [(camera, "out_of_focus")]
    assert f"The {nth} camera" in capsys.readouterr().out
    assert f'"caution">The {nth} camera' in (dive.path / "report.html").read_text(encoding="utf-8")
    assert judge(dive.survey.chart()).answer == ("unknown" if camera else "no")


def test_thinning_prefers_a_whole_picture_and_does_not_drop_a_partly_good_one(sharp):
    dive, _ = sharp
    chart, path = dive.survey.chart(), dive.trajectory
    half = PhotoQuality(Verdict.TOO_BRIGHT, 1.0, (Verdict.TOO_BRIGHT,) * 28 + (Verdict.GOOD,) * 20)

    def kept(spoilt):
        records = (replace(dive.frames[n], photo_quality=half) if n in spoilt else dive.frames[n] for n in path.index)
        posed = list(map(PosedFrame, chart.plane.map_from_world @ path.world_from_camera, records))
        return thin(posed, DIVE.rig.cameras[0], chart, 0.6)

    usual = kept(())
    assert usual[1] not in kept({usual[1]})
    assert kept(range(6))[0] == 0


def test_the_original_is_judged_however_small_it_is_tracked():
    for changes in {}, {"blurred_s": ALWAYS}:
        frame = frames(**changes)[0]
        full, reduced = (Odometry(DIVE.rig, Settings(max_pixels=n)).step(frame) for n in (1_000_000, 40_000))
        assert full.photo_quality == reduced.photo_quality
        assert reduced.blurred == bool(changes)


def test_arrays_are_judged_in_colour_and_a_missing_picture_is_not_judged():
    odometry, images = Odometry(DIVE.rig), [clip_blue(picture.colour()) for picture in frames()[0].pictures]
    assert odometry.step(FrameSet.from_images(0, images)).bright
    assert odometry.step(FrameSet(1, (Picture(1, b"no JPEG"), None))).photo_quality is None
    assert Picture(0, b"no JPEG").judged() is Picture(0, np.zeros((0, 0), np.uint8)).judged() is None


def test_a_frame_that_is_held_and_placed_later_is_judged_once(monkeypatch):
    judged, odometry = [], Odometry(DIVE.rig.first_only())
    monkeypatch.setattr("bathyscope.frames.judge", lambda *_: judged.append(1) or PhotoQuality.uniform(Verdict.GOOD))
    footage = [replace(frame, pictures=frame.pictures[:1]) for frame in frames(rate_hz=10.0, seconds=1.5)]
    held = [estimate.index for estimate in map(odometry.step, footage) if estimate.world_from_camera is None]
    odometry.finish()
    assert len(held) > 1 and set(held) <= set(odometry.trajectory().index.tolist())
    assert len(judged) == len(footage)
