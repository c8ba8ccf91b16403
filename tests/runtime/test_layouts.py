"""Every layout gives the interpreter's numbers, and the same bits however it is scheduled."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.meshes import unstructured_mesh
from dscgen import Diverged, InputError, Problem, Simulation, box_mesh
from dscgen.mesh import shuffled

SHAPE = (19, 17, 15)
LIGHT = 299792458


def warp(x, y, z):
    bump = 0.04 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y) * np.sin(2 * np.pi * z)
    return x + bump, y + bump, z + bump


MESHES = {
    "uniform": lambda: box_mesh(SHAPE, np.divide(SHAPE, 19)).with_periodic("ymin", "ymax"),
    "warped": lambda: box_mesh(SHAPE, (1, 1, 1), warp),
    "shuffled": lambda: shuffled(box_mesh(SHAPE, (1, 1, 1), warp), 1),
}


def heat(mesh):
    problem = Problem("heat", mesh).with_material(conductivity=1, heat_capacity=1)
    return problem.with_initial(T="x*y + z*z").with_probe("inside", "T", at=[0.3, 0.4, 0.5])


def driven_heat(mesh):
    driven = heat(mesh).with_boundary("temperature", region="xmin", value="sin(100*t) + y")
    return driven.with_probe("wall", "T", region="xmax"), 1e-4, "T"


def driven_maxwell(mesh):
    problem = Problem("maxwell", mesh).with_initial(E=["y", "x*z", "x*y"])
    problem = problem.with_boundary("matched", region="xmin", incident=[0, "sin(1e9*t)", 0])
    problem = problem.with_probe("inside", "E", at=[0.3, 0.4, 0.5])
    step = 1 / (19 * 2 * LIGHT) * (1 if mesh.is_uniform else 0.5)
    return problem.with_probe("wall", "outflow", region="xmin"), step, "E"


def assert_close(ours, reference):
    assert abs(ours - reference).max() <= 1e-11 * abs(reference).max()


def check(problem, step, field, monkeypatch):
    reference = Simulation(problem, step, backend="interpreter")
    plain = Simulation(problem, step, threads=1)
    rows = plain.advance(29)
    assert_close(rows[:, 1:], reference.advance(29)[:, 1:])
    assert_close(plain.field(field), reference.field(field))
    for name in set(plain.state_names) & set(reference.state_names):
        assert_close(plain.get_state(name), reference.get_state(name))

    monkeypatch.setenv("DSCGEN_TILE_BYTES", "200000")
    first, second = (Simulation(problem, step, threads=threads) for threads in (2, 3))
    early = first.advance(11, outputs=())
    second.set_state(11, {name: first.get_state(name) for name in first.state_names})
    assert np.array_equal(np.vstack([early, second.advance(18)]), rows)
    assert np.array_equal(second.field(field), plain.field(field))
    return plain._engine.kernel_state


@pytest.mark.slow
@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("physics", [driven_heat, driven_maxwell])
def test_blocks(physics, mesh, monkeypatch):
    kernel_state = check(*physics(MESHES[mesh]()), monkeypatch)
    assert kernel_state.layout.segments["is_row"][:-1].all()
    assert kernel_state.plan.is_stencil == (mesh == "uniform" and physics is driven_heat)


@pytest.mark.slow
def test_a_mean_over_all_cells_holds_the_samples_of_few_steps():
    problem = heat(box_mesh([70] * 3, [1, 1, 1])).with_probe("mean", "T", where=True)
    simulation = Simulation(problem, 1e-5)
    tracemalloc.start()
    rows = simulation.advance(50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 8 * problem.mesh.n_cells
    assert rows[:, 2] == pytest.approx(np.full(50, 1 / 4 + 1 / 3 - 1 / (12 * 70**2)), rel=1e-12)


@pytest.mark.slow
def test_pencils_of_loose_cells(monkeypatch):
    kernel_state = check(heat(unstructured_mesh(24_000)), 1e-6, "T", monkeypatch)
    assert np.ptp(kernel_state.layout.places, axis=1).min() > 3


@pytest.mark.slow
def test_two_materials_share_the_coefficients_of_equal_rows(monkeypatch):
    problem = heat(MESHES["uniform"]()).with_material(where="x + z > 0.8", conductivity=0.3)
    kernel_state = check(problem, 1e-4, "T", monkeypatch)
    assert len(np.unique(kernel_state.layout.segments["coefficients"][:-1])) <= 2 * SHAPE[2]


@pytest.mark.slow
def test_a_safeguard_stays_when_a_single_place_needs_it(monkeypatch):
    def dented(x, y, z):
        return x + 0.02 * (abs(x - 9 / 19) + abs(y - 8 / 17) + abs(z - 7 / 15) < 1e-9), y, z

    strong = [[1, 0.9, 0.9], [0.9, 1, 0.9], [0.9, 0.9, 1]]
    mild = heat(box_mesh(SHAPE, (1, 1, 1), dented))
    place = "abs(x - 0.5) + abs(y - 0.5) + abs(z - 0.5) < 0.01"
    check(mild.with_material(where=place, conductivity=strong), 1e-5, "T", monkeypatch)


@pytest.mark.slow
def test_float32_heat_does_not_drift_from_a_constant():
    problem = Problem("heat", box_mesh((9, 7, 5), (0.9, 0.8, 0.3))).with_initial(T=293.15)
    problem = problem.with_material(conductivity=0.37, heat_capacity=1.9)
    simulation = Simulation(problem, 1e-3, precision="float32")
    simulation.advance(50_000)
    assert simulation.field("T") == pytest.approx(293.15, rel=1e-6)


def test_denormals_are_flushed_only_inside_the_kernel():
    problem, step, _ = driven_heat(MESHES["warped"]())
    simulation = Simulation(problem, step, threads=1)
    simulation.set_state(0, {n: np.full(np.prod(SHAPE), 1e-310) for n in simulation.state_names})
    simulation.advance(1)
    assert simulation.field("T")[SHAPE[0] // 2] == 0
    assert np.float64(1e-300) * 1e-10 > 0


@pytest.mark.slow
def test_divergence_names_the_cell_and_keeps_the_rows():
    problem, step, _ = driven_heat(MESHES["warped"]())
    cell = 1234
    capacity = np.where(np.arange(np.prod(SHAPE)) == cell, 0.02, 1.0)
    simulation = Simulation(problem.with_material(heat_capacity=capacity), step)
    with pytest.raises(Diverged, match=f"cell {cell} at") as caught:
        simulation.advance(10_000)
    assert caught.value.step < 200 and len(caught.value.rows) == caught.value.step - 1


@pytest.mark.slow
def test_coefficients_beyond_the_precision_are_refused():
    problem = heat(MESHES["warped"]()).with_material(conductivity=1e60)
    with pytest.raises(InputError, match="not finite in float32 in cell"):
        Simulation(problem, 1e-65, precision="float32")
