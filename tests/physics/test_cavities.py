"""Maxwell's equations in closed cavities."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from physics.wave_tools import (
    LIGHT,
    MU0,
    Z0,
    disc,
    jittered,
    orders,
    record,
    resonance,
    ringing,
    skewed,
    start,
    warped,
)
from pytest import approx
from scipy.spatial.transform import Rotation
from scipy.special import j0, jn_zeros

from dscgen.cli.main import main
from dscgen.derivation.maps.cycle import state_name
from dscgen.derivation.maps.derive import cycle_of
from dscgen.ir.linear import linear_form
from dscgen.ir.variables import Role
from dscgen.mesh import box_mesh, mesh_from_arrays, shuffled
from dscgen.pipeline import model_of
from dscgen.problem import Problem

CASES = Path(__file__).parents[1] / "cases"

UNIT = [1.0] * 3
LOWEST = LIGHT / np.sqrt(2)
MODE = "sin(pi*x)*sin(pi*y)"


def cube(mesh):
    problem = Problem("maxwell", mesh).with_initial(E=[0, 0, MODE])
    return problem.with_probe("centre", "E.z", at=[0.5] * 3)


def node_vectors(mesh):
    return mesh.frames()[3:12].T.reshape(-1, 3, 3)


def metric(mesh):
    B = node_vectors(mesh)
    return np.linalg.det(B)[:, None, None] * np.linalg.inv(B @ B.mT)


def error_at_the_bound(mesh):
    step = np.linalg.eigvalsh(metric(mesh)).min() / (2 * LIGHT)
    return 1 - ringing(cube(mesh), LOWEST, step=step)[0] / LOWEST


def quality(problem, **options):
    frequency, decay = ringing(problem, LOWEST, **options)
    return np.pi * frequency / decay


@pytest.mark.slow
def test_the_reference_cavity_rings_without_decay(tmp_path):
    assert main(["run", str(CASES / "cavity.toml"), "-o", str(tmp_path)]) == 0
    times, *_, signal = np.loadtxt(tmp_path / "probes.csv", delimiter=",", skiprows=1).T
    frequency, decay = resonance(times, signal, 2.1e9)
    assert frequency == approx(2.11985e9, rel=1e-3)
    assert abs(decay) * times[-1] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "published"),
    [(box_mesh, [1.3e-2, 3.2e-3, 8.1e-4]), (warped, [1.5e-2, 3.3e-3, 4.5e-4])],
)
def test_the_resonance_converges_at_second_order(make, published):
    errors = [error_at_the_bound(make([n] * 3, UNIT)) for n in (4, 8, 16)]
    assert_allclose(errors, published, rtol=0.05)
    assert orders(errors).min() > 1.95


@pytest.mark.slow
def test_the_fields_converge_at_second_order():
    errors = []
    for count in (8, 16, 32):
        mesh = warped([count] * 3, UNIT)
        simulation = start(cube(mesh))
        simulation.advance(round(1.125 / LOWEST / simulation.time_step))
        (x, y, _), phase = np.pi * mesh.centres().T, 2 * np.pi * LOWEST * simulation.time
        E = np.outer(np.sin(x) * np.sin(y) * np.cos(phase), [0, 0, 1])
        H = np.column_stack([-np.sin(x) * np.cos(y), np.cos(x) * np.sin(y), 0 * x])
        misses = [
            simulation.field("E") - E,
            Z0 * simulation.field("H") - H * np.sin(phase) / np.sqrt(2),
        ]
        errors.append(np.sqrt(np.mean(np.square(misses))))
    assert orders(errors).min() > 1.8


def test_a_rough_mesh_keeps_an_error():
    errors = [error_at_the_bound(jittered(n, 3)) for n in (8, 16)]
    assert all(2e-3 < error < 6e-3 for error in errors)


def test_numbering_and_rotating_do_not_matter():
    mesh = warped([8] * 3, UNIT)
    plain, mixed = (record(cube(m), 3 / LOWEST) for m in (mesh, shuffled(mesh, 1)))
    assert np.ptp(plain[1]) > 1.8
    assert_allclose(mixed[0], plain[0], rtol=1e-12)
    assert_allclose(mixed[1], plain[1], atol=1e-11)


@pytest.mark.slow
def test_tm010_of_a_circular_cylinder():
    k = jn_zeros(0, 1)[0]
    problem = (
        Problem("maxwell", disc(32, 3))
        .with_initial(E=[0, 0, lambda x, y, z: j0(k * np.hypot(x, y))])
        .with_probe("axis", "E.z", at=[0, 0, 0])
    )
    exact = LIGHT * k / (2 * np.pi)
    assert ringing(problem, exact)[0] == approx(exact, rel=2e-3)


def energy(simulation):
    """Of the waves that leave the nodes: on the links, and on the stubs that hold the rest."""
    mesh = simulation.problem.mesh
    links, sums = 0, np.zeros((2, mesh.n_cells, 3))
    for var, meaning in cycle_of(model_of(simulation.problem)).meanings.items():
        if var.role == Role.SENT:
            parts = {
                atom.value.role: (atom.value.at, c) for atom, c in linear_form(meaning).items()
            }
            (face, along), sign = parts[Role.NODE]
            b = float(sign.value) * simulation.get_state(state_name(var))
            links += b @ b
            sums[0] += np.outer(b, np.eye(3)[along])
            sums[1] += np.outer(b, np.cross(*np.eye(3)[[face // 2, along]])) * -((-1) ** face)
    B = node_vectors(mesh)
    stub = 2 * metric(mesh) / (LIGHT * simulation.time_step) - 4 * np.eye(3)
    totals = B @ np.array([simulation.field("E"), Z0 * simulation.field("H")])[..., None]
    waves = totals / 2 + np.linalg.solve(stub, 2 * totals - sums[..., None])
    return links + (waves.mT @ stub @ waves).sum()


def test_energy_is_constant_without_losses():
    mesh, random = warped([4] * 3, UNIT), np.random.default_rng(0)
    E, H = random.normal(size=(2, 3, mesh.n_cells))
    simulation = start(cube(mesh).with_initial(E=list(E), H=list(H / Z0)))
    assert len(simulation.state_names) == 18
    simulation.advance(1)
    first = energy(simulation)
    for _ in range(10):
        simulation.advance(10_000)
        assert energy(simulation) == approx(first, rel=1e-10, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "filling",
    [
        {"tan_delta": 0.01, "tan_delta_frequency": LOWEST},
        {"sigma_m": 0.01 * 2 * np.pi * LOWEST * MU0},
    ],
)
def test_q_from_the_filling(filling):
    assert quality(cube(warped([12] * 3, UNIT)).with_material(**filling)) == approx(100, rel=0.01)


@pytest.mark.slow
def test_q_from_the_walls():
    omega, sigma = 2 * np.pi * LOWEST, 1e4
    skin_depth = np.sqrt(2 / (omega * MU0 * sigma))
    problem = cube(skewed([12] * 3, UNIT))
    problem = problem.with_boundary("surface_impedance", impedance=1 / (sigma * skin_depth))
    assert quality(problem, periods=20) == approx(1 / (3 * skin_depth), rel=0.03)


@pytest.mark.slow
def test_tensors_act_along_their_own_axes():
    """A turned cavity, filled with a crystal that is turned likewise."""
    rotation = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
    points, cells = warped([12] * 3, UNIT).points_and_cells()
    mesh = mesh_from_arrays(points @ rotation.T, cells)
    x, y, _ = np.pi * (mesh.centres() @ rotation).T
    eps, mu, sigma = [5, 3, 2], [1.5, 3, 7], [2e-4, 0, 1e-4]
    tensors = {"eps_r": eps, "mu_r": mu, "sigma": sigma}
    problem = (
        Problem("maxwell", mesh)
        .with_material(**{k: (rotation * v @ rotation.T).tolist() for k, v in tensors.items()})
        .with_initial(E=list(np.outer(rotation[:, 2], np.sin(x) * np.sin(y))))
        .with_probe("centre", "E.z", at=rotation @ [0.5, 0.5, 0.5])
    )
    exact = LIGHT / 2 * np.sqrt((1 / mu[0] + 1 / mu[1]) / eps[2])
    frequency, decay = ringing(problem, exact, 60)
    assert frequency == approx(exact, rel=5e-3)
    assert decay == approx(sigma[2] * LIGHT * Z0 / (2 * eps[2]), rel=0.01)


def test_magnetic_walls_give_the_dual_mode():
    mesh = warped([6] * 3, UNIT)
    dual = Problem("maxwell", mesh).with_boundary("magnetic_wall").with_initial(H=[0, 0, MODE])
    dual = dual.with_probe("centre", "H.z", at=[0.5] * 3)
    electric, magnetic = (record(p, 2 / LOWEST, backend="interpreter") for p in (cube(mesh), dual))
    assert_allclose(magnetic, electric, atol=1e-12)
