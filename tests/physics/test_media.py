"""Plane waves on slabs of dispersive media, on sheets and on metal, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from physics.wave_tools import LIGHT, MU0, Z0, pulse, pulse_spectrum, record, spectrum, warnings_of
from pytest import approx

import dscgen

SIZE, COUNT, WIDTH = 2.5e-4, 80, 4e-11
PULSE = pulse(WIDTH)
THICKNESS = SIZE * COUNT
FREQUENCIES = np.array([1e9, 3e9, 5e9, 7e9])
OMEGA = 2 * np.pi * FREQUENCIES


def line(scheme="maxwell", incident=PULSE, is_open=True):
    """A column of cells along x, with a wave fed in at its first end."""
    mesh = dscgen.box_mesh([COUNT, 1, 1], [THICKNESS, SIZE, SIZE])
    problem = dscgen.Problem(
        scheme, mesh.with_periodic("ymin", "ymax").with_periodic("zmin", "zmax")
    )
    if is_open:
        problem = problem.with_boundary("matched", region="xmax", impedance=Z0)
    return problem.with_boundary("matched", region="xmin", impedance=Z0, incident=[0, incident, 0])


def transmitted(problem, end=2e-8):
    problem = problem.with_probe("out", "E_tangential", region="xmax")
    simulation = dscgen.Simulation(problem, step := 0.45 * SIZE / LIGHT, threads=1)
    times, _, *fields = simulation.advance(int(end / step), outputs=()).T
    incident = pulse_spectrum(WIDTH, FREQUENCIES)
    return [spectrum(times + step / 2, field, FREQUENCIES) / incident for field in fields]


def through_slab(eps, mu=1):
    index = np.sqrt(eps * mu + 0j)
    phase, z = OMEGA * THICKNESS / LIGHT * index, mu / index
    return 1 / (np.cos(phase) + 0.5j * (z + 1 / z) * np.sin(phase))


def resonance(strength, hertz, damping):
    w0 = 2 * np.pi * hertz
    return strength * w0**2 / (w0**2 - OMEGA**2 + 1j * OMEGA * damping)


DRUDE = {"plasma_frequency": 3e9, "collision_rate": 4e9}
OF_DRUDE = -((2 * np.pi * 3e9) ** 2) / (OMEGA**2 - 4e9j * OMEGA)
LORENTZ = {
    f"resonance_{name}{suffix}": value
    for suffix, values in (("", (1.5, 4e9, 5e9)), ("_3", (0.5, 9e9, 3e9)))
    for name, value in zip(("strength", "frequency", "damping"), values, strict=True)
}
OF_LORENTZ = resonance(1.5, 4e9, 5e9) + resonance(0.5, 9e9, 3e9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "values", "added"),
    [
        ("drude", DRUDE, OF_DRUDE),
        (["maxwell_mimetic", "drude", "lorentz"], DRUDE | LORENTZ, OF_DRUDE + OF_LORENTZ),
    ],
)
def test_poles_give_their_permittivity(scheme, values, added):
    found, _ = transmitted(line(scheme).with_material(eps_r=2, **values))
    assert_allclose(found, through_slab(2 + added), atol=2e-3)


@pytest.mark.slow
def test_a_ferrite_turns_the_polarisation_as_faraday_found():
    bias, saturation, damping, ratio = 6e4, 8e4, 0.1, 1.76085963e11 * MU0
    problem = line("ferrite").with_material(
        bias_field=[bias, 0, 0], saturation_magnetization=saturation, gilbert_damping=damping
    )
    y, z = transmitted(problem)
    for sense in (1, -1):  # +1 turns with the electrons' precession, and so resonates
        mu = 1 + ratio * saturation / (ratio * bias + 1j * damping * OMEGA - sense * OMEGA)
        assert_allclose(y + sense * 1j * z, through_slab(1, mu), atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "values"),
    [
        (["drude", "lorentz"], DRUDE | LORENTZ),
        (
            "ferrite",
            {"bias_field": [6e4, 0, 3e4], "saturation_magnetization": 8e4, "gilbert_damping": 0.1},
        ),
    ],
)
def test_the_loss_of_a_medium_is_the_power_that_stays_in_it(scheme, values):
    problem = (
        line(scheme)
        .with_material(**values)
        .with_probe("loss", "loss", reduce="integral", where=True)
    )
    problem = problem.with_probe("out", "outflow", reduce="integral", region=["xmin", "xmax"])
    _, loss, outflow = record(problem, 1e-8, step=0.45 * SIZE / LIGHT)
    assert loss.sum() == approx(-outflow.sum(), rel=1e-3) and loss.sum() > 0


@pytest.mark.slow
def test_a_resistive_sheet_passes_its_share():
    problem = line().with_interface("sheet", where=f"x == {THICKNESS / 2}", resistance=100)
    found, _ = transmitted(problem, 2e-9)
    assert_allclose(found, 200 / (200 + Z0) * through_slab(1), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("frequency", [1e8, 1e9, 1e10, 5e10])
def test_copper_takes_its_skin_loss_at_every_frequency(frequency):
    problem = line(incident=1, is_open=False)
    problem = problem.with_boundary("conductor", region="xmax", conductivity=5.8e7)
    for name in ("xmin", "xmax"):
        problem = problem.with_probe(name, "outflow", region=name)
    found = dscgen.solve_frequency(problem, frequency).probes
    exact = 4 * np.sqrt(np.pi * frequency * MU0 / 5.8e7) / Z0 / (2 * Z0)
    assert found["xmax"].real == approx(exact, rel=0.02)
    assert found["xmin"].real == approx(-found["xmax"].real, rel=0.005)


@pytest.mark.parametrize(
    ("values", "frequency", "complaint"),
    [
        ({"eps_r": "4 + 0.2j"}, 1e9, "gain"),
        ({"sigma": 5.8e7}, None, "far below the cell"),
        ({"sigma": 1e5}, 1e10, "below half the cell"),
        ({"eps_r": "4 - 0.2j", "sigma": 1e5}, 1e6, None),
    ],
)
def test_doubtful_materials_are_warned_of(values, frequency, complaint):
    found = warnings_of(line(incident=1).with_material(**values), frequency)
    assert [complaint in each for each in found] == [True] * bool(complaint)


@pytest.mark.parametrize(
    ("kind", "where", "cells"),
    [
        ("sheet", "z == 1 and abs(y - 12) < 2", 4),
        ("sheet", "z == 1 and y < 3", 6),
        ("sheet", "z == 1 and abs(y - 12) < 5", None),
        ("sheet", "z == 1", None),
        ("mirror", "z == 2 and y > 2", 4),
        ("mirror", "z == 2", None),
    ],
)
def test_a_strip_of_few_cells_is_warned_of(kind, where, cells):
    mesh = dscgen.box_mesh([2, 24, 2], [2, 24, 2]).with_periodic("xmin", "xmax")
    problem = dscgen.Problem("maxwell", mesh)
    if kind == "sheet":
        problem = problem.with_interface("electric_wall", where=where)
    else:
        problem = problem.with_boundary("magnetic_wall", where=where)
    found = warnings_of(problem.check())
    assert [f"only {cells} cells wide" in each for each in found] == [True] * bool(cells)


@pytest.mark.slow
def test_the_skin_loss_warms_the_metal_behind_the_wall(tmp_path):
    (case := tmp_path / "case.toml").write_text("""
        mesh = { cells = [10, 1, 1], size = [0.01, 0.001, 0.001] }
        time = { end = 1 }
        [part.field]
        scheme = "maxwell"
        where = "x < 0.005"
        time = { frequency = 1e10 }
        boundary = [
            { region = ["ymin", "ymax"], kind = "magnetic_wall" },
            { region = "xmin", kind = "matched", incident = [0, 0, 1e5] },
            { region = "removed", kind = "surface_impedance", impedance = 0.02609 },
        ]
        [part.copper]
        scheme = "heat"
        where = "x > 0.005"
        material = [{ conductivity = 400, heat_capacity = 3.4e6 }]
        boundary = [{ region = "removed", kind = "flux", value = "field.outflow" }]
        probe = [{ name = "mean", field = "T", where = true }]
    """)
    result = dscgen.run_case(case, tmp_path / "out", backend="interpreter")
    flux = 4 * 0.02609 / Z0 * 1e10 / (2 * Z0)
    assert result.last_row()["mean"] == approx(flux / (3.4e6 * 0.005), rel=0.01)
