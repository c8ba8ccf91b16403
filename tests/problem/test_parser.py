import math

import pytest
import sympy

from dscgen.problem.values.parser import parse
from dscgen.problem.values.symbolic import to_sympy
from dscgen.support.errors import InputError

MEANINGS = {
    "1 + 2*x^2": 19,
    "-x^2": -9,
    "2^x^2": 512,
    "x**-1": 1 / 3,
    "10 - x - 2": 5,
    "12/x/2*5": 10,
    "1/2": 0.5,
    " 1e-3 *\n x": 3e-3,
    "sin(pi*x/6) + ln(e)": 2,
    "log10(100*x/3)": 2,
    "atan2(x, -x)": 0.75 * math.pi,
    "erf(x/3) + erfc(x/3)": 1,
    "min(x, 5, 4) + max(x, 7)": 10,
    "clip(x, 0, 2) + hypot(x, 4)": 7,
    "-x % 2 + mod(x, 2.5)": 1.5,
    "floor(x/2) + ceil(x/2)": 3,
    "sign(-x) + sign(x - 3) + 10*step(x - 3)": 9,
    "5*(1 < x <= 3)": 5,
    "(x > 1) + (x > 2)": 2,
    "x < 1 or not x == 4 and x != 2": 1,
    "where(x > 5, 1, 2) + (10 if x else 20)": 12,
    "where(x > 1 and x < 2, 1, x)": 3,
    "abs(x + 4j) + imag(x*j)": 8,
    "exp(j*pi*x/6)": 1j,
    "2 \u00d7 x \u2212 1": 5,
}


@pytest.mark.parametrize(("text", "expected"), MEANINGS.items())
def test_numpy_and_sympy_agree_with_arithmetic(text, expected):
    formula = parse(text, ["x"])
    assert formula.evaluate({"x": 3.0}) == pytest.approx(expected)
    assert complex(to_sympy(formula).subs(sympy.Symbol("x"), 3)) == pytest.approx(expected)


def test_a_long_series_is_not_deep():
    text = " + ".join(f"x/{k * (k + 1)}" for k in range(1, 400))
    assert parse(text, ["x"]).evaluate({"x": 1.0}) == pytest.approx(1 - 1 / 400)


def test_huge_powers_overflow_at_once():
    assert parse("9^9^9^9").evaluate() == math.inf


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sinn(x)", "Did you mean 'sin'"),
        ("X + 1", "Did you mean 'x'"),
        ("2x", "products with \\*"),
        ("x(1 + x)", "not a function"),
        ("sin", "is a function"),
        ("sin(x, x)", "takes 1 argument, not 2"),
        ("(x", "Match the brackets"),
        ("x = 1", "equality with =="),
        ("1,5", "Write 1.5"),
        ("", "empty"),
        ("x # + 1", "no meaning"),
        ("1e999", "too large"),
        ("9" * 400, "too large"),
        ("x < 1j", "real numbers"),
        ("x.real", "unknown name"),
        ("x[0]", "not mathematics"),
        ("x < 1 & x > 0", "not mathematics"),
        ("lambda: 1", "cannot read"),
        ("'text'", "not mathematics"),
        ("(1).__class__", "not mathematics"),
        ("x+" * 6000 + "x", "10,000 characters"),
        ("x+" * 4900 + "x", "too large"),
        ("-" * 9000 + "x", "too large"),
        ("(" * 1000 + "x" + ")" * 1000, "too large"),
        ("mod(" * 30 + "x" + ", 2)" * 30, "too large"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, ["x"])


def test_nothing_is_run(tmp_path):
    with pytest.raises(InputError):
        parse(f"open({str(tmp_path / 'made')!r}, 'w')")
    assert not list(tmp_path.iterdir())
