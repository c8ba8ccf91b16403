"""Rows that trade their slots, and rows that cross regions, against the interpreter."""

import numpy as np
import pytest

from dscgen import Diverged, Problem, Simulation, box_mesh
from dscgen.runtime.cpu.thresholds import lowered_thresholds

LIGHT = 299792458
STEP = 0.125 / (2 * LIGHT)


def cavity(shape):
    problem = Problem("maxwell", box_mesh(shape, np.divide(shape, 8)))
    problem = problem.with_initial(E=["sin(9*y + z)", "cos(5*x*z)", "x*y"])
    return problem.with_probe("E", "E", at=[0.1, 0.2, 0.3])


def assert_agreement(problem, stretches):
    reference = Simulation(problem, STEP, backend="interpreter")
    with lowered_thresholds():
        simulation = Simulation(problem, STEP, threads=2)
    for steps in stretches:
        rows = simulation.advance(steps, outputs=())
        assert rows == pytest.approx(reference.advance(steps), abs=1e-12)
        for name in simulation.state_names:
            assert simulation.get_state(name) == pytest.approx(reference.get_state(name), abs=1e-11)
    return simulation._engine.kernel_state


@pytest.mark.slow
@pytest.mark.parametrize("length", [5, 7, 8, 9, 16, 17])
def test_any_number_of_steps_leaves_the_messages_in_their_own_slots(length):
    kernel_state = assert_agreement(cavity((length, 4, 5)), [1, 2, 3, 8, 5])
    assert kernel_state.plan.swap_signs


@pytest.mark.slow
def test_a_row_passes_through_a_load_and_only_the_load_holds_stubs():
    problem = cavity((32, 5, 4)).with_material(where="x > 1 and x < 2 and y > 0.25", eps_r=3)
    layout = assert_agreement(problem, [7, 10]).layout
    assert layout.count == 5 * 4
    assert layout.segments["own_count"].sum() == 3 * (8 * 3 * 4)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1])
def test_divergence_is_seen_between_trades(first):
    simulation = Simulation(cavity((9, 4, 5)), STEP)
    state = {name: simulation.get_state(name) for name in simulation.state_names}
    state[simulation.state_names[0]][77] = np.nan
    simulation.set_state(first, state)
    with pytest.raises(Diverged) as caught:
        simulation.advance(500)
    assert caught.value.step == 32 + first
