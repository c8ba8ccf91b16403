"""The warnings that a spec declares about a case's values."""

import warnings

import pytest
import sympy

from dscgen import Problem, box_mesh
from dscgen.problem.value_warnings import warn_of_values
from dscgen.spec import old, scheme
from dscgen.support.errors import SpecError


@scheme(extends="heat_hein")
def wary(s):
    T, capacity = s["T"], s["heat_capacity"]
    s.warn(sympy.im(capacity) > 0, "gain")
    s.warn(T.n[old] > 500, "mostly hot", share=0.5)
    s.warn(
        lambda frequency: frequency * capacity * s.cell.volume > 10,
        "coarse by {:.3g}",
        value=lambda frequency: frequency * capacity * s.cell.volume,
    )
    s.warn(lambda face, value: value < T.p(face)[old], "chilled", on="temperature")


def given(problem, frequency=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_values(problem, frequency)
    return [str(warning.message) for warning in caught]


@pytest.fixture
def bar():
    return Problem(wary, box_mesh([4, 1], [2, 1])).with_material(conductivity=1, heat_capacity=1)


def test_sound_values_pass(bar):
    assert given(bar.with_material(heat_capacity="1 - 1j"), 1.0) == []


def test_a_warning_names_its_value_and_place_once(bar):
    problem = bar.with_material(where="x > 1", heat_capacity="8*x + T")
    assert given(problem) == []
    assert given(problem, 3.0) == [
        "coarse by 15. This holds for 2 of the 4 cells, such as that at (1.25, 0.5)."
    ]
    assert given(problem, 3.0) == []


def test_imaginary_parts_are_seen(bar):
    assert given(bar.with_material(heat_capacity="1 + 1j"))[0].startswith("gain")


def test_a_share_of_the_cells_is_forgiven(bar):
    assert given(bar.with_initial(T="600 * (x > 1)")) == []
    assert len(given(bar.with_initial(T="600 * (x > 0.5)"))) == 1


def test_a_wall_is_tested_with_its_arguments_and_the_start_at_its_faces(bar):
    problem = bar.with_initial(T="x").with_boundary("temperature", value="1.9 + t")
    (message,) = given(problem)
    assert "1 of the 10 faces of kind 'temperature', such as that at (2, 0.5)" in message


def test_an_unknown_argument_is_refused():
    @scheme(extends="heat_hein")
    def careless(s):
        s.warn(lambda face, valeu: valeu < 0, "cold", on="temperature")

    with pytest.raises(SpecError, match="Did you mean 'value'"):
        careless.declarations(2)
