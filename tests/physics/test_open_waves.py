"""Maxwell's equations with sources and absorbing walls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from physics.wave_tools import (
    EPS0,
    LIGHT,
    Z0,
    pulse,
    pulse_spectrum,
    record,
    skewed,
    spectrum,
    start,
)
from pytest import approx

from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.solvers.frequency import solve_frequency
from dscgen.support.errors import InputError

FREQUENCIES = np.linspace(0.5e9, 3e9, 6)
OMEGA = 2 * np.pi * FREQUENCIES
WIDTH = 1e-10
FRONT, PROBE = 0.02, 0.01


def line(scheme="maxwell", count=200, length=0.1):
    """A plane wave's path along x between matched ends, on sheared and graded cells."""
    side = length / count

    def move(x, y, z):
        return x + 4e-4 * np.sin(np.pi * x / PROBE), y + 0.3 * z + 0.2 * x, z

    mesh = box_mesh([count, 1, 1], [length, side, side], move)
    mesh = mesh.with_periodic("ymin", "ymax").with_periodic("zmin", "zmax")
    problem = Problem(scheme, mesh).with_boundary("matched")
    return problem.with_probe("E", "E.z", at=[PROBE, 0.2 * PROBE + side / 2, side / 2])


def fed(problem, waveform):
    return problem.with_boundary("matched", region="xmin", incident=[0, 0, waveform])


def response(problem, end=6e-9):
    times, signal = record(fed(problem, pulse(WIDTH)), end)
    return spectrum(times, signal, FREQUENCIES) / pulse_spectrum(WIDTH, FREQUENCIES)


def reflection(at_probe):
    k = OMEGA / LIGHT
    return (at_probe - np.exp(-1j * k * PROBE)) * np.exp(1j * k * (2 * FRONT - PROBE))


@pytest.fixture(scope="module")
def slab():
    return line().with_material(where=f"x > {FRONT} and x < {FRONT + 0.02}", eps_r=4, sigma=0.2)


@pytest.fixture(scope="module")
def slab_response(slab):
    return response(slab)


@pytest.mark.slow
def test_reflection_from_a_lossy_slab(slab_response):
    index = np.sqrt(4 - 0.2j / (OMEGA * EPS0))
    face, there_and_back = (1 - index) / (1 + index), np.exp(-2j * OMEGA / LIGHT * index * 0.02)
    exact = face * (1 - there_and_back) / (1 - face**2 * there_and_back)
    assert_allclose(reflection(slab_response), exact, rtol=0.01)


@pytest.mark.slow
def test_the_frequency_domain_is_the_transformed_time_domain(slab, slab_response):
    state = solve_frequency(fed(slab, 1), FREQUENCIES[3])
    assert state.probe_row()[1] == approx(slab_response[3], rel=1e-5)


@pytest.mark.slow
def test_reflection_from_a_debye_half_space():
    problem = line("debye", 1000, 0.5).with_material(relaxation_time=1e-10)
    problem = problem.with_material(where=f"x > {FRONT}", eps_r=3, delta_eps=12)
    index = np.sqrt(3 + 12 / (1 + 1j * OMEGA * 1e-10))
    assert_allclose(reflection(response(problem)), (1 - index) / (1 + index), rtol=0.01)


def test_a_matched_wall_takes_the_impedance_of_its_medium():
    problem = fed(line(count=50).with_material(eps_r=4.5, mu_r=2), pulse(4 * WIDTH))
    times, signal = record(problem, 7e-9)
    assert_allclose(
        signal, np.exp(-(((times - 3 * PROBE / LIGHT) / WIDTH / 4 - 5) ** 2)), atol=3e-3
    )


@pytest.mark.slow
def test_a_current_sheet_radiates_to_both_sides():
    density = [0, 0, f"{pulse(2 * WIDTH)} / 0.004"]
    mesh = box_mesh([20, 1, 1], [0.04, 0.003, 0.002], lambda x, y, z: (x, y + 0.4 * z + x / 5, z))
    problem = (
        Problem("maxwell", mesh.with_periodic("ymin", "ymax").with_periodic("zmin", "zmax"))
        .with_boundary("matched")
        .with_material(where="abs(x - 0.02) < 0.002", current_density=density)
        .with_probe("E", "E.z", where="abs(x - 0.035) < 1e-4")
        .with_probe("H", "H.y", where="abs(x - 0.005) < 1e-4")
    )
    times, E, H = record(problem, 2e-9)
    half = np.exp(-(((times - 0.015 / LIGHT) / WIDTH / 2 - 5) ** 2)) / 2
    assert_allclose([E / Z0, H], [-half, -half], atol=1e-3)


@pytest.mark.slow
def test_a_waveguide_carries_the_te10_mode_that_is_fed():
    width, height, length, frequency = 0.08, 0.04, 0.12, 2.6e9
    beta = np.sqrt((2 * np.pi * frequency / LIGHT) ** 2 - (np.pi / width) ** 2)
    impedance = Z0 * 2 * np.pi * frequency / LIGHT / beta
    mesh = skewed([24, 16, 8], [length, width, height])
    profile = f"sin(pi*y/{width})"
    problem = (
        Problem("maxwell", mesh)
        .with_boundary("matched", region="xmax", impedance=impedance)
        .with_boundary("matched", region="xmin", impedance=impedance, incident=[0, 0, profile])
        .with_probe("out", "outflow", region="xmax")
        .with_probe("in", "outflow", region="xmin")
    )
    state = solve_frequency(problem, frequency)
    x, y, _ = mesh.centres().T
    exact = np.outer(np.sin(np.pi * y / width) * np.exp(-1j * beta * x), [0, 0, 1])
    assert_allclose(state.field("E"), exact, atol=0.03)
    assert_allclose(state.probe_row()[1:], np.array([1, -1]) / (4 * impedance), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "medium"),
    [
        ("maxwell", {"sigma": 0.05, "sigma_m": 4000}),
        ("debye", {"delta_eps": 3, "relaxation_time": 2e-10}),
    ],
)
def test_the_energy_that_flows_in_is_lost_in_the_medium(scheme, medium):
    problem = line(scheme, 40, 0.04).with_material(**medium)
    problem = problem.with_probe("loss", "loss").with_probe("outflow", "outflow")
    simulation = start(fed(problem, pulse(WIDTH)))
    *_, loss, outflow = simulation.advance(int(8e-9 / simulation.time_step)).sum(axis=0)
    assert 0.04 * loss == approx(-2 * outflow, rel=1e-6)


@pytest.mark.slow
def test_a_complex_medium_absorbs_what_flows_in():
    problem = line(count=20, length=0.02).with_material(eps_r="4 - 0.8j", mu_r="2 - 0.3j")
    problem = fed(problem, 1).with_probe("loss", "loss").with_probe("outflow", "outflow")
    state = solve_frequency(problem, 1e9)
    _, at_probe, loss, outflow = state.probe_row()
    k = 2e9 * np.pi / LIGHT * np.sqrt((4 - 0.8j) * (2 - 0.3j))
    assert at_probe == approx(np.exp(-1j * k * PROBE), rel=0.01)
    shortfall = np.cos(np.pi * 1e9 * state.time_step) ** 2
    assert 0.02 * loss == approx(-2 * outflow * shortfall, rel=1e-6)


@pytest.mark.slow
def test_a_wall_of_complex_impedance():
    problem = fed(line(count=20, length=FRONT), 1)
    problem = problem.with_boundary("surface_impedance", region="xmax", impedance="100 + 100j")
    at_probe = solve_frequency(problem, FREQUENCIES[2]).probe_row()[1]
    exact = (100 + 100j - Z0) / (100 + 100j + Z0)
    assert reflection(at_probe)[2] == approx(exact, rel=0.01)


def test_tan_delta_needs_its_frequency():
    with pytest.raises(InputError, match="tan_delta needs tan_delta_frequency"):
        start(line(count=20).with_material(tan_delta=0.1), backend="interpreter")
