"""Problems, cases and solutions cross to other processes."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest

from dscgen import Problem, box_mesh, read_case, solve_steady
from dscgen.mesh import shuffled

SPEC = """
from dscgen.spec import Eq, new, scheme

@scheme(extends="heat_hein")
def glued(s):
    T, J = s["T"], s["J"]

    @s.interface
    def glue(a, b, resistance):
        return [Eq(J(a) + J(b), 0), Eq(resistance * J(a) / a.area, T.p(b)[new] - T.p(a)[new])]
"""
BAR = """
scheme = "glued.py"
material = { conductivity = { table = [[0, 1], [9, 1]], of = "x" }, heat_capacity = 1 }
interface = { where = "x == 1", kind = "glue", resistance = "gap" }
boundary = { where = "x == 0 or x == 2", kind = "temperature", value = "4*x" }
probe = { name = "flux", field = "heat_flux", where = "x == 2" }
"""
COMMON = """
constants = { gap = 2 }
time = { steady = true }
mesh = { cells = [6, 1], size = [3, 1], remove = "x > 2" }
"""
solve = partial(solve_steady, backend="interpreter")


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.fixture
def case(tmp_path):
    def read(text=BAR, **constants):
        (tmp_path / "glued.py").write_text(SPEC)
        (tmp_path / "case.toml").write_text(COMMON + text)
        return read_case(tmp_path / "case.toml", constants=constants)

    return read


def test_a_case_and_its_solution_survive(case):
    solution = copied(solve(copied(case()).problem))
    assert solution.probes["flux"] == pytest.approx(2)
    np.testing.assert_allclose(solution.field("T"), [0.5, 1.5, 6.5, 7.5])


def test_a_coupled_case_keeps_its_parts_on_one_mesh(case):
    copy = copied(case('[part.a]\nwhere = "x > 0.5"' + BAR))
    assert copy.parts["a"].problem.mesh.parent is copy.mesh


def test_a_problem_that_was_used_keeps_its_arrays():
    mesh = shuffled(box_mesh([3, 2], [1, 1]), 1)
    values = np.arange(len(mesh.boundary_faces), dtype=float)
    problem = (
        Problem("heat_hein", mesh)
        .with_material(conductivity=np.arange(1.0, 7), heat_capacity=np.hypot)
        .with_boundary("temperature", value=values)
    )
    before = solve(problem).field("T")
    np.testing.assert_array_equal(solve(copied(problem)).field("T"), before)


@pytest.mark.slow
def test_a_sweep_runs_in_a_fresh_process(case):
    problems = [case(gap=gap).problem for gap in (0, 6)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fluxes = [solution.probes["flux"] for solution in pool.map(solve, problems)]
    assert fluxes == pytest.approx([4, 1])
