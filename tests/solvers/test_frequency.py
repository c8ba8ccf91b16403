import numpy as np
import pytest

from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.runtime.simulation import Simulation
from dscgen.solvers import linear
from dscgen.solvers.frequency import solve_frequency
from dscgen.support.errors import DscgenWarning, InputError, RunError


def duct(n):
    mesh = box_mesh((n, 2), (1, 2 / n))
    return Problem("acoustics", mesh).with_material(density=1, sound_speed=1)


def fed(n, incident="1j"):
    problem = duct(n).with_boundary("matched", region="xmin", incident=incident)
    return problem.with_boundary("matched", region="xmax")


def slab(n, value=1):
    problem = Problem("heat", box_mesh((n, 2), (1, 1))).with_material(
        conductivity=1, heat_capacity=1
    )
    return problem.with_boundary("temperature", region="xmin", value=value)


@pytest.mark.slow
def test_a_travelling_wave_has_its_phase_to_second_order():
    def errors(n):
        problem = fed(n).with_probe("end", "outflow", region="xmax")
        solution = solve_frequency(problem, 1.3)
        exact = 1j * np.exp(-2j * np.pi * 1.3 * problem.mesh.centres()[:, 0])
        assert solution.residual < 1e-8
        assert solution.probes["end"] == pytest.approx(0.5, rel=1e-3)
        return abs(solution.field("p") - exact).max()

    assert errors(40) / errors(80) == pytest.approx(4, rel=0.1)
    assert errors(80) < 3e-3


@pytest.mark.slow
def test_a_lossless_duct_off_resonance_and_near_it():
    problem = duct(40).with_boundary("soft", region="xmin", pressure="1j")
    k, x = 2 * np.pi * 0.6, problem.mesh.centres()[:, 0]
    exact = 1j * np.cos(k * (1 - x)) / np.cos(k)
    step = 0.5 / 40
    assert solve_frequency(problem, 0.6, step=step).field("p") == pytest.approx(exact, abs=5e-3)
    resonance = np.arcsin(0.5 * np.sin(np.pi / 2 / 40)) / (2 * np.pi * step)
    near = abs(solve_frequency(problem, resonance * 0.999, step=step).field("p")).max()
    assert near > 300


def test_not_converging_is_reported(monkeypatch):
    monkeypatch.setattr("dscgen.solvers.harmonic._MOST_ITERATIONS", 1)
    monkeypatch.setattr("dscgen.solvers.harmonic._MOST_FILL", 0)
    monkeypatch.setattr("dscgen.solvers.krylov._RESTARTS", (1, 1))
    with pytest.raises(RunError, match="did not converge: its residual is"):
        solve_frequency(duct(40).with_boundary("soft", region="xmin", pressure="1j"), 0.6)


def test_a_start_from_the_solution_needs_no_iteration():
    first = solve_frequency(fed(40), 1.3)
    again = solve_frequency(fed(40), 1.3, start=first)
    assert (first.iterations > 0, again.iterations) == (True, 0)


@pytest.mark.parametrize("direct", [True, False])
def test_a_thermal_wave_converges_at_second_order(direct, monkeypatch):
    if not direct:
        monkeypatch.setattr(linear, "_DIRECT", {2: 0})
        monkeypatch.setattr(linear, "_LAST_RESORT", {2: 0})
        monkeypatch.setattr("dscgen.solvers.coarsening._COARSEST", 10)

    def error(n):
        k, x = np.sqrt(2j * np.pi * 3), slab(n).mesh.centres()[:, 0]
        T = solve_frequency(slab(n), 3, step=0.2 / n**2).field("T")
        return abs(T - np.cosh(k * (1 - x)) / np.cosh(k)).max()

    assert error(20) / error(40) == pytest.approx(4, rel=0.1)


@pytest.mark.slow
def test_the_sparse_operator_has_the_fixed_point_of_the_cycle():
    step, omega = 2e-3, 2 * np.pi * 3
    amplitude = solve_frequency(slab(10), 3, step=step).field("T")
    simulation = Simulation(slab(10, f"cos({omega!r}*t)"), step, backend="interpreter")
    simulation.advance(4100)
    expected = (amplitude * np.exp(1j * omega * simulation.time)).real
    assert simulation.field("T") == pytest.approx(expected, abs=1e-8)


def test_what_has_no_such_state_is_refused():
    with pytest.raises(InputError, match="conductivity depends on the fields"):
        solve_frequency(slab(4).with_material(conductivity="1 + T"), 1)
    with pytest.raises(InputError, match="is nonlinear"):
        solve_frequency(slab(4).with_boundary("radiation", emissivity=1, ambient=1), 1)
    with pytest.raises(InputError, match="two steps"):
        solve_frequency(fed(40), 1e3)
    with pytest.raises(InputError, match="positive"):
        solve_frequency(slab(4), -1)
    with pytest.warns(DscgenWarning, match="nothing drives"):
        solve_frequency(slab(4, 0), 1)
