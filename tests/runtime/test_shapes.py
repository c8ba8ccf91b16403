"""Stencils with varying coefficients, regions and two-sided walls agree with the interpreter."""

import numpy as np
import pytest
from sympy import sin

from benchmarks.meshes import unstructured_mesh
from dscgen import Problem, Simulation, box_mesh
from dscgen.mesh import shuffled
from dscgen.runtime.cpu.thresholds import lowered_thresholds
from dscgen.spec import old, scheme

SHAPE, LIGHT = (19, 6, 5), 299792458


def graded(x, y, z):
    return x * (1 + x) / 2, y * (3 - y) / 2, z * (2 + z) / 3


def warp(x, y, z):
    return x + 0.02 * np.sin(3 * y + z) * np.sin(2 * np.pi * x), y + 0.03 * np.sin(4 * z + x), z


def heat(mesh, **material):
    problem = Problem("heat", mesh).with_material(conductivity=1.3, heat_capacity=1.1)
    problem = problem.with_material(**material).with_initial(T="1 + x*y + z*z")
    problem = problem.with_boundary("convection", region="xmin", coefficient="2 + y", ambient="t")
    return problem.with_probe("flux", "heat_flux", region="xmin").with_probe("all", "T", where=True)


def checked(problem, step, *, precision="float64"):
    """Returns the kernel's state, after steps that equal the interpreter's on 1 and 3 threads."""
    reference = Simulation(problem, step, backend="interpreter")
    with lowered_thresholds():
        one, first, second = (Simulation(problem, step, threads=n) for n in (1, 2, 3))
        early = first.advance(4)
        second.set_state(4, {name: first.get_state(name) for name in first.state_names})
    rows, expected = one.advance(15), reference.advance(15)
    assert np.array_equal(rows, np.vstack([early, second.advance(11)]))
    pairs = [(rows[:, 1:], expected[:, 1:])]
    declared = problem.declarations
    pairs += [(one.field(name), reference.field(name)) for name in declared.outputs]
    pairs += [(one.wall_field(name), reference.wall_field(name)) for name in declared.wall_outputs]
    for ours, theirs in pairs:
        assert np.all(abs(ours - theirs) <= 1e-11 * abs(theirs).max(initial=0) + 1e-25)
    return one._engine.kernel_state


@pytest.mark.slow
@pytest.mark.parametrize(
    "material",
    [{"power": "x"}, {"where": "x + z > 0.9", "conductivity": 0.2}, {"conductivity": "1 + T/10"}],
    ids=["one material", "two materials", "k(T)"],
)
def test_heat_on_graded_cells_is_a_stencil(material):
    mesh = box_mesh(SHAPE, (1, 1, 1), graded).with_periodic("ymin", "ymax")
    assert checked(heat(mesh, **material), 1e-4).plan.is_stencil


@pytest.mark.slow
def test_coefficients_on_a_graded_box_factor_by_axis():
    kernel_state = checked(heat(box_mesh(SHAPE, (1, 1, 1), graded), power=0), 1e-4)
    rows = kernel_state._alive["coefficient_rows"][:, :6]
    assert len(np.unique(rows)) <= 2 * (1 + SHAPE[1] + SHAPE[2]) + 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "is_stencil"),
    [
        (lambda: box_mesh(SHAPE, (1, 1, 1)), True),
        (lambda: shuffled(box_mesh(SHAPE, (1, 1, 1), warp), 2), False),
    ],
    ids=["box", "warped and shuffled"],
)
def test_contacts_between_materials(mesh, is_stencil):
    mesh = mesh()
    inside = np.flatnonzero((mesh.centres() < [0.5, 0.5, 2]).all(axis=1))
    across = mesh.neighbours(inside)[0]
    cells, faces = np.nonzero((across >= 0) & ~np.isin(across, inside))
    problem = heat(mesh, conductivity=np.where(np.isin(np.arange(mesh.n_cells), inside), 0.3, 1))
    problem = problem.with_interface(
        "contact", where=6 * inside[cells] + faces, resistance="0.1 + z"
    )
    assert checked(problem, 1e-4).plan.is_stencil == is_stencil


@pytest.mark.slow
def test_a_sheet_between_turned_cells():
    problem = Problem("maxwell", shuffled(box_mesh((8, 4, 4), (0.8, 0.4, 0.4)), 3))
    problem = problem.with_interface("sheet", where="abs(x - 0.3) < 0.01", resistance="200 + 99*y")
    checked(problem.with_initial(E=["y", "x*z", "x*y"]), 0.1 / (2 * LIGHT))


@pytest.mark.slow
def test_only_the_cells_of_a_load_hold_its_memory():
    problem = Problem("debye", box_mesh((24, 4, 3), (2.4, 0.4, 0.3))).with_initial(
        E=["y", "z", "x"]
    )
    load = {"eps_r": 2, "delta_eps": 3}
    problem = problem.with_material(delta_eps=0, relaxation_time=1e-9)
    problem = problem.with_material(where="x > 1.6", **load).with_probe("E", "E", where=True)
    kernel_state = checked(problem, 0.1 / (2 * LIGHT))
    plan, segments = kernel_state.plan, kernel_state.layout.segments
    assert (plan.row_count, len(plan.start)) == (15, 18)  # E_relaxed is an output everywhere
    assert segments["own_count"].sum() == 3 * (8 * 4 * 3)


@pytest.mark.slow
def test_loose_cells_are_sorted_into_regions():
    @scheme(extends="heat_hein")
    def rippled(s):
        ripple = sum(sin(k * s["T"].n[old]) / k for k in range(1, 20))
        s.deflect("energy", s.parameter("ripple", default=0) * s.cell.volume * ripple)

    problem = Problem(rippled, unstructured_mesh(600)).with_initial(T="x + y")
    problem = problem.with_material(conductivity=1, heat_capacity=1)
    kernel_state = checked(problem.with_material(where="x < 0.3", ripple="9 + y"), 1e-6)
    layout = kernel_state.layout
    assert not layout.segments["is_row"][:-1].all()
    assert np.mean(layout.regions_of(slice(0, problem.mesh.n_cells)) == 0) > 0.6
