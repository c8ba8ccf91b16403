"""A scheme with the imaginary unit in its equations is solved as complex, or refused."""

import pytest
import sympy

import dscgen
from dscgen.spec import new, scheme


@scheme(extends="heat_hein", dimensions=2)
def rotating(s):
    s.deflect("energy", (2 + 3 * sympy.I) * s.cell.volume * s["T"].n[new])


def problem():
    plate = dscgen.Problem(rotating, dscgen.box_mesh([3, 2], [1, 1]))
    return plate.with_material(conductivity=1, heat_capacity=1, power=1)


@pytest.mark.parametrize("solver", [dscgen.solve_steady, dscgen.ImplicitSimulation])
def test_solvers_for_real_fields_refuse_it(solver):
    with pytest.raises(dscgen.InputError, match="equations of 'rotating' are complex"):
        solver(problem())


def test_its_amplitude_at_one_frequency_keeps_the_imaginary_part():
    found = dscgen.solve_frequency(problem(), 0.1, step=1e-6, backend="interpreter").field("T")
    assert found == pytest.approx(1 / (2 + 3j + 0.2j * float(sympy.pi)), rel=1e-5)
