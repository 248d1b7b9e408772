import configparser
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from bathyscope_common.errors import InputError
from bathyscope_common.keys import load_keys
from bathyscope_common.rig import load_rig
from bathyscope_edge.setup import set_up
from tests.common.examples import write_rig

PROJECT = Path(__file__).parents[2]
ON_CARD = ('"cards"', '"/var/lib/bathyscope"')


def needs(program):
    return pytest.mark.skipif(not shutil.which(program) and not os.environ.get("CI"), reason=f"needs {program}")


@pytest.fixture
def root(tmp_path):
    files = {
        "etc/passwd": f"bathyscope:x:{os.getuid()}:{os.getgid()}::/var/lib/bathyscope:/usr/sbin/nologin\n",
        "etc/chrony/chrony.conf": "confdir /etc/chrony/conf.d\nmakestep 1 3\n",
        "boot/firmware/config.txt": "camera_auto_detect=1\ndtoverlay=vc4-kms-v3d\n[cm4]\notg_mode=1\n",
    }
    for name, text in files.items():
        (tmp_path / "root" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "root" / name).write_text(text)
    return tmp_path / "root"


def test_a_follower_gets_the_rig_its_address_the_route_the_leads_time_and_the_service(tmp_path, root):
    path = write_rig(tmp_path, ON_CARD)
    set_up(path, "left", "eth0", root)
    assert "local stratum 10\nallow 127.0.0.0/24" in (root / "etc/chrony/conf.d/bathyscope.conf").read_text()
    set_up(path, "right", "eth0", root)
    keys = Path(load_rig(root / "etc/bathyscope/rig.toml").keys)
    assert (load_keys(keys), stat.S_IMODE(keys.stat().st_mode)) == (load_keys(tmp_path / "rig.keys"), 0o640)
    profile, connection = (
        root / "etc/NetworkManager/system-connections/bathyscope.nmconnection",
        configparser.ConfigParser(),
    )
    connection.read(profile)
    assert dict(connection["ipv4"]) == {"method": "manual", "address1": "127.0.0.12/24", "route1": "239.0.0.0/8"}
    assert stat.S_IMODE(profile.stat().st_mode) == 0o600  # or NetworkManager ignores it
    assert "\nserver 127.0.0.11 " in (root / "etc/chrony/conf.d/bathyscope.conf").read_text()
    assert "\nmakestep" not in (root / "etc/chrony/chrony.conf").read_text()
    assert [link.name for link in root.glob("etc/systemd/system/*.wants/*")] == ["bathyscope-edge@right.service"]


@pytest.mark.parametrize(
    ("sensor", "sync", "camera", "overlays"),
    [
        ("imx296", "xtr", "left", ["imx296,always-on", "pwm-2chan"]),
        ("imx296", "xtr", "right", ["imx296,always-on"]),
        ("imx477", "xvs", "left", ["imx477,always-on,sync-source"]),
        ("imx477", "xvs", "right", ["imx477,always-on,sync-sink"]),
    ],
)
def test_the_overlays_follow_the_rig_file_and_the_users_lines_stay(tmp_path, root, sensor, sync, camera, overlays):
    config, edits = root / "boot/firmware/config.txt", [('"imx219"', f'"{sensor}"'), ('"software"', f'"{sync}"')]
    users = config.read_text()
    set_up(write_rig(tmp_path, ON_CARD), camera, "eth0", root)
    plain = config.read_text()
    set_up(write_rig(tmp_path, ON_CARD, *edits), camera, "eth0", root)
    added = config.read_text().removeprefix(users).split()
    assert [line[10:] for line in added if line.startswith("dtoverlay=") and line[10:]] == overlays
    assert added.index("[all]") < added.index("camera_auto_detect=0")
    assert ("trigger_mode=1" in (root / "etc/modprobe.d/bathyscope.conf").read_text()) == (sync == "xtr")
    set_up(write_rig(tmp_path, ON_CARD), camera, "eth0", root)
    assert config.read_text() == plain


def test_nothing_is_written_if_anything_is_amiss(tmp_path, root):
    before = sorted(root.rglob("*"))
    with pytest.raises(InputError, match=r"cannot reach storage\.folder"):
        set_up(write_rig(tmp_path, ('"cards"', '"/home/pi/dives"')), "left", "eth0", root)
    with pytest.raises(InputError, match="not all in"):
        set_up(write_rig(tmp_path, ON_CARD, ("127.0.0.12", "127.0.1.12")), "left", "eth0", root)
    assert sorted(root.rglob("*")) == before


@needs("dpkg-deb")
def test_the_package_runs_by_itself_and_depends_only_on_apt(tmp_path):
    deb = subprocess.check_output([PROJECT / "deploy/build-deb", tmp_path], text=True).strip()
    subprocess.run(["dpkg-deb", "--extract", deb, tmp_path / "root"], check=True)
    depends = subprocess.check_output(["dpkg-deb", "--field", deb, "Depends"], text=True)
    assert all(name in depends for name in ("chrony", "python3-picamera2", "python3-rpi-lgpio", "python3-zmq"))
    packages = tmp_path / "root/usr/lib/python3/dist-packages"
    assert sorted(path.name for path in packages.iterdir()) == ["bathyscope_common", "bathyscope_edge"]
    command = [sys.executable, tmp_path / "root/usr/bin/bathyscope-edge", "run", write_rig(tmp_path), "--camera", "top"]
    ran = subprocess.run(command, env={"PYTHONPATH": str(packages)}, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (2, "error: the rig file has no camera 'top'; choose from left, right\n")
    assert (packages / "bathyscope_edge/__pycache__").is_dir()  # so it was this copy that ran


@needs("systemd-analyze")
@pytest.mark.parametrize("unit", ["bathyscope-edge@.service", "bathyscope-surface.service"])
def test_the_units_are_valid_and_hardened(tmp_path, unit):
    path, text = tmp_path / unit.replace("@", "@left"), (PROJECT / "systemd" / unit).read_text()
    for program in ("/usr/bin/bathyscope-edge", "/opt/bathyscope/bin/bathyscope"):  # verify wants them to exist
        text = text.replace(program, "/bin/true")

    def analyze(*arguments):
        return subprocess.run(["systemd-analyze", *arguments, path], capture_output=True, text=True)

    path.write_text(text)
    verified = analyze("verify", "--recursive-errors=no")
    assert (verified.returncode, verified.stderr) == (0, "")
    assert analyze("security", "--offline=true", "--threshold=35").returncode == 0
    path.write_text(text.replace("ProtectHome", "ProtectHouse"))
    assert analyze("verify", "--recursive-errors=no").returncode != 0
