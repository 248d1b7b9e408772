"""The product, away from its checkout. Only the project is installed anew; its dependencies are this Python's."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bathyscope
from bathyscope.simulation.routes import line
from tests.odometry.flying import small

ROOT = Path(__file__).parents[1]


def install(source, target):
    options = "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", target
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)


def files_in(folder):
    return {
        path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts
    }


def test_a_wheel_runs_elsewhere_and_compiles_only_once(tmp_path):
    build = sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT
    subprocess.run(build, check=True, capture_output=True)
    site = tmp_path / "site"
    install(next(tmp_path.glob("*.whl")), site)
    assert files_in(site / "bathyscope") == files_in(ROOT / "surface" / "bathyscope")

    small(route=line(0.8)).write(tmp_path / "footage")
    environment = {**os.environ, "PYTHONPATH": str(site)}
    for out, announced in (("first", True), ("second", False)):
        command = site / "bin" / "bathyscope", "run", "footage", "--out", out
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        assert ("compiling" in run.stderr) == announced
        summary = json.loads((tmp_path / out / "summary.json").read_text())
        assert summary["posed"] == summary["frames"] > 3


@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="needs a git checkout")
def test_it_installs_from_a_git_url(tmp_path):
    install(f"git+{ROOT.as_uri()}", tmp_path)
    for command in ("bathyscope", "bathyscope-edge"):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        run = subprocess.run([tmp_path / "bin" / command, "--help"], env=environment, capture_output=True, check=True)
        assert b"run" in run.stdout


def test_every_public_name_loads():
    assert [getattr(bathyscope, name).__name__ for name in bathyscope.__all__] == bathyscope.__all__
