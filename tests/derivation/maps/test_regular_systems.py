"""What has a solution is solved: whichever entries vanish, and whatever the slope at the start."""

from pathlib import Path

import numpy as np
import pytest
from sympy import Matrix, log, re, sqrt

from dscgen import Problem, Simulation, box_mesh
from dscgen.ir.evaluate import evaluate
from dscgen.ir.solve import inlined, solve
from dscgen.ir.terms import TIME_STEP, leaf, number, total
from dscgen.ir.variables import Role, Var
from dscgen.spec import Eq, largest_eigenvalue, mean_product, new, scheme

SPECS = Path(__file__).parents[1] / "specs"
BACKENDS = ["interpreter", pytest.param("c", marks=pytest.mark.slow)]


def test_a_large_block_is_solved_whichever_entries_are_zero_and_whatever_the_units():
    size, random = 9, np.random.default_rng(0)
    unknowns = [Var(Role.VARIABLE, f"x{i}") for i in range(size)]
    entries = [[Var(Role.PARAMETER, f"a{i}{j}") for j in range(size)] for i in range(size)]
    sides = [Var(Role.PARAMETER, f"b{i}") for i in range(size)]
    equations = [
        total(leaf(a) * leaf(x) for a, x in zip(row, unknowns, strict=True)) - leaf(side)
        for side, row in zip(sides, entries, strict=True)
    ]
    solution = inlined(solve(equations, unknowns))
    swaps = np.array([random.permutation(np.eye(size)) for _ in range(200)])
    matrices = swaps + 0.2 * random.normal(size=swaps.shape) * (random.random(swaps.shape) < 0.2)
    exact = random.uniform(1, 2, (200, size))
    rows, units = (10 ** random.uniform(-n, n, (200, size)) for n in (12, 6))
    scaled = rows[:, :, None] * matrices * units[:, None]
    values = {var: scaled[:, i, j] for i, row in enumerate(entries) for j, var in enumerate(row)}
    values |= zip(sides, (rows * np.einsum("nij,nj->ni", matrices, exact)).T, strict=True)
    found = np.transpose(evaluate([solution[x] for x in unknowns], values))
    np.testing.assert_allclose(found * units, exact, rtol=1e-12)


@pytest.mark.parametrize("rate", [1 / TIME_STEP, 1e-9 / (TIME_STEP * TIME_STEP), number(10**9)])
def test_a_weak_coupling_is_no_pivot(rate):
    x, y = (Var(Role.VARIABLE, name) for name in "xy")
    a, b = (Var(Role.PARAMETER, name) for name in "ab")
    equations = [rate * (leaf(y) - leaf(b)) - leaf(x) / 25, rate * (leaf(x) - leaf(a)) + leaf(y)]
    solution = inlined(solve(equations, [x, y]))
    found = evaluate([solution[x], solution[y]], {a: 0.3, b: 0.7, TIME_STEP.value: 1e-9})
    assert found == pytest.approx([0.3 - 0.7e-9, 0.7 + 0.012e-9], rel=1e-14, abs=0)


@pytest.mark.slow
def test_a_node_whose_pivots_vanish_on_cubes():
    problem = Problem(SPECS / "mimetic.py", box_mesh([3] * 3, [3] * 3))
    problem = problem.with_initial(E=[0, 0, "sin(pi*x/3)*sin(pi*y/3)"])
    run = Simulation(problem, 1e-9, backend="interpreter")
    run.advance(20)
    assert run.field("E")[13, 2] == pytest.approx(-0.098255, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("steady", ["x + y", "x", "0", "0.1"])
def test_a_flux_that_is_level_at_its_root(backend, steady):
    problem = Problem(SPECS / "plaplace.py", box_mesh([5, 5], [1, 1])).with_initial(c=steady)
    run = Simulation(problem.with_boundary("held", where=True, value=steady), 1e-4, backend=backend)
    before = run.field("c")
    run.advance(10)
    assert run.field("c") == pytest.approx(before, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_natural_convection_from_the_ambient_temperature(backend):
    problem = Problem("heat_hein", box_mesh([2, 1], [1, 1])).with_initial(T=20)
    problem = problem.with_material(conductivity=2, heat_capacity=1, power=100).with_boundary(
        "convection", region="xmax", ambient=20, coefficient="1.5*abs(T - 20)^0.25"
    )
    run = Simulation(problem.with_probe("skin", "T", region="xmax"), 0.01, backend=backend)
    run.advance(1000)
    assert run.wall_field("T").min() == pytest.approx(20 + (100 / 1.5) ** 0.8, rel=1e-8)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x**3,
        lambda x: x * abs(x) ** 0.5 * 2,
        lambda x: 4 * re(x),
        lambda x: mean_product(x, x) * x,
        lambda x: largest_eigenvalue(Matrix([[x, 3 * x], [3 * x, x]])),
    ],
)
def test_newton_starts_from_zero_inside_any_function(function):
    @scheme(extends="heat_hein", dimensions=2)
    def rooted(s):
        w = s.variable("w")
        s.node(Eq(function(w[new]), 8))
        s.output("value", function(w[new]))

    problem = Problem(rooted, box_mesh([1, 1], [1, 1]))
    run = Simulation(
        problem.with_material(conductivity=1, heat_capacity=1), 1, backend="interpreter"
    )
    run.advance(1)
    assert run.field("value") == pytest.approx([8], rel=1e-9)


@pytest.mark.parametrize("backend", BACKENDS)
def test_newton_returns_from_beyond_the_domain_of_a_function(backend):
    @scheme(extends="heat_hein", dimensions=2)
    def steep(s):
        s.node(Eq(log(s.variable("u")[new]), -5), Eq(sqrt(s.variable("w")[new]), 0.1))

    problem = Problem(steep, box_mesh([1, 1], [1, 1])).with_initial(u=1, w=4)
    run = Simulation(problem.with_material(conductivity=1, heat_capacity=1), 1, backend=backend)
    run.advance(1)
    assert [*run.field("u"), *run.field("w")] == pytest.approx([np.exp(-5), 0.01], rel=1e-9)


@pytest.mark.parametrize(
    "factors",
    [
        lambda s: [s.parameter("gain", default=0)] * 2,
        lambda s: [s.cell.B[0, 1], s.cell.B[1, 0]],
    ],
)
def test_the_start_bears_an_equation_that_is_idle_on_squares_or_by_default(factors):
    @scheme(extends="acoustics", dimensions=2)
    def watched(s):
        n, highs = s["link"].n, s.cell.faces[1::2]
        parts = zip(factors(s), highs, strict=True)
        seen = sum(factor * (n(f)[new] - n(f.opposite)[new]) for factor, f in parts)
        s.node(Eq(s.variable("seen")[new], seen))

    runs = []
    for spec in (watched, "acoustics"):
        problem = Problem(spec, box_mesh([3, 2], [1, 1])).with_material(density=1, sound_speed=1)
        runs.append(Simulation(problem.with_initial(p="x*y"), 0.1, backend="interpreter"))
        runs[-1].advance(3)
    assert runs[0].field("p") == pytest.approx(runs[1].field("p"), rel=1e-12)
