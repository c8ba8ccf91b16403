import pytest
import sympy
from small_spec import small_spec

from dscgen.derivation.model.convert import Converter
from dscgen.derivation.model.lower import lower
from dscgen.ir.evaluate import evaluate
from dscgen.ir.terms import leaf
from dscgen.ir.variables import Role, Var
from dscgen.spec import load_scheme

x, y = sympy.symbols("x y", real=True)
ONE_ARGUMENT = (
    "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp erf erfc Abs sign floor ceiling "
    "cot sec csc coth sech Heaviside"
)
EXPRESSIONS = [
    *(getattr(sympy, name)(x) for name in ONE_ARGUMENT.split()),
    *(y**power for power in (-3, sympy.Rational(5, 2), -0.5, sympy.Rational(1, 3), 17, x)),
    sympy.log(y) + sympy.acosh(y) * sympy.pi,
    sympy.atan2(x, y) / (1 + x * y) ** 2,
    sympy.Mod(x, y) + sympy.Max(x, y, 2) - sympy.Min(x, -y / 3),
    sympy.Piecewise((1, (x > 0) & (y <= 2)), (x, (x < -0.5) | sympy.Eq(y, 2.5)), (y, True)),
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_a_term_has_the_value_that_sympy_gives(expression):
    term = Converter(2, lambda symbol: leaf(Var(Role.PARAMETER, symbol.name)))(expression)
    for point in ({"x": 0.3, "y": 1.5}, {"x": -0.7, "y": 2.25}, {"x": -0.2, "y": 2.5}):
        expected = expression.subs({x: point["x"], y: point["y"]})
        (value,) = evaluate([term], lambda var, point=point: point[var.name])
        assert value == pytest.approx(float(expected), rel=1e-13)


def test_the_fingerprint_follows_the_meaning_and_not_the_spelling(tmp_path):
    terms = ["(T.n[old] + k) ** 2", "T.n[old] * (T.n[old] + 2 * k) + k * k", "T.n[old] ** 2 + k**2"]
    first, respelt, other = (lower(small_spec(tmp_path, term), 2).fingerprint for term in terms)
    assert first == respelt != other


def test_idle_and_repeated_components_of_vector_equations_do_not_count():
    model = lower(load_scheme("tlm_scn"), 3)
    assert (len(model.node), len(model.port)) == (12 + 6, 2 * 2)


def test_the_deepest_history_allowed_is_accepted(tmp_path):
    assert len(lower(small_spec(tmp_path, "T.n[old - 255]"), 2).node) == 1
