import random

import numpy as np
import pytest

from dscgen.ir.calculus import derivative
from dscgen.ir.evaluate import evaluate
from dscgen.ir.functions import ANALYTIC
from dscgen.ir.linear import assembled, linear_form
from dscgen.ir.rotation import rotating
from dscgen.ir.shifts import delayed, swapping_sides
from dscgen.ir.solve import Singular, inlined, solve
from dscgen.ir.store import cached
from dscgen.ir.terms import NOW, ONE, TIME_STEP, call, leaf, number, running_sum, total
from dscgen.ir.variables import Role, Var
from dscgen.support.cell import compositions

X, Y = (Var(Role.NODE, name) for name in "xy")
x, y = leaf(X), leaf(Y)
a, b = (leaf(Var(Role.PARAMETER, name)) for name in "ab")


def value(term, **values):
    return evaluate([term], lambda var: values[var.name])[0]


def test_terms_are_equal_when_they_are_the_same_function():
    assert (x + a) * (x - a) == x * x - a * a
    assert 1 / (1 / a + 1 / b) == a * b / (a + b)
    assert not (x * x - a * a) / (x - a) - x - a
    assert call("sin", x + a) == call("sin", a + x) != call("sin", x - a)
    assert call("abs", -x) == call("abs", x)
    assert x * number(1 + 1e-9) != x


@pytest.mark.parametrize("seed", range(10))
def test_simplification_keeps_the_value(seed):
    draw, point = random.Random(seed), {"x": 0.7, "y": -1.3, "a": 2.1}
    pool = [(x, 0.7), (y, -1.3), (a, 2.1), (number(37) / 100, 0.37), (number(-2), -2)]
    for _ in range(40):
        (s, u), (t, v) = draw.choices(pool, k=2)
        choices = [(s + t, u + v), (s - t, u - v), (s * t, u * v), (-s, -u)]
        term, expected = draw.choice([*choices, (s / t, u / v)] if abs(v) > 1e-3 else choices)
        if abs(expected) < 100:
            pool.append((term, expected))
            assert value(term, **point) == pytest.approx(expected, rel=1e-9, abs=1e-9)
            assert assembled(linear_form(term)) == term


def test_a_linear_form_keeps_nonlinear_parts_whole():
    form = linear_form(a * (x - 2 * y + 1) / b + y * 2 * a / b + x * y)
    assert form == {x: a / b, x * y: ONE, ONE: a / b}


@pytest.mark.parametrize("name", [*ANALYTIC, "erf", "erfc", "abs", "atan2", "max", "min"])
def test_derivatives_match_differences(name):
    inner = x * x / (a - x) + (name == "acosh")
    term = call(name, inner, x) if name in ("pow", "atan2", "max", "min") else call(name, inner)
    high, low = (value(term, x=0.6 + step, a=2.0) for step in (1e-6, -1e-6))
    assert value(derivative(term, X), x=0.6, a=2.0) == pytest.approx((high - low) / 2e-6, rel=1e-7)


@pytest.mark.parametrize("size", [1, 3, 6, 10])
def test_linear_systems_match_numpy(size):
    generator = np.random.default_rng(size)
    matrix = generator.normal(size=(size, size + 1)) + 4 * np.eye(size, size + 1)
    unknowns = [Var(Role.NODE, "x", (j,)) for j in range(size)]
    rows = [
        [leaf(Var(Role.CELL_CONSTANT, at=(i, j))) for j in range(size + 1)] for i in range(size)
    ]
    equations = [total(row[j] * leaf(v) for j, v in enumerate(unknowns)) - row[-1] for row in rows]
    solution = inlined(solve(equations, unknowns))
    found = evaluate([solution[var] for var in unknowns], lambda var: matrix[var.at])
    assert found == pytest.approx(np.linalg.solve(matrix[:, :-1], matrix[:, -1]))


def test_a_small_system_survives_a_zero_on_its_diagonal():
    solution = inlined(solve([a * x + b * y - 1, b * x + a * y - 2], [X, Y]))
    assert [value(solution[var], a=0.0, b=2.0) for var in (X, Y)] == [1, 0.5]


def test_a_singular_system_names_what_stays_free():
    with pytest.raises(Singular) as caught:
        solve([a * x + b * y, x / b + y / a - 1], [X, Y])
    assert (len(caught.value.equations), caught.value.unknowns) == (1, [Y])


def test_newton_finds_a_root_or_gives_nan():
    solution = inlined(solve([x * x + y * y - a, x * y - 2], [X, Y], {X: b, Y: ONE / 2}.get))
    roots = value(solution[X], a=np.array([5.0, -1.0]), b=3.0)
    assert roots[0] == pytest.approx(2, rel=1e-14) and np.isnan(roots[1])


def test_delays_move_fields_sums_and_the_time():
    earlier = leaf(X._replace(delay=2))
    assert delayed(a * x * NOW, 2) == a * earlier * (NOW - 2 * TIME_STEP)
    assert delayed(running_sum(x), 2) != running_sum(x) == delayed(delayed(running_sum(x), 2), -2)
    assert swapping_sides()(a * TIME_STEP) == leaf(a.value._replace(side=1)) * TIME_STEP


def test_rotations_of_terms_compose_like_rotations_of_cells():
    term = leaf(Var(Role.PORT, "V", (1, 2))) * leaf(Var(Role.GEOMETRY, "twist", (0, 1, 2))) + leaf(
        Var(Role.VARIABLE, "U", (1,))
    )
    for first in range(24):
        for second in range(24):
            both = rotating(3, int(compositions(3)[second, first]))
            assert both(term) == rotating(3, first)(rotating(3, second)(term))


def test_deep_terms_come_back_from_the_cache():
    deep = x
    for _ in range(3000):
        deep = call("cos", deep) * a
    cached("a deep term", lambda: {"term": deep})
    loaded = cached("a deep term", pytest.fail)["term"]
    assert loaded is not deep and value(loaded, x=0.1, a=1.0) == pytest.approx(0.7390851332151607)


def test_a_derivative_enters_parameters_and_the_step():
    k, T = Var(Role.PARAMETER, "k"), leaf(Var(Role.NODE, "T"))
    assert derivative(leaf(k) * leaf(k) * T, k) == 2 * leaf(k) * T
    assert derivative(T / TIME_STEP, TIME_STEP.value) == -T / (TIME_STEP * TIME_STEP)
