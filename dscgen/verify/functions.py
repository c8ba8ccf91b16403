"""The numerical meaning of a node of a sympy expression, mostly as sympy itself gives it."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from math import isqrt
from typing import Any

import numpy as np
import sympy

from dscgen.ir.tables import Interpolated
from dscgen.spec.operators import LargestEigenvalue, MeanProduct


def _largest_eigenvalue(*upper: Any) -> Any:
    entries = np.nan_to_num(np.stack(np.broadcast_arrays(*upper), axis=-1))
    size = isqrt(2 * len(upper))
    positions = np.zeros((size, size), dtype=int)
    positions[np.triu_indices(size)] = range(len(upper))
    return np.linalg.eigvalsh(entries[..., np.maximum(positions, positions.T)])[..., -1]


def _mean_product(a: Any, b: Any) -> Any:
    return np.real(np.conj(a) * b) / 2 if np.iscomplexobj(a * b) else a * b


def _piecewise(*pairs: Any) -> Any:
    value: Any = np.nan
    for branch, condition in reversed(pairs):
        value = np.where(condition, branch, value)
    return value


_OWN: dict[type, Callable[..., Any]] = {
    sympy.Add: lambda *args: sum(args),
    sympy.Mul: lambda *args: reduce(np.multiply, args),
    sympy.Pow: np.power,
    sympy.Max: lambda *args: reduce(np.maximum, args),
    sympy.Min: lambda *args: reduce(np.minimum, args),
    sympy.And: lambda *args: reduce(np.logical_and, args),
    sympy.Or: lambda *args: reduce(np.logical_or, args),
    sympy.ITE: np.where,
    sympy.Heaviside: np.heaviside,
    sympy.UnevaluatedExpr: lambda x: x,
    sympy.functions.elementary.piecewise.ExprCondPair: lambda *pair: pair,
    sympy.Piecewise: _piecewise,
    Interpolated: lambda x, *table: np.interp(x, *np.reshape(table, (2, -1))),
    LargestEigenvalue: _largest_eigenvalue,
    MeanProduct: _mean_product,
}

# Given complex values, these take the real parts.
_REAL = (
    *(sympy.Max, sympy.Min, sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling, sympy.Rel),
    *(sympy.erf, sympy.erfc, sympy.atan2, Interpolated, LargestEigenvalue),
)


def applied(kind: type, args: Sequence[Any]) -> Any:
    """Apply a kind of sympy node to numbers or arrays."""
    function = _OWN.get(kind) or _lambdified(kind, len(args))
    return function(*(map(np.real, args) if issubclass(kind, _REAL) else args))


@cache
def _lambdified(kind: type, count: int) -> Callable[..., Any]:
    args = sympy.symbols(f"x:{count}")
    return sympy.lambdify(args, kind(*args), ["scipy", "numpy"])
