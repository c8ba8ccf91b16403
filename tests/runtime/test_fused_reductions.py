"""Reductions that a sweep does itself give closed forms, and lose nothing to rounding or range."""

import numpy as np
import pytest
from sympy import Piecewise, sqrt

from dscgen import Problem, Reduction, Simulation, Weighted, box_mesh
from dscgen.runtime.cpu.thresholds import lowered_thresholds
from dscgen.spec import Eq, new, scheme

pytestmark = pytest.mark.slow

SHAPE, SIZE, STEP = (37, 12), (2.0, 1.0), 1e-4
MAPS = {
    "cubes": None,
    "graded": lambda x, y: (x * (2 + x) / 4, y * (3 + y) / 4),
    "warped": lambda x, y: (
        x + 0.02 * np.sin(np.pi * x) * np.sin(5 * y),
        y + 0.02 * x * y * (1 - y),
    ),
}


@scheme(extends="heat_hein", dimensions=2)
def compared(s):
    T, exact = s["T"].n[new], s.parameter("exact", default=0)
    s.output("error", (T - exact) ** 2)
    s.output("root", sqrt(T))
    s.output("chosen", Piecewise((T / exact, exact > 0.5), (-T * s["power"], True)))


def conductor(mesh=None, scheme=compared, **values):
    problem = Problem(scheme, mesh or box_mesh(SHAPE, SIZE))
    return problem.with_material(conductivity=3, heat_capacity=1, **values)


def is_fused(simulation):
    fused = simulation._engine._observers._fused
    return fused is not None and fused.is_done


@pytest.mark.parametrize("cells", MAPS)
@pytest.mark.parametrize("where", [True, "x < 0.45 or x > 0.95"])
def test_a_linear_field_has_its_flux_everywhere(cells, where):
    problem = conductor(box_mesh(SHAPE, SIZE, MAPS[cells]), "heat").with_initial(T="2*x - 5*y")
    problem = problem.with_boundary("temperature", where=True, value="2*x - 5*y")
    for reduce in ("mean", "min", "max"):
        problem = problem.with_probe(reduce, "q", where=where, reduce=reduce)
    simulation = Simulation(problem, STEP)
    assert is_fused(simulation)
    assert simulation.probe_row()[1:] == pytest.approx([-6, 15] * 3, rel=1e-11)
    assert simulation.advance(5)[:, 1:] == pytest.approx(np.tile([-6, 15], (5, 3)), rel=1e-11)


@pytest.mark.parametrize("cells", ["graded", "warped"])
def test_outputs_of_time_and_place_equal_their_fields(cells):
    problem = conductor(box_mesh(SHAPE, SIZE, MAPS[cells]), exact="y", power="x * cos(900*t)")
    problem = problem.with_initial(T="1 + sin(3*x) * y")
    for name, reduce in (("chosen", "integral"), ("chosen", "min"), ("q.y", "max")):
        problem = problem.with_probe(reduce, name, where="x > 0.4", reduce=reduce)
    simulation, mesh = Simulation(problem, STEP), problem.mesh
    inside = mesh.centres()[:, 0] > 0.4
    for _ in range(3):
        row = simulation.advance(3)[-1, 1:]
        chosen, q = simulation.field("chosen")[inside], simulation.field("q")[inside, 1]
        assert row == pytest.approx([chosen @ mesh.volumes()[inside], chosen.min(), q.max()], 1e-12)
    assert is_fused(simulation)


def test_a_small_error_is_not_lost_beside_the_field():
    problem = conductor(exact="300 + x").with_initial(T="300 + x + 1e-7")
    problem = problem.with_boundary("temperature", where=True, value="300 + x + 1e-7")
    rows = Simulation(problem.with_probe("error", "error", where=True), STEP).advance(2)
    assert rows[:, 1] == pytest.approx(1e-14, rel=1e-4, abs=0)


@pytest.mark.filterwarnings("ignore:exact is only")
@pytest.mark.parametrize(
    ("start", "exact", "is_in_range"), [(1e-25, 3e-25, True), (1.0, 1e50, False)]
)
def test_single_precision_does_not_limit_an_output(start, exact, is_in_range):
    problem = conductor(exact=f"{exact} * (1 + x)").with_initial(T=start)
    problem = problem.with_probe("error", "error", where=True, reduce="max")
    simulation = Simulation(problem, STEP, precision="float32")
    largest = (exact * (1 + problem.mesh.centres()[:, 0].max()) - start) ** 2
    assert simulation.advance(2)[:, 1] == pytest.approx(largest, rel=1e-6, abs=0)
    assert is_fused(simulation) == is_in_range


@pytest.mark.parametrize("reduce", ["mean", "max"])
def test_no_number_in_a_cell_that_is_left_out_does_not_show(reduce):
    problem = conductor().with_initial(T=np.where(np.arange(37 * 12) % 37 < 2, -1.0, 4.0))
    problem = problem.with_probe("root", "root", where="x > 0.3", reduce=reduce)
    assert Simulation(problem, 1e-6).advance(2)[:, 1] == pytest.approx(2.0, rel=1e-14)


def test_no_number_in_a_variable_that_the_state_ignores_shows():
    @scheme(extends="heat_hein", dimensions=2)
    def rooted(s):
        s.node(Eq(s.variable("root")[new], sqrt(sum(s["T"].p(f)[new] for f in s.cell.faces))))

    problem = conductor(box_mesh(SHAPE, SIZE, MAPS["warped"]), rooted)
    problem = problem.with_initial(T=np.where(np.arange(37 * 12) == 99, -9.0, 4.0))
    problem = problem.with_probe("root", "root", where=True, reduce="max")
    assert np.isnan(Simulation(problem, 1e-6).advance(2)[:, 1]).all()


@pytest.mark.parametrize("threads", [1, 3])
def test_rows_add_up_exactly_however_they_cancel(threads):
    of_rows = [2.0**300, 3.0, 2.0**150, -(2.0**-90), 2.0**70, 2.0**-200]
    of_rows += [-(2.0**150), 2.0**-90, -3.0, -(2.0**300), -(2.0**70), 2.0**-200]
    term = Weighted("T", np.arange(37 * 12), np.repeat(of_rows, 37))
    with lowered_thresholds():
        simulation = Simulation(
            conductor().with_initial(T=1), STEP, threads=threads, sums={"all": Reduction((term,))}
        )
    for _ in range(2):
        simulation.advance(7)
        assert simulation.sums["all"].tolist() == [2 * 37 * 2.0**-200] * 7


def test_weights_follow_a_new_material():
    problem = conductor(scheme="heat").with_initial(T="2*x")
    problem = problem.with_boundary("temperature", where=True, value="2*x")
    problem = problem.with_probe("q", "q.x", where=True)
    simulation = Simulation(problem, STEP / 10, inputs=["conductivity"])
    assert simulation.advance(2)[-1, 1] == pytest.approx(-6)
    simulation.set_inputs(problem.with_material(conductivity=5))
    assert simulation.advance(400)[-1, 1] == pytest.approx(-10, rel=1e-2)
