import json
import subprocess
import sys

import pytest

from bathyscope.calibration import load_calibration
from tests.calibration import files
from tests.calibration.command import bathyscope
from tests.sources.footage import calibration, series


def test_json_has_the_promised_fields_and_is_itself_a_calibration(tmp_path):
    printed = bathyscope("inspect", *files.write(tmp_path, files.SAMPLES["euroc"]), "--json")
    second = json.loads(printed)["cameras"][1]
    assert " ".join(second) == "model width height fx fy cx cy distortion position_m rotation"
    assert second["position_m"] == pytest.approx([0.125, 0.002, -0.003])
    files.assert_same(load_calibration(*files.write(tmp_path, {"printed.json": printed})))


def test_words_say_where_each_camera_sits(tmp_path):
    left, right = files.write(tmp_path, files.SAMPLES["ros"])
    assert "baseline 125.1 mm, to the right of camera 1" in bathyscope("inspect", left, right)
    assert "swapped" in bathyscope("inspect", right, left)


def test_footage_alone_and_with_a_calibration(tmp_path):
    folders = series(tmp_path / "a", "{}.jpg", range(3)), series(tmp_path / "b", "{}.jpg", range(2))
    said = bathyscope("inspect", *folders)
    assert all(words in said for words in ("3 frames", "64 x 48", "camera 2 has no picture", "No calibration"))
    facts = json.loads(bathyscope("inspect", *folders, calibration(tmp_path), "--json"))
    assert (facts["frames"], len(facts["footage"]), len(facts["cameras"])) == (3, 2, 2)


def test_warnings_stay_off_standard_output_and_a_mistake_exits_2(tmp_path):
    def inspect(*paths):
        command = [sys.executable, "-m", "bathyscope", "inspect", *paths, "--json"]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    extrinsics, intrinsics = files.write(tmp_path, files.SAMPLES["opencv sample"])
    whole, half = inspect(intrinsics, extrinsics), inspect(intrinsics)
    assert len(json.loads(whole.stdout)["cameras"]) == 2 and "millimetres" in whole.stderr
    assert (half.returncode, half.stdout, half.stderr.count("\n")) == (2, "", 1)
