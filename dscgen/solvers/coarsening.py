"""Choosing the coarse levels of multigrid, with pyamg."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pyamg import amg_core, smoothed_aggregation_solver
from pyamg.classical.interpolate import classical_interpolation, direct_interpolation
from pyamg.classical.split import RS
from scipy import sparse

from dscgen.solvers.operators import moduli
from dscgen.solvers.system import Matrix

Transfers = tuple[Matrix, Matrix]
"""The restriction and the prolongation."""

Coarsening = Callable[[Matrix], Transfers | None]
"""Is called with each level's matrix in turn, and returns None for the last."""

_COARSEST = 200  # a smaller level costs more in calls than its factors do
_STALLED = 0.9  # a level that keeps this share of the unknowns is not worth having
_SAMPLES = 20_000  # rows, for a median
_SMOOTHABLE = 1.5  # other entries over the diagonal: 1.3 on sound tetrahedra, 1.9 on a sheet's
_THIN = 1500  # the band of an ordered matrix, up to which its factors cost about 200 cycles

# Where the diagonal varies by more than this, but for outliers, Ruge and Stueben's second pass
# is worth its denser levels: it keeps the iterations from growing with the contrast.
_CONTRAST, _OUTLIERS = 300, 0.01
_STRENGTH = {False: 0.1, True: 0.5}  # the quickest on split tetrahedra, without and with that pass


def coarsening(matrix: Matrix, is_ordered: bool) -> Coarsening:
    """Returns the way to coarsen a matrix, which `is_ordered` if its band is made narrow."""
    if matrix.shape[0] <= _COARSEST or (is_ordered and _is_better_factorised(matrix)):
        return replaying([])
    if matrix.format == "csr" and not np.iscomplexobj(matrix):
        low, high = np.quantile(abs(matrix.diagonal()), [_OUTLIERS, 1 - _OUTLIERS])
        return partial(_classical, is_rough=bool(high > _CONTRAST * low))
    *levels, _ = smoothed_aggregation_solver(
        matrix,
        symmetry="nonsymmetric",
        smooth=("jacobi", {"weighting": "local"}),  # the default draws random numbers
        improve_candidates=None,
        max_coarse=_COARSEST,
        presmoother=None,
        postsmoother=None,
    ).levels
    return replaying([(level.R, level.P) for level in levels])


def replaying(transfers: list[Transfers]) -> Coarsening:
    """Returns a coarsening that is known already."""
    left = iter(transfers)
    return lambda _: next(left, None)


def _classical(matrix: Matrix, is_rough: bool) -> Transfers | None:
    """Ruge and Stueben's. Skew gives entries of the wrong sign, which are no strong ties."""
    if (count := matrix.shape[0]) <= _COARSEST:
        return None
    arrays = (matrix.indptr, matrix.indices, matrix.data)
    starts, columns, entries = map(np.empty_like, arrays)
    amg_core.classical_strength_of_connection_min(
        count, _STRENGTH[is_rough], *arrays, starts, columns, entries
    )
    strong = sparse.csr_array((entries, columns, starts), matrix.shape)
    is_coarse = RS(strong, second_pass=is_rough)
    if not 0 < is_coarse.sum() < _STALLED * count:
        return None
    up = (classical_interpolation if is_rough else direct_interpolation)(matrix, strong, is_coarse)
    return up.T.tocsr(), up


def _is_better_factorised(matrix: Matrix) -> bool:
    """Whether smoothing is poor, as on flat tetrahedra, and the body thin enough to do without."""
    count = matrix.shape[0]
    sample = np.arange(0, count, -(-count // _SAMPLES))
    rows = matrix[sample]
    others = moduli(rows) @ np.ones(count) / (abs(matrix.diagonal()[sample]) + 1e-300) - 1
    bands = sample - np.minimum.reduceat(rows.indices, rows.indptr[:-1].clip(max=rows.nnz - 1))
    return bool(np.median(others) > _SMOOTHABLE and np.mean(bands**2.0) < _THIN**2)
