"""Values that read probes."""

import numpy as np
import pytest

from dscgen import Coupled, InputError, Problem, Simulation, box_mesh, run_case

OVEN = """
scheme = "heat_hein"
mesh = { cells = [2, 2], size = [1, 1] }
time = { %s }
output = { %s }
initial = { T = 20 }
material = { conductivity = 1, heat_capacity = 1, power = "%s" }
boundary = { where = true, kind = "convection", coefficient = %s, ambient = 0 }
probe = { name = "sensor", field = "T", where = true }
"""


def run(folder, time, output="", power="where(sensor < 20.25, 10, -10)", loss=0, **options):
    (folder / "case.toml").write_text(OVEN % (time, output, power, loss))
    return run_case(folder / "case.toml", folder / options.pop("name", "out"), **options)


@pytest.mark.slow
def test_a_thermostat_acts_on_the_last_row(tmp_path):
    result = run(tmp_path, "step = 0.01, steps = 6", threads=1)
    expected = [20, 20.1, 20.2, 20.3, 20.2, 20.3, 20.2]
    np.testing.assert_allclose(result.probes["sensor"], expected)
    np.testing.assert_allclose(result.field("T"), 20.2)


@pytest.mark.parametrize("interval", ["2", "0.02"])
def test_thinned_rows_are_the_period_of_control(tmp_path, interval):
    output = f"probes_every = {interval}"
    result = run(tmp_path, "step = 0.01, steps = 6", output, backend="interpreter")
    assert result.last_row()["sensor"] == pytest.approx(20.2)
    assert result.probes["sensor"].max() == pytest.approx(20.4)


@pytest.mark.slow
def test_a_controlled_run_resumes_to_the_same_bits(tmp_path):
    keys = {"output": "probes_every = 2", "power": "x * (30 - sensor)", "loss": 1, "threads": 1}
    whole = run(tmp_path, "step = 0.01, steps = 8", name="whole", **keys)
    run(tmp_path, "step = 0.01, steps = 3", **keys)
    resumed = run(tmp_path, "step = 0.01, steps = 8", resume=True, **keys)
    np.testing.assert_array_equal(resumed.field("T"), whole.field("T"))


@pytest.mark.slow
def test_proportional_control_has_its_steady_state(tmp_path):
    result = run(tmp_path, "steady = true", "", "8 * (30 - sensor)", 4, backend="interpreter")
    assert result.last_row()["sensor"] == pytest.approx(15, rel=1e-5)  # walls conduct 8 W/K


def test_in_python_such_a_problem_is_coupled_to_itself():
    problem = (
        Problem("heat", box_mesh([2, 1], [1, 1]))
        .with_probe("hottest", "T", reduce="max")
        .with_material(conductivity=1, heat_capacity=1)
        .with_boundary("flux", value="hottest < 0.1")
    )
    rows = Coupled(problem, step=0.01, backend="interpreter").advance(5)
    np.testing.assert_allclose(rows[:, 1], [0.04, 0.08, 0.12, 0.12, 0.12])
    with pytest.raises(InputError, match=r"Coupled\(problem\)"):
        Simulation(problem, 0.01)


def test_implicit_steps_land_on_the_rows_of_a_thermostat(tmp_path):
    time = 'end = 0.06, method = "implicit"'
    result = run(tmp_path, time, "probes_every = 0.02")
    np.testing.assert_allclose(result.probes["sensor"], [20, 20.2, 20.4, 20.2])
    assert result.summary["method"] == "implicit"
    with pytest.raises(InputError, match="probes_every in seconds"):
        run(tmp_path, time, name="refused")


def test_auto_steps_a_slow_thermostat_implicitly_and_keeps_to_that(tmp_path):
    keys = {"output": "probes_every = 1e6", "power": "where(sensor < 20.25, 2e-7, -2e-7)"}
    assert run(tmp_path, "end = 2e6", **keys).summary["method"] == "implicit"
    result = run(tmp_path, "end = 3e6", resume=True, **keys)
    np.testing.assert_allclose(result.probes["sensor"], [20, 20.2, 20.4, 20.2])
