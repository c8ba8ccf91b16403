"""The Newton iteration of the kernel and of the interpreter."""

import numpy as np
import pytest
from sympy import tanh

from dscgen import Diverged, Problem, Simulation, box_mesh
from dscgen.spec import new, old, scheme

LATENT, WIDTH = 20, 0.01
MESH = box_mesh([7, 3], [1, 1])


@scheme(extends="heat_hein", dimensions=2)
def melting(s):
    T = s["T"].n
    melted = tanh(T[new] / WIDTH) - tanh(T[old] / WIDTH)
    s.deflect("energy", LATENT * melted * s.cell.volume / s.tau)


@scheme(extends="heat_hein", dimensions=2)
def unsolvable(s):
    s.deflect("energy", s.parameter("fault") * (s["T"].n[new] ** 2 + 1))


@pytest.mark.parametrize("backend", ["c", "interpreter"])
def test_a_sharp_phase_change_keeps_its_enthalpy(backend):
    start = np.linspace(-0.3, -0.05, MESH.n_cells)
    problem = Problem(melting, MESH).with_material(conductivity=1, heat_capacity=1, power=1000)
    simulation = Simulation(problem.with_initial(T=start), 1e-3, backend=backend)
    simulation.advance(20)
    before, after = (T + LATENT * np.tanh(T / WIDTH) for T in (start, simulation.field("T")))
    assert after.mean() - before.mean() == pytest.approx(1000 * simulation.time, rel=1e-9)


@pytest.mark.parametrize("backend", ["c", "interpreter"])
def test_a_failure_names_its_step_and_cell(backend):
    fault = 1e4 * (np.arange(MESH.n_cells) == 9)
    problem = Problem(unsolvable, MESH).with_material(conductivity=1, heat_capacity=1, fault=fault)
    with pytest.raises(Diverged, match="Newton's method did not converge") as caught:
        Simulation(problem, 1e-3, backend=backend).advance(5)
    assert (caught.value.step, caught.value.cell) == (1, 9)
