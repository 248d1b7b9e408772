"""The doubles take what the real libraries take. `.ci/run` puts their source in build/pi-libraries."""

import ast
import inspect
import os
from pathlib import Path

import pytest

from tests.edge import pi

SOURCES = Path(__file__).parents[2] / "build/pi-libraries"
DOUBLES = [
    (pi.Picamera2, "picamera2/picamera2.py", "Picamera2"),
    (pi.CompletedRequest, "picamera2/request.py", "CompletedRequest"),
    (pi.DrmPreview, "picamera2/previews/drm_preview.py", "DrmPreview"),
    (pi.Lgpio, "lgpio.py", None),
    (pi.RpiGpio, "RPi/GPIO/__init__.py", None),
]
OURS = {"board", "claim"}


@pytest.mark.skipif(not SOURCES.exists() and not os.environ.get("CI"), reason="no build/pi-libraries; see .ci/run")
@pytest.mark.parametrize(("double", "file", "name"), DOUBLES, ids=[row[1] for row in DOUBLES])
def test_a_double_has_only_the_real_names_with_the_real_parameters(double, file, name):
    body = ast.parse((SOURCES / file).read_text()).body
    if name:
        body = next(node for node in body if isinstance(node, ast.ClassDef) and node.name == name).body
    functions = {node.name: [each.arg for each in node.args.args] for node in body if isinstance(node, ast.FunctionDef)}
    constants = {
        node.targets[0].id: node.value
        for node in body
        if isinstance(node, ast.Assign) and hasattr(node.targets[0], "id")
    }
    made_by_callers = ["__init__"] * (double in (pi.Picamera2, pi.DrmPreview))
    for member in [member for member in vars(double) if member[0] != "_" and member not in OURS] + made_by_callers:
        value = getattr(double, member)
        if inspect.isfunction(value):
            assert inspect.getfullargspec(value).args[0 if name else 1 :] == functions[member]
        elif isinstance(value, int):
            assert ast.literal_eval(constants[member]) == value
        else:
            assert member in {getattr(node, "name", None) for node in body}
