import random
import stat
from contextlib import suppress

import pytest

from bathyscope_common.errors import InputError
from bathyscope_common.keys import load_keys, write_keys
from bathyscope_common.rig import CaptureSettings, StreamSettings, TriggerSettings, load_rig
from tests.common.examples import VERSION_1, make_rig, write_rig


def test_the_presets_spell_out_the_defaults(tmp_path):
    rig = make_rig(tmp_path)
    assert (rig.capture, rig.trigger, rig.stream) == (CaptureSettings(), TriggerSettings(), StreamSettings())
    assert [(camera.name, camera.monitor) for camera in rig.camera] == [("left", True), ("right", False)]
    assert (rig.keys, rig.storage.folder) == (str(tmp_path / "rig.keys"), str(tmp_path / "cards"))
    rov = make_rig(tmp_path, preset="rov")
    assert (len(rov.camera), rov.capture.rate_hz, rov.autopilot) == (3, 10, None)


def test_a_choice_may_be_in_capitals(tmp_path):
    assert make_rig(tmp_path, ('"imx219"', '"IMX477"')).capture.sensor == "imx477"


def test_a_version_1_rig_file_still_opens():
    rig = load_rig(VERSION_1 / "rig.toml")
    assert (rig.camera[2].command_address, rig.autopilot.mount_rpy_deg) == ("tcp://127.0.0.13:5571", (0, -90, 0))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_it_reads_the_same_as_windows_saves_it(tmp_path, encoding):
    path = write_rig(tmp_path, ("# One file", "# Épave: one file"))
    plain = load_rig(path)
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert load_rig(path) == plain


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("exposure_us =", "exposure =", "no key capture.exposure; did you mean exposure_us"),
        ("[stream]", "[steam]", "no key steam; did you mean stream"),
        ("rate_hz = 5", "rate_hz = 50", "capture.rate_hz is 50.0; make it from 0.2 to 15"),
        ("gain = 2.0", "gain = nan", "capture.gain is nan"),
        ("gain = 2.0", 'gain = "2"', "capture.gain is '2'; make it a number"),
        ("gain = 2.0", "gain = 2,5", r"line 11.*a point in decimals"),
        ("[1.9, 1.5]", "[1.9]", "colour_gains is a list; make it a list of 2"),
        ('"imx219"', '"ov5647"', 'one of "imx219", "imx477"'),
        ('sync = "software"', 'sync = "xtr"', "only the imx296"),
        ('name = "right"', 'name = "../right"', r"camera\[2\].name"),
        ('name = "right"', 'name = "LEFT"', "two cameras are named left"),
        ("127.0.0.12", "127.0.0.11", "two cameras would use"),
        ("127.0.0.12", "right.local", r"camera\[2\].host .* fixed IPv4 address"),
        ('host = "127.0.0.12"', "", r"camera\[2\].host is missing"),
        ("button_pin = 27", "button_pin = 17", "GPIO 17 has two jobs"),
        ("format_version = 1", "format_version = 2\nlamps = 1", "version 2 rig file; upgrade"),
        ("[trigger]", "[autopilot]\nmount_rpy_deg = [0, 0, 0]\n[trigger]", "autopilot.endpoint is missing"),
        ("gain = 2.0", "gain = " + "[" * 5000, "nested too deeply"),
        ("gain = 2.0", "#" * 70_000, "the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words) as refusal:
        make_rig(tmp_path, (old, new))
    assert "rig.toml" in str(refusal.value)


def test_a_mangled_file_is_read_or_refused_but_never_crashes(tmp_path):
    path, chance, read = write_rig(tmp_path), random.Random(3), 0
    lines = path.read_text().split("\n")
    values = ["1", "-1", "1e400", "true", '""', "[]", "[[]]", "{}", "{a=1}", "1979-05-27", "9" * 30, '"\\u0000"']
    for _ in range(400):
        mangled, at = list(lines), chance.randrange(len(lines))
        mangled[at] = chance.choice(
            ["", f"{lines[at].partition('=')[0]} = {chance.choice(values)}", chance.choice(lines)]
        )
        path.write_text("\n".join(mangled))
        with suppress(InputError):
            read += len(load_rig(path).camera) > 0
    assert 50 < read < 350


def test_keys_are_private_and_damage_is_noticed_without_being_shown(tmp_path):
    path = tmp_path / "rig.keys"
    write_keys(path)
    keys = load_keys(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert keys.agent_secret not in repr(keys)
    path.write_text(path.read_text().replace(keys.agent_secret, keys.surface_secret))
    with pytest.raises(InputError, match="damaged") as refusal:
        load_keys(path)
    assert keys.surface_secret not in str(refusal.value)
