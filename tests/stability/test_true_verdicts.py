"""Specs and cases that once met a crash, a false verdict or a needlessly short step."""

import json
from pathlib import Path

import numpy as np
import pytest
from stability.meshes import conducting, cubes

from dscgen import (
    DscgenWarning,
    Problem,
    RunError,
    box_mesh,
    check_stability,
    choose_step,
    run_case,
)
from dscgen.cli.main import main
from dscgen.stability.examination import Examination

FAULTS = Path(__file__).parent / "faults"
SQUARES = cubes(8, dimension=2)


def run(name, folder):
    return run_case(FAULTS / name / "case.toml", folder, threads=1)


def judged(capsys, subject, *words):
    status = main(["stability", str(FAULTS / subject), *words, "--json"])
    return status, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("name", "probe", "value", "tolerance"),
    [
        ("piecewise-crash", "T", np.exp(-1), 1e-3),
        ("plaplace-singular", "c", 0.5, 1e-12),
        ("natural-convection-transient", "skin", 20 + (100 / 1.5) ** 0.8, 1e-4),
        ("lagged-limiter", "c", 1, 2e-2),  # minmod clips the crest by 1.9%
    ],
)
def test_it_runs_at_its_default_step(name, probe, value, tolerance, tmp_path):
    assert run(name, tmp_path).last_row()[probe] == pytest.approx(value, rel=tolerance)


@pytest.mark.filterwarnings("ignore::dscgen.DscgenWarning")
def test_an_inflow_into_rest_finds_its_step(tmp_path):
    result = run("inflow-from-rest", tmp_path)
    assert result.last_row()["mean"] == pytest.approx(0.5)
    assert 1 / 3 < result.summary["time_step"] / 0.001 <= 1


@pytest.mark.slow
def test_slow_growth_in_one_cells_lattice_does_not_set_the_step(tmp_path, capsys):
    result = run("small-default-step", tmp_path)
    assert result.summary["steps"] < 3 * 80  # growth sets in between steps of 0.01 and 0.0125
    assert result.last_row()["T"] == pytest.approx(-0.4258, abs=2e-3)
    assert judged(capsys, "small-default-step/long.toml")[1]["verdict"] == "estimated"


@pytest.mark.parametrize(
    ("case", "bound"), [("case", 1 / 1200), ("steel", 0.01 * (7800 * 8e10) ** 0.5 / 8e11)]
)
def test_a_pivot_that_vanishes_on_squares_does_not_hide_the_bound(case, bound, capsys):
    status, report = judged(capsys, f"no-step-is-stable/{case}.toml")
    assert (status, report["verdict"]) == (0, "proven")
    assert report["step_bound"] == pytest.approx(bound, rel=1e-9)


@pytest.mark.slow
def test_a_long_formula_does_not_hold_up_the_verdict(capsys):
    status, report = judged(capsys, "stability-3d-slow/links.py")
    assert (status, report["verdict"], report["step_bound"]) == (0, "proven", pytest.approx(0.1))


def test_the_search_for_a_stable_step_needs_no_bound_to_start_from():
    problem = conducting(cubes(4, 1e-6, dimension=2))
    examination = Examination(problem, None, None)
    examination._tested = (None, examination.bound._replace(time_step=np.inf))
    assert 1 / 3 < examination.growth(1.0, []).stable_step / 0.25e-12 < 1.2


def test_a_step_that_is_too_long_for_growing_equations_is_still_to_blame():
    result = check_stability(conducting(SQUARES, power="T / 20"), step=1)
    assert (result.verdict, result.smaller_step_helps) == ("unstable", True)


@pytest.mark.parametrize(
    "mapping", [None, lambda x, y: (x + x * x / 10, y)], ids=["even", "graded"]
)
@pytest.mark.parametrize(("courant", "verdict"), [(0.99, "estimated"), (1.2, "unstable")])
def test_the_courant_limit_counts_though_the_wave_leaves(mapping, courant, verdict):
    mesh = box_mesh([20, 1], [1, 0.05], mapping)
    problem = Problem(FAULTS / "cfl-exceeded/upwind.py", mesh)
    problem = problem.with_boundary("inflow", region="xmin", value=1)
    assert check_stability(problem, step=courant * 0.05).verdict == verdict
    if verdict == "unstable":
        with pytest.raises(RunError, match="von Neumann"):
            choose_step(problem, step=courant * 0.05)


def test_von_neumanns_bound_is_that_of_the_waves_that_fit():
    assert check_stability(conducting(SQUARES), step=0.252).verdict == "unstable"
    row = conducting(box_mesh([20, 1], [20, 1]))
    assert check_stability(row, step=0.49).verdict == "estimated"
    assert check_stability(row, step=0.501).verdict == "unstable"


def test_a_limiter_is_judged_about_a_rough_field():
    problem = Problem(FAULTS / "lagged-limiter/muscl.py", box_mesh([40, 1], [40, 1]))
    result = check_stability(problem, step=0.6)
    assert (result.verdict, result.smaller_step_helps) == ("unstable", True)
    assert check_stability(problem, step=0.2).verdict == "estimated"
    with pytest.warns(DscgenWarning, match="limiters are unstable"):
        choose_step(problem, step=0.6)


def test_one_odd_cell_is_no_lattice():
    problem = conducting(SQUARES, heat_capacity=np.where(np.arange(64) == 27, 0.25, 1))
    assert check_stability(problem, step=0.07).verdict == "estimated"
    assert check_stability(problem, step=0.15).verdict == "unstable"


def test_a_law_in_one_region_keeps_the_proof():
    problem = conducting(SQUARES).with_material(where="x < 4", power="-2 * T")
    result = check_stability(problem)
    assert (result.verdict, result.step_bound) == ("proven", pytest.approx(2 / (8 + 2)))


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, "exp(-x * x)"])
@pytest.mark.parametrize("law", ["-sqrt(abs(T))", "-max(T, 0)^0.7"])
def test_a_root_near_zero_does_not_take_the_step_to_zero(law, start):
    result = check_stability(conducting(SQUARES, power=law).with_initial(T=start))
    assert result.verdict == "estimated"
    assert 0.05 < result.step_bound <= 0.25


@pytest.mark.parametrize("slope", [1, 10])
def test_a_law_of_the_gradient_is_followed(slope):
    problem = Problem(FAULTS / "plaplace-singular/plaplace.py", SQUARES)
    field = f"{slope} * (x + y)"
    problem = problem.with_initial(c=field).with_boundary("held", value=field)
    assert check_stability(problem).step_bound == pytest.approx(1 / (12 * slope**2), rel=0.01)


def test_a_law_whose_slope_has_no_value_at_the_start_keeps_the_bound():
    result = check_stability(conducting(SQUARES, power="exp(-10 / T)"))
    assert (result.verdict, result.step_bound) == ("estimated", pytest.approx(0.25))


@pytest.mark.parametrize(("courant", "verdict"), [(0.9, "estimated"), (1.2, "unstable")])
def test_a_start_at_rest_does_not_hide_the_bound_of_an_inflow(courant, verdict):
    problem = Problem(FAULTS / "inflow-from-rest/burgers.py", box_mesh([40, 1], [40, 1]))
    problem = problem.with_boundary("inflow", region="xmin", value=1)
    assert check_stability(problem, step=courant).verdict == verdict


def test_the_report_says_why_a_step_is_far_below_its_bound(capsys):
    _, report = judged(capsys, "piecewise-crash/case.toml")
    assert report["step_bound"] == pytest.approx(2 / (8 * 16 + 1))
    assert "takes 1,000 steps" in report["reason"]
