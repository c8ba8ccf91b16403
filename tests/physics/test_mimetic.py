"""The mimetic nodes: convergence on rough cells, energy, and the step on long cells."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from physics.wave_tools import (
    LIGHT,
    jittered,
    record,
    ringing,
    start,
    warnings_of,
    warped,
)
from pytest import approx

import dscgen
from dscgen.codegen.plan.planner import Facts, make_plan
from dscgen.codegen.plan.shared_sums import operations
from dscgen.derivation.maps.derive import cycle_of
from dscgen.ir.graph import variables
from dscgen.ir.terms import ZERO
from dscgen.ir.variables import Role
from dscgen.mesh import shuffled
from dscgen.pipeline import model_of

LOWEST = LIGHT / np.sqrt(2)


def cube(mesh, scheme="maxwell_mimetic"):
    problem = dscgen.Problem(scheme, mesh).with_initial(E=[0, 0, "sin(pi*x)*sin(pi*y)"])
    return problem.with_probe("centre", "E.z", at=[0.5] * 3)


def room(mesh):
    problem = dscgen.Problem("acoustics", mesh).with_material(density=1, sound_speed=LIGHT)
    problem = problem.with_initial(p="cos(pi*x)*cos(pi*y)")
    return problem.with_probe("corner", "p", at=[0] * mesh.dimension)


def split_tetrahedra(count):
    """Each of `count`^3 cubes as six tetrahedra, and each of those as four hexahedra."""
    grid = np.stack(np.meshgrid(*[np.arange(count + 1)] * 3, indexing="ij"), -1).reshape(-1, 3)
    strides, low = (count + 1) ** np.arange(2, -1, -1), grid[(grid < count).all(axis=1)]
    paths = [np.cumsum([0, *strides[list(order)]]) for order in permutations(range(3))]
    corners = (low @ strides)[:, None, None] + np.array(paths)
    with pytest.warns(dscgen.DscgenWarning, match="split"):
        mesh = dscgen.mesh_from_arrays(grid / count, corners.reshape(-1, 4))
        dscgen.Problem("maxwell", mesh)
    return mesh


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "mesh", "counts", "finest"),
    [
        (cube, lambda n: jittered(n, 3), (6, 24), 2.5e-4),
        (cube, split_tetrahedra, (4, 8), 3e-3),
        (room, lambda n: jittered(n, 2), (8, 32), 1e-4),
        (room, lambda n: jittered(n, 3), (6, 24), 2e-4),
    ],
)
def test_rough_cells_converge_at_second_order(problem, mesh, counts, finest):
    coarse, fine = (abs(ringing(problem(mesh(n)), LOWEST)[0] / LOWEST - 1) for n in counts)
    assert fine < finest
    assert np.log(coarse / fine) / np.log(counts[1] / counts[0]) > 1.8


def test_on_cubes_it_is_the_condensed_node():
    mesh, step = dscgen.box_mesh([4] * 3, [1.0] * 3), 0.125 / LIGHT
    plain, mimetic = (
        record(cube(mesh, scheme), 3 / LOWEST, step=step, backend="interpreter")
        for scheme in ("maxwell", "maxwell_mimetic")
    )
    assert_allclose(mimetic, plain, atol=1e-12)


@pytest.mark.slow
def test_it_keeps_18_values_and_is_proven_stable_with_tensors_and_losses():
    tensor = [[3, 1, 0], [1, 2, 0], [0, 0, 1.5]]
    problem = cube(jittered(4, 3)).with_material(eps_r=tensor, mu_r="1 + x", sigma=[1e-3, 0, 0])
    assert dscgen.check_stability(problem).verdict == "proven"
    assert len(start(problem, backend="interpreter").state_names) == 18


@pytest.mark.slow
def test_long_cells_keep_most_of_the_step_of_fdtd():
    sides = np.array([1, 1, 8]) / 8
    problem = cube(dscgen.box_mesh([8, 8, 2], [1, 1, 2]))
    assert dscgen.choose_step(problem).time_step > 0.65 / LIGHT / np.linalg.norm(1 / sides)


@pytest.mark.slow
def test_a_loss_tangent_gives_its_quality_on_rough_cells():
    problem = cube(jittered(12, 3)).with_material(tan_delta=0.01, tan_delta_frequency=LOWEST)
    frequency, decay = ringing(problem, LOWEST)
    assert np.pi * frequency / decay == approx(100, rel=0.01)


@pytest.mark.slow
def test_numbering_and_rotating_do_not_matter():
    mesh = warped([4] * 3, [1.0] * 3)
    plain, mixed = (
        record(cube(m), 12 / LOWEST, step=0.05 / LIGHT) for m in (mesh, shuffled(mesh, 1))
    )
    assert_allclose(mixed, plain, atol=1e-10)
    assert np.ptp(plain[1]) > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "complaint"),
    [
        (lambda: jittered(4, 3), "far from parallelepipeds"),
        (lambda: dscgen.box_mesh([8, 8, 2], [1, 1, 2]), "step 8 times"),
    ],
)
def test_maxwell_says_when_the_other_node_is_much_better(mesh, complaint):
    (found,) = warnings_of(dscgen.Problem("maxwell", mesh()))
    assert complaint in found
    assert not warnings_of(dscgen.Problem("maxwell_mimetic", mesh()))


def test_on_graded_cells_its_reflection_is_about_as_short_as_maxwells():
    def arithmetic(scheme):
        cycle = cycle_of(model_of(dscgen.Problem(scheme, dscgen.box_mesh([2] * 3, [1] * 3))))
        known = {var: ZERO for var in variables(cycle.reflection.values()) if is_off_axis(var)}
        plan = make_plan(cycle, "float64", Facts(known, [{}], {}, all_in_blocks=False))
        return operations(list(plan.reflection.results.values()))

    def is_off_axis(var):
        if var.role == Role.GEOMETRY:
            return var.name != "B" or var.at[0] != var.at[1]
        return var.role == Role.PARAMETER and var.name[-2:] not in ("xx", "yy", "zz")

    assert arithmetic("maxwell_mimetic") <= 1.25 * arithmetic("maxwell")
