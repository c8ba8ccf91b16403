import warnings

import pytest

from dscgen import DscgenWarning, Problem, box_mesh, run_case
from dscgen.run.step_control import warn_of_step


def heated(value):
    problem = Problem("heat", box_mesh([4, 20], [1, 1]))
    problem = problem.with_material(conductivity=1, heat_capacity=1)
    return problem.with_boundary("flux", region="xmin", value=value)


@pytest.mark.slow
def test_a_run_warns_of_a_pulse_that_falls_between_its_steps(case, tmp_path):
    path = case(time="steps = 5\nstep = 1e-4", wall='"t < 2e-5"')
    with pytest.warns(DscgenWarning, match="boundary entry 1: value changes too quickly"):
        run_case(path, tmp_path / "out", backend="interpreter")


@pytest.mark.parametrize(
    "value",
    ["y*sin(50*t)", {"table": [[7, 0], [7.1, 1], [7.2, 0]], "of": "t"}, "(T + 1)*(t < 0.3)"],
)
def test_values_too_quick_for_the_step(value):
    with pytest.warns(DscgenWarning, match="too quickly"):
        warn_of_step(heated(value), "float64", 1.0, 100)


@pytest.mark.parametrize("value", [1, "0*t", "y*sin(t/2)", "t < 30.3", "t", "exp(-((t - 20)/5)^2)"])
def test_values_that_the_step_follows(value):
    with warnings.catch_warnings(action="error"):
        warn_of_step(heated(value), "float32", 1.0, 100)


def test_float32_is_doubted_in_long_diffusion_but_not_in_waves():
    with pytest.warns(DscgenWarning, match="Use float64"):
        warn_of_step(heated(1), "float32", 1.0, 50_000)
    with warnings.catch_warnings(action="error"):
        warn_of_step(heated(1), "float64", 1.0, 50_000)
        warn_of_step(Problem("tlm_shunt", box_mesh([2, 2], [1, 1])), "float32", 1.0, 50_000)


@pytest.mark.parametrize(
    ("time", "message"),
    [("end = 0.02", "takes only"), ("end = 1.0\ntolerance = 1e-6", "tolerance is not used")],
)
def test_a_default_step_does_not_pass_for_an_accurate_one(tmp_path, time, message):
    (path := tmp_path / "case.toml").write_text(
        'scheme = "heat_hein"\nmesh = { cells = [4, 4], size = [1, 1] }\ninitial = { T = "x" }\n'
        f"material = [{{ conductivity = 1, heat_capacity = 1 }}]\n[time]\n{time}\n"
    )
    with pytest.warns(DscgenWarning, match=f'{message}.*method = "implicit"'):
        run_case(path, tmp_path / "out", backend="interpreter")
