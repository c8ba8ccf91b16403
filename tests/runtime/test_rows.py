"""Rows that trade their slots, and rows that cross regions, against the interpreter."""

import numpy as np
import pytest

from dscgen import Diverged, Problem, Simulation, box_mesh
from dscgen.runtime.cpu.factors import factored
from dscgen.runtime.cpu.thresholds import lowered_thresholds

LIGHT = 299792458
STEP = 0.125 / (2 * LIGHT)


def cavity(shape):
    problem = Problem("maxwell", box_mesh(shape, np.divide(shape, 8)))
    problem = problem.with_initial(E=["sin(9*y + z)", "cos(5*x*z)", "x*y"])
    return problem.with_probe("E", "E", at=[0.1, 0.2, 0.3])


def assert_agreement(problem, stretches, step=STEP):
    reference = Simulation(problem, step, backend="interpreter")
    with lowered_thresholds():
        simulation = Simulation(problem, step, threads=2)
    for steps in stretches:
        rows = simulation.advance(steps, outputs=())
        assert rows == pytest.approx(reference.advance(steps), abs=1e-12)
        for name in set(simulation.state_names) - {"memory.T"}:  # a stencil has its own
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
@pytest.mark.parametrize("length", [64, 71])
def test_long_rows_are_cut(length):
    problem = cavity((length, 3, 4)).with_material(where="abs(x - 4) < 1", eps_r=3)
    layout = assert_agreement(problem, [1, 6, 9]).layout
    assert layout.count == 3 * 4 * -(-length // 32)


@pytest.mark.slow
@pytest.mark.parametrize("conductivity", [1, "1 + x*y/9"])
def test_the_pieces_of_a_stencil_read_each_other(conductivity):
    problem = Problem("heat", box_mesh((100, 3), (10, 1))).with_initial(T="sin(x) + y")
    problem = problem.with_material(conductivity=conductivity, heat_capacity=1)
    problem = problem.with_boundary("temperature", region="ymin", value="x")
    problem = problem.with_probe("mean", "T", where=True).with_probe("seam", "q", at=[3.2, 0.4])
    kernel_state = assert_agreement(problem, [7, 30], 1e-3)
    assert kernel_state.plan.is_stencil and kernel_state.layout.count == 3 * 4


def test_a_long_line_is_shared_among_threads():
    problem = Problem("heat", box_mesh((20_000, 1), (20_000, 1))).with_initial(T="sin(x/9)")
    problem = problem.with_material(conductivity=1, heat_capacity=1)
    one, two = (Simulation(problem, 0.1, threads=threads) for threads in (1, 2))
    for simulation in (one, two):
        simulation.advance(50)
    assert np.array_equal(one.field("T"), two.field("T"))
    assert np.diff(two._engine.kernel_state._schedule.parts)[:2].all()


def graded(scheme, shape=(24, 7, 6)):
    def stretched(*point):
        return [x * (1 + rate * x) for x, rate in zip(point, (0.4, 0.7, 1.1), strict=True)]

    return Problem(scheme, box_mesh(shape, np.divide(shape, 8), stretched))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["maxwell", "maxwell_mimetic"])
def test_the_rows_of_a_graded_box_share_their_patterns(scheme):
    problem = graded(scheme).with_initial(E=["sin(9*y + z)", "cos(5*x*z)", "x*y"])
    kernel_state = assert_agreement(problem, [5, 8], STEP / 8)
    assert kernel_state.plan.is_factored
    assert len(set(kernel_state.layout.segments["coefficients"][:-1])) == 1


@pytest.mark.slow
def test_a_layer_at_the_end_of_graded_rows_leaves_the_rest_of_them_shared():
    problem = graded("maxwell").with_initial(E=["sin(9*y + z)", "cos(5*x*z)", "x*y"])
    problem = problem.with_boundary("pml", region="xmax", layers=4, strength="2 + sin(9*y*z)")
    layout = assert_agreement(problem, [5, 8], STEP / 8).layout
    firsts = layout.segments["first_group"][:-1]
    assert len(set(layout.offsets[firsts, 1])) == 1 < len(set(layout.offsets[firsts[1:] - 1, 1]))


def test_factors_keep_small_coefficients_accurate():
    sizes = np.geomspace(1, 1e6, 9)
    values = np.concatenate([sizes, -sizes, sizes - 100, 5 + 0 * sizes])[None]
    patterns, factors = factored(values, np.arange(4) * 9, [True])
    scale, offset = np.repeat(factors[:, 0].astype(np.float32), 9, axis=0).T
    assert patterns[0].astype(np.float32) * scale + offset == pytest.approx(values[0], rel=3e-7)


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


@pytest.mark.slow
def test_a_mesh_that_is_warped_but_for_one_axis():
    """The faces along that axis have no coefficients."""
    mesh = box_mesh([16] * 3, [1] * 3, lambda x, y, z: (x + np.sin(y) / 9, y, z + np.sin(x) / 9))
    problem = Problem("heat", mesh).with_material(conductivity=1, heat_capacity=1)
    runs = [
        Simulation(problem.with_initial(T="x*y"), 1e-5, backend=x) for x in ("c", "interpreter")
    ]
    for run in runs:
        run.advance(5)
    assert runs[0].field("T") == pytest.approx(runs[1].field("T"), abs=1e-13)
