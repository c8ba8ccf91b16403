"""The example of a guide that is heated through a port, against closed forms and its balance."""

from pathlib import Path

import numpy as np
import pytest

from dscgen import run_case
from dscgen.cli.main import main

EXAMPLE = Path(__file__).parents[3] / "examples" / "heated_guide.toml"


@pytest.mark.slow
def test_the_heat_gained_is_the_power_that_the_ports_miss(tmp_path):
    result = run_case(EXAMPLE, tmp_path, threads=1)
    probes, ports = result.last_row(), result.summary["ports"]
    assert ports[0]["incident_power"] == pytest.approx(2000, rel=1e-4)
    missing = sum(port["incident_power"] - port["outgoing_power"] for port in ports)
    assert -probes["cooling"] == pytest.approx(missing, rel=0.01)
    assert -probes["cooling"] == pytest.approx(probes["in_support"] + probes["in_walls"], rel=1e-6)

    wavenumber, cutoff = 2 * np.pi * 10e9 / 299792458, np.pi / 22.86e-3
    empty, filled = np.sqrt(np.array([1, 2.1]) * wavenumber**2 - cutoff**2)
    step, there_and_back = (empty - filled) / (empty + filled), np.exp(-2j * filled * 0.004)
    reflection = step * (1 - there_and_back) / (1 - step**2 * there_and_back)
    row = np.loadtxt(tmp_path / "network.s2p", comments=["!", "#"])
    assert row[1] + 1j * row[2] == pytest.approx(reflection * np.exp(-2j * empty * 0.018), abs=0.02)


DUCT = """
constants = { count = 1, watts = 2 }
mesh = { cells = [8, 1], size = [1, 0.1] }
time = { step = 0.01, steps = "count" }
output = { fields = [] }

[part.sound]
scheme = "acoustics"
time = { frequency = 100 }
material = { density = 1.2, sound_speed = 340 }
port = [{ region = "xmin", power = "watts" }, { region = "xmax" }]

[part.thermal]
scheme = "heat_hein"
material = { conductivity = 1e-3, heat_capacity = 1, power = "abs(sound.p)" }
"""


@pytest.mark.slow
def test_a_resumed_run_knows_its_ports(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(DUCT)
    run = [
        "run",
        str(tmp_path / "case.toml"),
        "-o",
        str(tmp_path / "out"),
        "--backend",
        "interpreter",
    ]
    assert main(run) == 0
    assert main([*run, "--resume", "--set", "count=2", "--set", "watts=3"]) == 2
    capsys.readouterr()
    assert main([*run, "--resume", "--set", "count=2"]) == 0
    assert "2 W in" in capsys.readouterr().out
