"""The wheel alone, installed far from the checkout, does the main job."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
SHIPPED = ("dscgen", "specs", "templates", "examples")
CASE = """
scheme = "heat_hein"
mesh = { cells = [20, 20], size = [1.0, 1.0], map = ["x + 0.05*sin(2*pi*x)*sin(2*pi*y)", "y"] }
time = { end = 1.0 }
material = [{ conductivity = 1.0, heat_capacity = 1.0 }]
boundary = [{ region = "xmin", kind = "temperature", value = 1.0 }]
probe = [{ name = "far", field = "T", region = "xmax" }]
"""


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files_in(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path for path in paths if "__pycache__" not in path.parts}


@pytest.fixture
def home(tmp_path):
    """A new environment that holds the wheel and borrows this one's libraries, with no network."""
    source, home = tmp_path / "source", tmp_path / "home"
    for name in SHIPPED:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, cwd=source)
    shutil.rmtree(source)
    venv.create(home)
    pip = (sys.executable, "-m", "pip", "--python", home / "bin/python")
    call(*pip, "install", "--no-index", "--no-deps", *tmp_path.glob("*.whl"), cwd=home)
    # The .pth files of a borrowed folder are not read, so an editable checkout stays hidden.
    packages = next(home.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return home


@pytest.mark.slow
def test_the_installed_wheel_verifies_and_runs_a_scheme(home):
    package = next(home.glob("lib/*/site-packages/dscgen"))
    for name in SHIPPED:
        assert files_in(ROOT / name) <= files_in(package if name == "dscgen" else package / name)

    def dscgen(*words):
        return json.loads(call(home / "bin/dscgen", *words, "--json", cwd=home))

    assert Path(dscgen("list")["examples_directory"]).samefile(package / "examples")
    assert dscgen("verify", "tlm_shunt")["passed"]
    (home / "case.toml").write_text(CASE)
    assert dscgen("run", "case.toml", "-o", "out")["cells"] == 400
    t, far = np.loadtxt(home / "out/probes.csv", delimiter=",", skiprows=1)[-1]
    assert far == pytest.approx(1 - 4 / np.pi * np.exp(-(np.pi**2) * t / 4), abs=1e-3)
