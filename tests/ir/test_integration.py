"""Integrals of terms against adaptive quadrature, and tables with jumps."""

import numpy as np
import pytest
import sympy
from scipy.integrate import quad
from sympy import Abs, Max, Min, Piecewise, cosh, exp, sqrt, tanh

from dscgen.derivation.model.convert import Converter
from dscgen.ir.calculus import derivative
from dscgen.ir.evaluate import evaluate
from dscgen.ir.integration import integral
from dscgen.ir.lookup import Table
from dscgen.ir.tables import Interpolated
from dscgen.ir.terms import call, leaf
from dscgen.ir.variables import Role, Var
from dscgen.runtime.cpu.pointwise import compiled

T, m, w = sympy.symbols("T m w")
OLD, NEW = Var(Role.NODE, "T", delay=1), Var(Role.NODE, "T")
VALUES = {Var(Role.PARAMETER, "m"): 3.0, Var(Role.PARAMETER, "w"): 0.02}
convert = Converter(2, lambda s: leaf(OLD if s == T else Var(Role.PARAMETER, s.name)))
u = (T - m) / w
PEAK = Interpolated(T, 2.98, 3.0, 3.02, 3.02, 1.0, 500.0, 1.0, 4.0)

EXACT = [
    m + w * T**7,
    PEAK,
    Interpolated(u, -1.0, 0.0, 1.0, 1.0, 500.0, 2.0),
    1 + 500 * exp(-(u**2)),
    m * exp(-((T - m) ** 2) / (2 * w**2)),
    500 / (1 + u**2),
    1 / cosh(u) ** 2,
    1 - tanh(u) ** 2,
    tanh(u),
    1 / (1 + exp(-u)),
    exp(u) / (1 + exp(u)) ** 2,
    Piecewise((500 * T, (m < T) & (m + w > T)), (1, True)),
    Piecewise((500, Abs(u) < 1), (T**2, True)),
    Piecewise((PEAK, m > 1), (sqrt(-T), True)),
    Max(0, 1 - Abs(u)) * T,
    Min(T, m, 2 * T - 3.1),
]
NEARLY = [(PEAK * (1 + T / 1000), 1e-3), (sqrt(1 + T**3), 1e-8), (T * exp(-(u**2)) / 100 + 1, 1e-3)]


@pytest.mark.parametrize(("law", "tolerance"), [(law, 1e-9) for law in EXACT] + NEARLY, ids=str)
def test_an_integral_catches_a_narrow_peak(law, tolerance):
    term = convert(law)
    found = integral(term, OLD, leaf(OLD), leaf(NEW))

    def value(x):
        return float(evaluate([term], VALUES | {OLD: x})[0])

    for a, b in [(1.0, 4.7), (4.0, 2.99), (2.995, 3.011), (3.5, 3.5)]:
        exact = quad(value, a, b, points=[2.98, 3, 3.02, 3.05], limit=200, epsabs=1e-12)[0]
        result, slope = evaluate([found, derivative(found, NEW)], VALUES | {OLD: a, NEW: b})
        assert result == pytest.approx(exact, rel=tolerance, abs=1e-11)
        if law in EXACT:
            assert slope == pytest.approx(value(b), rel=1e-8, abs=1e-9)


def test_a_constant_is_just_multiplied():
    a, b = leaf(OLD), leaf(NEW)
    assert integral(convert(m), OLD, a, b) == convert(m) * (b - a)


def test_a_table_jumps_to_its_later_row_in_numpy_and_in_c():
    term = call(Table((0, 0, 1, 1, 3, 3), (7, 1, 2, 5, 6, 9)), leaf(NEW))
    terms, x = [term, derivative(term, NEW)], np.array([-1, 0, 0.5, 1, 2, 3, 4])
    expected = [[7, 1, 1.5, 5, 5.5, 9, 9], [0, 1, 1, 0.5, 0.5, 0, 0]]
    assert np.array(evaluate(terms, {NEW: x})).tolist() == expected
    assert compiled(terms)(lambda _: x).tolist() == expected
