"""Error estimates by refinement, against closed forms."""

import json

import numpy as np
import pytest
from pytest import approx

import dscgen
from dscgen.cli.main import main
from dscgen.run.extrapolation import estimate

SLAB = """
scheme = "heat"
constants = { waves = 1 }
mesh = { cells = [6, 1], size = [1.0, 1.0] }
time = { %s }
initial = { T = "sin(waves*pi*x)" }
material = [{ conductivity = 1.0, heat_capacity = 1.0, power = "%s" }]
boundary = [{ region = ["xmin", "xmax"], kind = "temperature", value = 0 }]
probe = [{ name = "mean", field = "T", where = true }, { name = "w", field = "T", region = "xmin" }]
"""
DECAYED = 2 / np.pi * np.exp(-(np.pi**2) / 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time", "power", "exact"),
    [
        ("steady = true", "pi^2 * sin(pi*x)", 2 / np.pi),
        ("end = 0.1", 0, DECAYED),
        ("steps = 25, step = 0.004", 0, DECAYED),
        ("end = 0.1, method = 'implicit'", 0, DECAYED),
    ],
)
def test_the_estimate_holds_the_true_error(time, power, exact, tmp_path, capsys):
    (case := tmp_path / "slab.toml").write_text(SLAB % (time, power))
    assert main(["converge", str(case), "-o", str(tmp_path / "out"), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    mean, error = report["probes"]["mean"], abs(report["probes"]["mean"]["value"] - exact)
    assert report["cells"] == [6, 12, 24] and report["converges"]
    assert mean["order"] == approx(2, abs=0.35)
    assert error < mean["error"] < 3 * error
    assert abs(mean["extrapolated"] - exact) < error / 3
    assert report["probes"]["w"]["error"] < 1e-12


@pytest.mark.slow
def test_a_mesh_that_is_too_coarse_is_called_so(tmp_path, capsys):
    (case := tmp_path / "slab.toml").write_text(SLAB % ("steady = true", "sin(waves*pi*x)"))
    assert main(["converge", str(case), "-o", str(tmp_path / "out"), "--set", "waves=25"]) == 0
    assert "DOES NOT YET CONVERGE" in capsys.readouterr().out


@pytest.mark.parametrize("values", [[1, 2, 4], [1, 2, 1.2], [1, 1, 2], [1, 2, 2.9]])
def test_changes_that_do_not_fall_give_no_limit(values):
    found = estimate(values)
    assert not found.converges and found.extrapolated is None
    assert found.error >= np.ptp(values)


def test_errors_that_happen_to_cancel_do_not_shrink_the_estimate():
    assert estimate([2, 1.001, 1.0]).error > 0.08


def test_bad_input_is_refused_before_any_run(tmp_path):
    text = SLAB % ("steady = true", 1)
    (case := tmp_path / "slab.toml").write_text(text[: text.index("probe")])
    with pytest.raises(dscgen.InputError, match="nothing to compare"):
        dscgen.converge(case, tmp_path / "out")
    case.write_text(text)
    with pytest.raises(dscgen.InputError, match="memory"):
        dscgen.converge(case, tmp_path / "out", levels=40)
    assert not (tmp_path / "out").exists()


DUCT = """
scheme = "acoustics"
mesh = { cells = [12, 1], size = [1.0, 0.1] }
material = [{ density = 1.0, sound_speed = 1.0 }]
"""


@pytest.mark.slow
def test_the_errors_of_modes_are_estimated(tmp_path):
    (case := tmp_path / "duct.toml").write_text(DUCT + "time = { modes = 2, above = 0.1 }")
    found = dscgen.converge(case, tmp_path / "out")
    for mode, exact in zip(found.modes, (0.5, 1.0), strict=True):
        assert mode.converges and abs(mode.value - exact) < mode.error < 2e-3


@pytest.mark.slow
def test_the_errors_of_s_parameters_are_estimated(tmp_path):
    slab = '1.0 }, { where = "abs(x - 0.5) < 0.25", density = 4.0, sound_speed = 0.5 }]'
    text = DUCT.replace("1.0 }]", slab) + "time = { frequencies = [0.3, 0.4] }\n"
    text += 'port = [{ region = "xmin", shift = 0.25 }, { region = "xmax", shift = 0.25 }]'
    (case := tmp_path / "duct.toml").write_text(text)
    found = dscgen.converge(case, tmp_path / "out").network
    phase = 2 * np.pi * np.array([0.3, 0.4])
    exact = 1 / (np.cos(phase) + 1.25j * np.sin(phase))
    assert found.converges and abs(found.value[:, 1, 0] - exact).max() < found.error < 0.01
