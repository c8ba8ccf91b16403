"""The symmetry check has no scale, accepts what is even-handed, and names the symbol at fault."""

from pathlib import Path

import pytest
from small_spec import small_spec

from dscgen.derivation.maps.symmetry import check_port_symmetry
from dscgen.derivation.model.fluxes import flux_fields
from dscgen.derivation.model.lower import lower
from dscgen.spec import load_scheme
from dscgen.support.errors import SpecError

SPECS = Path(__file__).parents[1] / "specs"
OURS, THEIRS = "T.n[old]", "b.of(T.n[old])"


def test_a_radiation_constant_hides_no_slip():
    with pytest.raises(SpecError, match="called first, through emissivity\\."):
        check_port_symmetry(lower(load_scheme(SPECS / "gap.py"), 2))


@pytest.mark.parametrize(
    ("flow", "culprit"),
    [
        ("1e-40 * k", "k"),
        (f"1e-25 * {OURS}", r"T.n\[old\]"),
        (f"({OURS} + {THEIRS}) / cell.volume", "cell.volume"),
        (f"Piecewise((1e-9, {OURS} > 1811), (0, True))", r"T.n\[old\]"),
        ("exp(-50000 / k)", "k"),
        ("T.p(a)[new] ** 3 * k / 10**20", "k"),
    ],
)
def test_the_symbol_at_fault_is_named(tmp_path, flow, culprit):
    with pytest.raises(SpecError, match=f"called first, through {culprit}\\."):
        check_port_symmetry(lower(small_spec(tmp_path, flow=flow), 2))


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    "flow",
    [
        f"2 * Max({OURS} - {THEIRS}, 0) - ({OURS} - {THEIRS})",
        f"tanh(({OURS} - {THEIRS}) / a.area) * ({OURS} - {THEIRS})",
        f"0.3 * {OURS} + (0.1 + 0.2) * {THEIRS}",
        f"Piecewise(({OURS}, a.normal[1] > 0), ({THEIRS}, True)) * a.centre[0]",
        f"T.p(a)[new] ** 3 * sqrt(k) * sqrt(b.of(k)) * cos({OURS} - {THEIRS})",
    ],
)
def test_even_handed_equations_pass(tmp_path, flow, dimension):
    check_port_symmetry(lower(small_spec(tmp_path, flow=flow), dimension))


def test_equations_with_several_roots_pass():
    check_port_symmetry(lower(load_scheme(SPECS / "porous.py"), 2))


def test_a_port_that_holds_a_flux_is_recognised():
    assert flux_fields(load_scheme(SPECS / "burgers.py"), 2) == {"u"}
    assert not flux_fields(load_scheme(SPECS / "gap.py"), 2)
