"""Interfaces, walls on inner faces, and alpha as a matrix."""

import numpy as np
import pytest
from stability import user_schemes
from stability.meshes import conducting, cubes, jittered
from stability.test_growth import assert_spectrum_is_the_interpreters

from dscgen.mesh import shuffled
from dscgen.problem import Problem
from dscgen.stability.process import Process, find_counterexample
from dscgen.stability.verdict import check_stability

SQUARES = shuffled(cubes(6, dimension=2), 0)
MIDDLE = "abs(x - 3) < 0.1"


@pytest.mark.parametrize("resistance", [0, 1e-6, 1, "1 + y", 1e9])
def test_a_contact_resistance_is_proven_up_to_the_cells_bound(resistance):
    problem = conducting(SQUARES, user_schemes.layered, conductivity="1 + (x > 3)")
    result = check_stability(problem.with_interface("joint", where=MIDDLE, resistance=resistance))
    assert (result.verdict, result.step_bound) == ("proven", pytest.approx(1 / 8))


@pytest.mark.parametrize(
    ("kind", "arguments"), [("joint", {"resistance": -2}), ("lagging", {"conductance": 5})]
)
def test_an_interface_that_feeds_or_lags_is_unstable(kind, arguments):
    problem = conducting(SQUARES, user_schemes.layered)
    result = check_stability(problem.with_interface(kind, where=MIDDLE, **arguments))
    assert result.verdict == "unstable"
    assert f"{kind} interface" in result.reason
    assert abs(SQUARES.centres()[result.growing_cell, 0] - 3) < 1


def test_a_sheet_is_proven_if_it_absorbs():
    plain = Problem(user_schemes.sheeted, SQUARES)
    for resistance, verdict in [(0, "proven"), (2, "proven"), (-2, "unstable")]:
        problem = plain.with_interface("film", where=MIDDLE, resistance=resistance)
        result = check_stability(problem)
        assert result.verdict == verdict
        found = find_counterexample(Process(problem, result.time_step), trials=6)
        assert (found and found.map) == (None if verdict == "proven" else "C")


def test_a_wall_on_inner_faces_is_a_wall():
    problem = conducting(SQUARES).with_interface("temperature", where=MIDDLE, value=1)
    assert check_stability(problem).verdict == "proven"


def test_the_operator_crosses_interfaces_as_the_interpreter_does():
    mesh = shuffled(jittered(2, 0.1, 0), 1)
    problem = conducting(mesh, user_schemes.layered, conductivity="1 + x")
    problem = problem.with_interface("joint", where="abs(x - 0.5) < 0.1", resistance="0.1 + y")
    assert_spectrum_is_the_interpreters(problem, 0.01)


@pytest.mark.slow
def test_links_whose_admittance_is_a_matrix():
    problem = Problem(user_schemes.twin_lines, SQUARES).with_material(coupling=0.7, stored=3)
    result = check_stability(problem)
    bound = 3 / (2 * np.linalg.eigvalsh([[1, 0.7], [0.7, 2]]).max())
    assert (result.verdict, result.step_bound) == ("proven", pytest.approx(bound, rel=1e-9))
    process = Process(problem, result.time_step)
    assert find_counterexample(process, trials=6) is None
    assert find_counterexample(Process(problem, 1.2 * bound)).map == "R"
    assert check_stability(problem.with_material(coupling=1.5), step=0.1).verdict != "proven"
