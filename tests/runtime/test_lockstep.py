"""Newton's method gives the right root in each lane, however many rounds its neighbours need."""

import numpy as np
import pytest

from dscgen import Problem, Simulation, box_mesh

pytestmark = pytest.mark.slow

SIGMA = 5.670374419e-8


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-12), ("float32", 1e-5)])
def test_a_capacity_that_grows_takes_its_heat_in_every_cell(precision, tolerance):
    """With c = 1 + 3 T^2 the enthalpy is T + T^3. Some cells need 2 rounds, and some over 10."""
    mesh = box_mesh([37, 9], [1, 1])
    reached = 10.0 ** np.random.default_rng(0).uniform(-4, 1.5, mesh.n_cells)
    problem = Problem("heat_hein", mesh).with_material(
        conductivity=1e-12, heat_capacity="1 + 3*T**2", power=reached + reached**3
    )
    problem = problem.with_initial(T=0).with_probe("top", "T", where=True, reduce="max")
    simulation = Simulation(problem, 1.0, precision=precision)
    assert "SOLVE_EACH_LANE(real" in simulation._engine.program.kernel.source
    assert simulation.advance(1)[0, 1] == pytest.approx(reached.max(), rel=tolerance)
    assert simulation.field("T") == pytest.approx(reached, rel=tolerance)


def test_a_radiating_wall_balances_its_flux_at_every_face():
    mesh = box_mesh([150, 4], [15, 0.4])
    problem = Problem("heat_hein", mesh).with_material(conductivity=1, heat_capacity=1e12)
    problem = problem.with_initial(T="300 + 3000 * sin(7*x)**8")
    problem = problem.with_boundary("radiation", region=["ymin", "ymax"], emissivity=1, ambient=300)
    problem = problem.with_probe("loss", "heat_flux", region=["ymin", "ymax"])
    inside = 300 + 3000 * np.sin(7 * mesh.centres()[:150, 0]) ** 8
    # Half a cell of 0.1 conducts 20 per kelvin.
    roots = [np.roots([SIGMA, 0, 0, 20, -20 * T - SIGMA * 300.0**4]).real.max() for T in inside]
    rows = Simulation(problem, 1e-3).advance(3)
    assert rows[:, 1] == pytest.approx(np.mean(20 * (roots - inside)), rel=1e-9)
