import json

import pytest
import sympy
from small_spec import small_spec

from dscgen.cli.main import main
from dscgen.derivation.display.derivation import derive
from dscgen.derivation.display.labels import latex_label
from dscgen.support.errors import InputError


def test_the_command_shows_scattering_and_names_the_form_that_runs(capsys):
    assert main(["derive", "heat_hein", "--dimension", "2"]) == 0
    text = capsys.readouterr().out
    assert "scattering form. Runs use the total form by default." in text
    assert "  b(0) = T.n - a(0)\n" in text
    for title in ("Connection C:", "Wall convection:", "Start:", "Newton", "Where:"):
        assert title in text
    assert len(text) < 5000


def test_the_command_gives_latex_and_json(capsys):
    assert main(["derive", "tlm_shunt", "--latex", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["C"] == {"a(1)": "b(0)'[old]"}
    assert r"{a}_{1} &= {{b}_{0}^{\prime}[k{-}1]}" in data["latex"]
    assert derive("tlm_shunt")._repr_latex_() == f"$${data['latex']}$$"


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("tau", r"\tau"),
        ("T.p(3)[old-1]", "{{T}_{3}^{p}[k{-}2]}"),
        ("W[0,2]'", r"{{W}_{0,2}^{\prime}}"),
        ("heat_capacity", r"\mathrm{heat\_capacity}"),
        ("50%", r"\mathrm{50\%}"),
    ],
)
def test_labels_are_typeset(label, latex):
    assert latex_label(label) == latex


def test_a_nonlinear_map_with_history_is_shown_as_written(tmp_path):
    spec = small_spec(tmp_path, node="Eq(T.n[new], k * sin(T.n[old - 1]) + T.p(faces[2])[new])")
    k, past, port = map(sympy.Symbol, ("k", "T.n[old-1]", "T.p(2)"))
    assert derive(spec, 2, "total").R["T.n"] == k * sympy.sin(past) + port


def test_newtons_fixed_point_solves_the_equation(tmp_path):
    maps = derive(small_spec(tmp_path, node="Eq(T.n[new] ** 3 + T.n[new], k)"), 2, "total")
    root = maps.R["T.n"]
    step = sympy.cancel(root - maps.definitions[root])
    assert sympy.cancel(step - (root**3 + root - sympy.Symbol("k")) / (3 * root**2 + 1)) == 0


def test_equal_names_stay_distinct_symbols(tmp_path):
    maps = derive(small_spec(tmp_path, 's.parameter("tau")'), 2, "total")
    assert {"tau", "tau_"} <= set(map(str, maps.R["T.n"].free_symbols))


def test_explicit_maps_and_wrong_requests():
    maps = derive("tlm_shunt")
    a = sympy.symbols("a(0) a(1) a(2) a(3)")
    assert sympy.expand(maps.R.explicit()["b(0)"] - sum(a) / 2 + a[0]) == 0
    with pytest.raises(KeyError, match="unknown value"):
        maps.R["b(4)"]
    with pytest.raises(InputError, match="Did you mean 'incident'"):
        maps.subs(incidnt=0)
    with pytest.raises(InputError, match=r"has no matrix.*incident"):
        maps.walls["matched"].matrix()
    with pytest.raises(InputError, match="dimension must be 2 or 3"):
        derive("heat", 1)
