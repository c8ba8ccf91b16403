"""Sparse LU factors."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dscgen.solvers.system import Matrix

_PIVOT_THRESHOLD = 0.01  # a diagonal entry this good is taken, which keeps the factors sparse
_FEW = 0.01  # of the rows; more pivots off the diagonal would undo the ordering
_SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": _PIVOT_THRESHOLD,
    "options": {"SymmetricMode": True},
}


def factorised(matrix: Matrix, is_scalar: bool = False) -> Any:
    """Returns an object that can `solve`, or raises `LinAlgError` if the matrix is singular.

    A scalar field's pattern is symmetric, and an ordering that knows it halves the fill.
    """
    if is_scalar and matrix.nnz:
        sizes = np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1].clip(max=matrix.nnz - 1))
        is_scalar = np.mean(abs(matrix.diagonal()) < _PIVOT_THRESHOLD * sizes) < _FEW
    try:
        return splu(sparse.csc_array(matrix), **(_SYMMETRIC if is_scalar else {}))
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error
