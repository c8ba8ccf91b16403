import numpy as np
import pytest
from scipy.linalg import hadamard

from dscgen.codegen.plan.shared_sums import operations, with_shared_sums
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import variables
from dscgen.ir.terms import leaf, total
from dscgen.ir.variables import Role, Var

X = [leaf(Var(Role.MEMORY, at=(i,))) for i in range(8)]
C = [leaf(Var(Role.PARAMETER, name)) for name in "abc"]


def test_a_hadamard_matrix_becomes_the_fast_transform():
    terms = [total(int(sign) * x for sign, x in zip(row, X, strict=True)) for row in hadamard(8)]
    assert operations(terms) == 8 * 7
    assert operations(with_shared_sums(terms)) == 8 * 3


@pytest.mark.parametrize("seed", range(30))
def test_a_random_linear_map_keeps_its_values(seed):
    random, pool = np.random.default_rng(seed), X[:5]
    factors = [1, 1, -1, -1, 2, *C[: seed % 4]]
    for _ in range(40):
        first, second = (pool[i] for i in random.integers(len(pool), size=2))
        pool.append(first + factors[random.integers(len(factors))] * second)
    terms = [*pool[-8:], -pool[-1], X[0], pool[-2] * (seed % 2) - C[0]]
    values = {var: random.uniform(-1, 1) for var in variables([*pool, *C])}
    shared = with_shared_sums(terms)
    assert evaluate(shared, values) == pytest.approx(evaluate(terms, values), abs=1e-12)
    assert operations(shared) <= operations(terms)
