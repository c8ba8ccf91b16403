import numpy as np
import pytest

from dscgen.codegen.plan.regroup import regrouped
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import variables
from dscgen.ir.linear import cost
from dscgen.ir.terms import leaf
from dscgen.ir.variables import Role, Var

X = [leaf(Var(Role.MEMORY, at=(i,))) for i in range(4)]
C = [leaf(Var(Role.PARAMETER, name)) for name in "abc"]


def test_what_cancels_is_dropped_and_factors_are_joined():
    (x, y, z, _), (a, b, _) = X, C
    both, rest = a * (2 * x) + a * (2 * y), b * z
    term = b * ((rest + both + x) + (both - rest - x))
    assert cost(term) > 8
    assert cost(*regrouped([term])) == 2


@pytest.mark.parametrize("seed", range(20))
def test_a_random_linear_map_keeps_its_values(seed):
    random, pool = np.random.default_rng(seed), [*X, C[0]]
    for _ in range(30):
        first, second = (pool[i] for i in random.integers(len(pool), size=2))
        pool.append(first + [1, -1, 2, 0.37, *C][random.integers(7)] * second)
    terms = [*pool[-5:], -pool[-1], X[0]]
    values = {var: random.uniform(-1, 1) for var in variables(pool)}
    assert evaluate(regrouped(terms), values) == pytest.approx(evaluate(terms, values), abs=1e-12)
