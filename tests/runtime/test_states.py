"""States pass between back ends without loss, and inputs change without a new kernel."""

import numpy as np
import pytest

from dscgen import InputError, Problem, Simulation, box_mesh

STEP = 1e-3


def warp(x, y):
    return x + 0.03 * np.sin(3 * y + x), y + 0.03 * np.sin(2 * x)


def plate(shape=None, power=2.0, wall=1.0, conductivity=1.0):
    problem = Problem("heat_hein", box_mesh([9, 7], [1, 1], shape)).with_initial(T="x*y")
    problem = problem.with_material(conductivity=conductivity, heat_capacity=1, power=power)
    problem = problem.with_boundary("temperature", region="xmin", value=wall)
    return problem.with_probe("flux", "heat_flux", region="xmin")


def state_of(simulation):
    return {name: simulation.get_state(name) for name in simulation.state_names}


def assert_alike(ours, reference, field, steps=6):
    rows = [simulation.advance(steps) for simulation in (ours, reference)]
    assert rows[0] == pytest.approx(rows[1], rel=1e-10)
    expected = reference.field(field)
    assert abs(ours.field(field) - expected).max() < 1e-11 * abs(expected).max()


def test_the_interpreter_continues_from_a_stencil():
    stencil, interpreter = (Simulation(plate(), STEP, backend=b) for b in ("c", "interpreter"))
    stencil.advance(5)
    assert stencil.state_names == ("memory.T",)
    interpreter.set_state(5, state_of(stencil))
    assert_alike(stencil, interpreter, "T")


def test_a_stencil_continues_from_messages_that_no_totals_give():
    stencil, interpreter = (Simulation(plate(), STEP, backend=b) for b in ("c", "interpreter"))
    random = np.random.default_rng(0)
    state = {name: random.normal(size=63) for name in interpreter.state_names}
    for simulation in (stencil, interpreter):
        simulation.set_state(3, state)
    assert_alike(stencil, interpreter, "T")


@pytest.mark.parametrize("names", [["memory.T"], ["memory.0"], ["memory.0", "other"], []])
def test_a_state_that_is_not_whole_is_refused(names):
    simulation = Simulation(plate(warp), STEP, backend="interpreter")
    with pytest.raises(InputError, match="state of this"):
        simulation.set_state(1, {name: np.ones(63) for name in names})


def cavity(**material):
    problem = Problem("maxwell", box_mesh([4, 3, 3], [0.4, 0.3, 0.3])).with_material(**material)
    return problem.with_initial(E=["y", "z", "x"]), 0.1 / (2 * 299792458)


@pytest.mark.slow
def test_memory_that_a_kernel_dropped_is_taken_back_or_left_out():
    lean, full = (Simulation(*cavity(eps_r=1), backend=b) for b in ("c", "interpreter"))
    lean.advance(4)
    assert len(lean.state_names) == 12 < len(full.state_names)
    full.set_state(4, state_of(lean))
    assert_alike(lean, full, "E")
    state = {name: values + 0.01 for name, values in state_of(full).items()}
    for simulation in (lean, full):
        simulation.set_state(10, state)
    assert_alike(lean, full, "E")


@pytest.mark.slow
def test_the_memory_of_a_real_source_keeps_an_imaginary_part():
    problem, step = cavity(current_density=[0, 0, 1.0])
    pair = [Simulation(problem, step, backend=b, complex_fields=True) for b in ("c", "interpreter")]
    pair[0].advance(3)
    state = {name: values * np.exp(0.4j) for name, values in state_of(pair[0]).items()}
    for simulation in pair:
        simulation.set_state(3, state)
    assert_alike(*pair, "E")


@pytest.mark.slow
@pytest.mark.parametrize("shape", [None, warp], ids=["stencil", "in place"])
def test_new_sources_and_arguments_need_no_new_kernel(shape):
    options = {"inputs": ["power", "value"]}
    for values in (
        [(2.0, 1.0), (0.0, 0.0), (-3.0, 7.0)],
        [("x", "y"), ("3*y", "2*y*y"), (1.0, 0.0)],
    ):
        start = plate(shape, *values[0])
        pair = [Simulation(start, STEP, backend=b, **options) for b in ("c", "interpreter")]
        engine = pair[0]._engine
        for power, wall in values[1:]:
            assert_alike(*pair, "T")
            for simulation in pair:
                simulation.set_inputs(restated(start, power=power, wall=wall))
        assert_alike(*pair, "T")
        assert pair[0]._engine is engine


def restated(problem, wall=None, **material):
    changed = problem.with_material(**material)
    return (
        changed if wall is None else changed.with_boundary("temperature", region="xmin", value=wall)
    )


def test_switching_a_source_on_adds_its_energy():
    cold = Problem("heat_hein", box_mesh([9, 7], [1, 1])).with_probe("mean", "T", where=True)
    cold = cold.with_material(conductivity=1, heat_capacity=2, power=0)
    simulation = Simulation(cold, STEP, inputs=["power"])
    simulation.advance(5)
    simulation.set_inputs(cold.with_material(power=8))
    assert simulation.advance(10)[-1, 1] == pytest.approx(10 * STEP * 8 / 2)
    simulation.set_inputs(cold.with_material(power="8 * x"))  # no longer one number
    assert simulation.advance(10)[-1, 1] == pytest.approx(10 * STEP * 12 / 2)


@pytest.mark.slow
def test_a_new_parameter_agrees_with_the_interpreter():
    start = plate(conductivity="1 + x")
    pair = [Simulation(start, STEP, backend=b, inputs="conductivity") for b in ("c", "interpreter")]
    engine = pair[0]._engine
    assert_alike(*pair, "T")
    for simulation in pair:
        simulation.set_inputs(start.with_material(conductivity="1.5 - y"))
    assert_alike(*pair, "T")
    assert pair[0]._engine is engine


def test_only_declared_inputs_may_change():
    start = plate()
    simulation = Simulation(start, STEP, backend="interpreter", inputs=["power"])
    with pytest.raises(InputError, match="heat_capacity has a new value"):
        simulation.set_inputs(start.with_material(heat_capacity=2))
    with pytest.raises(InputError, match="kind of any face"):
        simulation.set_inputs(start.with_boundary("flux", region="xmax", value=1))
    with pytest.raises(InputError, match="unknown input 'powr'"):
        Simulation(start, STEP, inputs=["powr"])
