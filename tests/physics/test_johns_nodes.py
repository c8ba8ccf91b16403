"""Transmission-line nodes on squares and cubes, against their dispersion relations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from physics.wave_tools import LIGHT, Z0, pulse, record, ringing, start
from pytest import approx

from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.support.errors import InputError


def periodic(cells):
    mesh = box_mesh(cells, [float(count) for count in cells])
    for axis in "xyz"[: len(cells)]:
        mesh = mesh.with_periodic(f"{axis}min", f"{axis}max")
    return mesh


def test_maxwell_on_vacuum_cubes_is_johns_node():
    mesh = box_mesh([4, 3, 2], [4.0, 3.0, 2.0])
    E, H = np.random.default_rng(0).normal(size=(2, 3, mesh.n_cells))
    fields = []
    for scheme in ("maxwell", "tlm_scn"):
        problem = Problem(scheme, mesh).with_initial(E=list(E), H=list(H / Z0))
        problem = problem.with_boundary("matched", region="xmax")
        simulation = start(
            problem.with_boundary("magnetic_wall", region="ymin"), None, "interpreter"
        )
        assert simulation.time_step == approx(1 / (2 * LIGHT), rel=1e-12, abs=0)
        simulation.advance(20)
        fields.append([simulation.field("E"), Z0 * simulation.field("H")])
    assert np.abs(fields).max() > 0.5
    assert_allclose(*fields, atol=1e-12)


@pytest.mark.parametrize("scheme", ["maxwell", "tlm_scn"])
def test_dispersion_of_the_condensed_node(scheme):
    k = 2 * np.pi / np.array([5, 7, 8])
    wave = "cos({}*x + {}*y + {}*z)".format(*k)
    problem = Problem(scheme, periodic([5, 7, 8])).with_initial(E=[0, wave, f"-{wave}"])
    cx, cy, cz = np.cos(k)
    exact = np.arccos(np.sqrt(1 + cx * cy + cy * cz + cz * cx) / 2) * LIGHT / np.pi
    problem = problem.with_probe("E", "E.y", at=[0.5] * 3)
    assert ringing(problem, exact, 30, backend="interpreter")[0] == approx(exact, rel=1e-6)


def plane_wave(scheme):
    problem = Problem(scheme, periodic([24, 16])).with_material(speed=1)
    return problem.with_initial(U="cos(pi*x/12 + pi*y/8)").with_probe("U", "U", at=[0.5, 0.5])


def shunt_frequency(eps_r):
    """From eps_r sin^2(omega tau / 2) = (sin^2(kx h / 2) + sin^2(ky h / 2)) / 2."""
    sines = np.sin([np.pi / 24, np.pi / 16])
    return np.arcsin(np.sqrt(sines @ sines / (2 * eps_r))) * np.sqrt(2) / np.pi


def test_dispersion_of_the_shunt_node():
    exact = shunt_frequency(1)
    frequency, _ = ringing(plane_wave("tlm_shunt"), exact, backend="interpreter")
    assert frequency == approx(exact, rel=1e-6)


def test_a_stub_slows_the_wave_and_a_loss_stub_damps_it():
    problem = plane_wave("tlm_stub").with_material(eps_r=4, damping=0.002)
    frequency, decay = ringing(problem, shunt_frequency(4))
    assert frequency == approx(shunt_frequency(4), rel=2e-6)
    assert frequency == approx(np.hypot(1 / 24, 1 / 16) / 2, rel=5e-3)
    assert decay == approx(0.002 / (2 * 4), rel=1e-3)


@pytest.mark.parametrize(("scheme", "medium"), [("tlm_shunt", {}), ("tlm_stub", {"eps_r": 4})])
def test_matched_walls_feed_and_absorb(scheme, medium):
    problem = (
        Problem(scheme, box_mesh([10, 1], [10.0, 1.0]))
        .with_material(speed=1, **medium)
        .with_boundary("magnetic_wall")
        .with_boundary("matched", region="xmax")
        .with_boundary("matched", region="xmin", incident=pulse(25))
        .with_probe("U", "U", at=[4.5, 0.5])
    )
    times, signal = record(problem, 300, backend="interpreter")
    delay = 4.5 * np.sqrt(medium.get("eps_r", 1))
    assert_allclose(signal, np.exp(-(((times - delay) / 25 - 5) ** 2)), atol=3e-3)


@pytest.mark.parametrize(("scheme", "size"), [("tlm_shunt", [1, 2]), ("tlm_scn", [1, 1, 2])])
def test_other_cells_are_refused(scheme, size):
    with pytest.raises(InputError, match=r"needs (square|cubes)"):
        start(Problem(scheme, box_mesh([2] * len(size), size)), backend="interpreter")
