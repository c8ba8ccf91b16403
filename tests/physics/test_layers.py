"""Walls that claim cells: the perfectly matched layer, and the skin effect."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from physics.wave_tools import LIGHT, MU0, disc, ringing, start
from pytest import approx
from scipy.special import j0, jn_zeros

import dscgen
from dscgen.mesh import shuffled

STEP = 0.5 / LIGHT  # on unit cubes
OFFSETS = [(5, 0, 0), (5, 5, 0), (5, 5, 5)]


def cubes(*counts, scheme="maxwell"):
    return dscgen.Problem(scheme, dscgen.box_mesh(counts, counts))


def with_point_source(problem, centre, offsets):
    inside = " and ".join(f"abs({axis} - {centre}) < 0.5" for axis in "xyz")
    phase = f"(t / {12 * STEP} - 4)"
    problem = problem.with_material(
        where=inside, current_density=[0, 0, f"{phase} * exp(-{phase}^2)"]
    )
    for k, offset in enumerate(offsets):
        problem = problem.with_probe(f"p{k}", "E", at=np.add(centre, offset).tolist())
    return problem


def rows(problem, steps, **options):
    return start(problem, STEP, **options).advance(steps, outputs=())[:, 1:]


@pytest.fixture(scope="module")
def in_open_space():
    """In a box from whose walls nothing returns in time."""
    return rows(with_point_source(cubes(101, 101, 101), 50.5, OFFSETS), 170).reshape(-1, 3, 3)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["maxwell", "maxwell_mimetic"])
def test_eight_layers_reflect_little_of_a_point_source(scheme, in_open_space):
    problem = with_point_source(
        cubes(29, 29, 29, scheme=scheme).with_boundary("pml"), 14.5, OFFSETS
    )
    reflected = rows(problem, 170).reshape(-1, 3, 3) - in_open_space
    decibels = 20 * np.log10(abs(reflected).max(axis=(0, 2)) / abs(in_open_space).max(axis=(0, 2)))
    assert decibels.max() < -45


@pytest.mark.slow
def test_nothing_grows_in_100000_steps():
    problem = cubes(12, 12, 12).with_boundary("pml", region=["xmax", "ymax", "zmax"])
    noise = np.random.default_rng(0).normal(size=(6, 12**3))
    simulation = start(problem.with_initial(E=list(noise[:3]), H=list(noise[3:] / 377)), STEP)

    def change_in_two_steps():
        """A static field stays, so it is the change that must die away."""
        before = simulation.field("E")
        simulation.advance(2)
        return abs(simulation.field("E") - before).max()

    changes = []
    for _ in range(4):
        simulation.advance(25_000)
        changes.append(change_in_two_steps())
    assert changes == sorted(changes, reverse=True) and changes[-1] < 1e-3
    assert abs(simulation.field("E")).max() < abs(noise).max() * 3


@pytest.mark.slow
def test_a_layer_does_not_depend_on_how_cells_are_numbered():
    def run(mesh):
        problem = dscgen.Problem("maxwell", mesh).with_boundary("pml", where="z > 0", layers=2)
        return rows(with_point_source(problem, 2.5, [(1, 0, 0)]), 90, backend="interpreter")

    mesh = dscgen.box_mesh([5] * 3, [5.0] * 3)
    plain = run(mesh)
    assert_allclose(run(shuffled(mesh, 1)), plain, atol=1e-11 * abs(plain).max())


def test_only_a_problem_with_a_layer_has_its_equations():
    plain = cubes(6, 2, 2)
    layered = plain.with_boundary("pml", region="xmax", layers=2)
    counts = [len(start(p, STEP, "interpreter").state_names) for p in (plain, layered)]
    assert counts == [18, 30]
    assert np.array_equal(layered.layer_cells("pml"), layered.mesh.centres()[:, 0] > 4)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["maxwell", "maxwell_mimetic"])
def test_a_layer_in_cubes_of_vacuum_needs_no_stubs(scheme):
    mesh = dscgen.box_mesh([7, 2, 2], np.multiply([7, 2, 2], 0.0137))
    problem = dscgen.Problem(scheme, mesh).with_boundary("pml", region="xmax", layers=3)
    simulation = start(problem.with_initial(E=[1, "x", 2]), 0.0137 * STEP)
    assert len(simulation.state_names) == 12 + 4


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"region": "xmax", "layers": 7}, "ends after 6 of its 7 layers"),
        ({"region": ["xmin", "xmax"], "layers": 4}, "opposite boundaries overlap"),
        ({"region": "xmax", "layers": 2.5}, "whole number"),
        ({"region": "xmax", "layers": 2, "alpha": "t"}, "cannot depend on t"),
    ],
)
def test_a_layer_that_cannot_be_built_is_refused(keys, complaint):
    with pytest.raises(dscgen.InputError, match=complaint):
        cubes(6, 2, 2).with_boundary("pml", **keys).check()


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.01, 1.0])
def test_a_curved_conductor_gives_its_quality(radius):
    """The mode TM010 of a cylinder has Q = radius / skin depth from its side."""
    points, cells = disc(24, 3).points_and_cells()
    k, sigma = jn_zeros(0, 1)[0] / radius, 1e4 / radius
    problem = dscgen.Problem("maxwell", dscgen.mesh_from_arrays(radius * points, cells))
    problem = problem.with_initial(E=[0, 0, lambda x, y, z: j0(k * np.hypot(x, y))])
    side = f"hypot(x, y) > {0.997 * radius} and abs(z - {radius / 24}) < {radius / 100}"
    problem = problem.with_boundary("conductor", where=side, conductivity=sigma)
    problem = problem.with_probe("centre", "E.z", at=[0, 0, radius / 24])
    frequency, decay = ringing(problem, k * LIGHT / (2 * np.pi))
    exact = radius * np.sqrt(np.pi * frequency * MU0 * sigma)
    assert np.pi * frequency / decay == approx(exact, rel=0.015)


@pytest.mark.slow
def test_a_run_says_when_a_trapped_mode_grows_in_the_layer():
    problem = cubes(30, 20, 1).with_boundary("pml", region=["xmin", "xmax"])
    problem = problem.with_material(where="abs(x - 15) < 2", eps_r=2.2)
    problem = problem.with_initial(E=[0, 0, "sin(pi*y/20) * exp(-((x - 15)/4)^2)"])
    with pytest.warns(dscgen.DscgenWarning, match="layer pml grow by"):
        start(problem, STEP).advance(20_000)
