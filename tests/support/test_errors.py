import pytest

from dscgen.support.errors import unknown_name


@pytest.mark.parametrize(
    ("typed", "valid", "meant"),
    [
        ("conductivty", ["power", "conductivity"], "conductivity"),
        ("temperature", ["heat_flux", "T"], "T"),
        ("cond", ["power", "conductivity"], "conductivity"),
    ],
)
def test_a_slip_gets_the_name_that_was_meant(typed, valid, meant):
    assert f"Did you mean {meant!r}?" in unknown_name("key", typed, valid)


@pytest.mark.parametrize(
    ("typed", "other"), [("dirichlet", "adiabatic"), ("density", "conductivity"), ("dt", "end")]
)
def test_another_word_gets_no_misleading_guess(typed, other):
    assert unknown_name("key", typed, [other]) == f"unknown key {typed!r}. Valid names: {other}."
