"""The warning of too few cells per wavelength."""

import numpy as np
import pytest
from physics.wave_tools import EPS0, LIGHT, MU0, warnings_of

from dscgen import Problem, box_mesh, solve_modes
from dscgen.support.errors import DscgenWarning

HERTZ = LIGHT / 0.2  # 20 cells of a line in vacuum
OMEGA = 2 * np.pi * HERTZ
BIAS = OMEGA / (1.76085963e11 * MU0)


def line(scheme="maxwell"):
    return Problem(scheme, box_mesh([20, 1, 1], [0.2, 0.01, 0.01]))


def counts(problem, frequency=HERTZ):
    found = [text for text in warnings_of(problem, frequency) if "per wavelength" in text]
    return [float(text.split()[4]) for text in found]


@pytest.mark.parametrize(
    ("scheme", "material", "square"),
    [
        ("maxwell", {"eps_r": 4, "mu_r": 4}, 16),
        ("maxwell", {"eps_r": "9 - 20j"}, 9 - 20j),
        ("maxwell_mimetic", {"sigma": 30 * OMEGA * EPS0}, 1 - 30j),
        ("debye", {"delta_eps": 70, "relaxation_time": 0.5 / OMEGA}, 1 + 70 / (1 + 0.5j)),
        ("drude", {"eps_r": 20, "plasma_frequency": 2 * HERTZ}, 16),
        ("lorentz", {"resonance_strength": 18, "resonance_frequency": 2 * HERTZ}, 25),
        ("ferrite", {"bias_field": [2 * BIAS, 0, 0], "saturation_magnetization": 15 * BIAS}, 16),
    ],
)
def test_the_count_is_that_in_the_medium(scheme, material, square):
    found = counts(line(scheme).with_material(**material))
    assert found == pytest.approx([20 / np.sqrt(square).real], abs=0.05)


def test_the_worst_cell_is_named():
    slabs = line().with_material(eps_r=16).with_material(where="x > 0.1", eps_r=100)
    assert counts(slabs) == [2]


def test_an_axis_that_is_one_cell_thick_does_not_count():
    assert counts(Problem("maxwell", box_mesh([20, 1, 1], [0.2, 1, 1]))) == []
    ring = box_mesh([20, 1, 1], [0.2, 1, 1]).with_periodic("ymin", "ymax")
    assert counts(Problem("maxwell", ring)) == []
    assert counts(Problem("maxwell", box_mesh([20, 10, 1], [0.2, 1, 1]))) == [2]


def test_the_cells_of_a_pml_do_not_count():
    for start, expected in ((0.16, []), (0.15, [2])):
        open_end = line().with_boundary("pml", region="xmax", layers=4)
        assert counts(open_end.with_material(where=f"x > {start}", eps_r=100)) == expected


def test_two_cells_before_an_absorbing_wall_do_not_count_unless_it_is_a_port():
    def ending(start):
        return line().with_material(where=f"x > {start}", eps_r=100)

    assert counts(ending(0.18).with_boundary("matched", region="xmax")) == []
    assert counts(ending(0.17).with_boundary("matched", region="xmax")) == [2]
    assert counts(ending(0.18).with_port(region="xmax")) == [2]


def test_modes_are_judged_by_the_highest():
    duct = Problem("acoustics", box_mesh([12, 1], [1, 0.1]))
    with pytest.warns(DscgenWarning, match="only 6.* cells per wavelength"):
        solve_modes(duct.with_material(density=1, sound_speed=1), 4)
