"""The compiled sparse operations against SciPy's."""

import numpy as np
import pytest
from scipy import sparse

from dscgen.solvers import operators
from dscgen.support.threads import thread_limit


@pytest.fixture
def matrix(monkeypatch):
    monkeypatch.setattr(operators, "_COMPILED", 100)
    random = np.random.default_rng(0)
    bands = [random.uniform(-1, 0, 2000 - abs(k)) for k in (-7, -1, 2, 5)]
    return sparse.diags_array([*bands, np.full(2000, 4.0)], offsets=[-7, -1, 2, 5, 0], format="csr")


def test_products_are_scipys(matrix):
    right, x = matrix[:, ::3].tocsr(), np.sin(np.arange(2000.0))
    right = sparse.vstack([right[:-9], sparse.csr_array((9, 667))], format="csr")
    assert type(operators.operator_of(matrix)) is not operators.SparseOperator
    assert operators.operator_of(matrix) @ x == pytest.approx(matrix @ x)
    assert abs(operators.matmul(matrix, right) - matrix @ right).max() < 1e-14


def test_sweeps_solve_alike_on_any_threads(matrix):
    exact, found = np.sin(np.arange(2000.0)), []
    for threads in (1, 3):
        with thread_limit(threads):
            operator, x = operators.operator_of(matrix), np.zeros(2000)
        for forward in (True, False) * 8:
            operator.sweep(x, matrix @ exact, forward)
        found.append(x)
    assert np.array_equal(*found)
    assert found[0] == pytest.approx(exact, abs=1e-3)


def test_no_compiler_is_needed(matrix, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(operators, "_library", operators._library.__wrapped__)
    x = np.zeros(2000)
    for forward in (True, False) * 8:
        operators.operator_of(matrix).sweep(x, matrix @ np.ones(2000), forward)
    assert x == pytest.approx(1, abs=1e-3)
