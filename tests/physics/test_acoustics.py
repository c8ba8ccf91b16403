"""Sound, against the modes of rooms and the reflection of plane waves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from physics.wave_tools import disc, orders, pulse, record, ringing, skewed, start, warped
from pytest import approx
from scipy.special import j0, jn_zeros

from dscgen.mesh import box_mesh, shuffled
from dscgen.problem import Problem

DENSITY, SPEED = 1.2, 340.0
AIR = DENSITY * SPEED
WIDTH = 4e-4


def air(mesh):
    return Problem("acoustics", mesh).with_material(density=DENSITY, sound_speed=SPEED)


def room(mesh):
    problem = air(mesh).with_initial(p="cos(pi*x)*cos(pi*y)")
    return problem.with_probe("corner", "p", at=[0, 0, 0][: mesh.dimension])


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_room_mode_converges_at_second_order(dimension):
    exact = SPEED / np.sqrt(2)
    meshes = (warped([count] * dimension, [1.0] * dimension) for count in (8, 16))
    errors = [ringing(room(mesh), exact)[0] / exact - 1 for mesh in meshes]
    assert abs(errors[1]) < 1e-3
    assert orders(errors) > 1.9


@pytest.mark.parametrize("dimension", [2, 3])
def test_numbering_and_rotating_do_not_matter(dimension):
    mesh = skewed([4] * dimension, [1.0] * dimension)
    plain, mixed = (
        record(room(m).with_material(density="1 + x*y"), 0.01, backend="interpreter")
        for m in (mesh, shuffled(mesh, 1))
    )
    assert_allclose(mixed, plain, atol=1e-11)


@pytest.mark.slow
def test_a_disc_with_a_soft_rim():
    k = jn_zeros(0, 1)[0]
    problem = air(disc(12, 2)).with_initial(p=lambda x, y: j0(k * np.hypot(x, y)))
    problem = problem.with_boundary("soft").with_probe("centre", "p", at=[0, 0])
    exact = SPEED * k / (2 * np.pi)
    assert ringing(problem, exact, 8, backend="interpreter")[0] == approx(exact, rel=0.01)


def duct(count=100):
    """One metre, on sheared cells, with a probe a quarter of the way along."""
    mesh = box_mesh([count, 1], [1.0, 1 / count], lambda x, y: (x, y + 0.3 * x))
    problem = air(mesh.with_periodic("ymin", "ymax")).with_boundary("matched")
    at = [0.25, 0.075 + 0.5 / count]
    return problem.with_probe("p", "p", at=at).with_probe("v", "v.x", at=at)


def wave(times, path):
    return np.exp(-(((times - path / SPEED) / WIDTH - 5) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(("density", "speed"), [(1000, 1480), (0.17, 970), (2.4, 300)])
def test_reflection_from_another_fluid(density, speed):
    problem = duct().with_material(where="x > 0.5", density=density, sound_speed=speed)
    times, p, v = record(
        problem.with_boundary("matched", region="xmin", incident=pulse(WIDTH)), 0.01
    )
    echo = (density * speed - AIR) / (density * speed + AIR) * wave(times, 0.75)
    assert_allclose([p, AIR * v], [wave(times, 0.25) + echo, wave(times, 0.25) - echo], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "drive"),
    [("rigid", {"velocity": f"{pulse(WIDTH)}/{AIR}"}), ("soft", {"pressure": pulse(WIDTH)})],
)
def test_a_driven_wall_and_the_echo_from_an_impedance(kind, drive):
    problem = duct().with_boundary(kind, region="xmin", **drive)
    problem = problem.with_boundary("surface_impedance", region="xmax", impedance=3 * AIR)
    times, p, _ = record(problem, 2.45 / SPEED, backend="interpreter")
    assert_allclose(p, wave(times, 0.25) + wave(times, 1.75) / 2, atol=0.01)


@pytest.mark.slow
def test_injected_fluid_radiates_its_energy_through_the_ends():
    problem = duct().with_material(where="abs(x - 0.5) < 0.01", injection=f"{pulse(WIDTH)}/0.02")
    simulation = start(problem.with_probe("out", "outflow"), backend="interpreter")
    times, p, _, outflow = simulation.advance(int(6e-3 / simulation.time_step)).T
    assert_allclose(p / AIR, wave(times, 0.25) / 2, atol=5e-3)
    exact = AIR / 4 * WIDTH * np.sqrt(np.pi / 2)
    assert outflow.sum() * simulation.time_step == approx(exact, rel=0.01)
