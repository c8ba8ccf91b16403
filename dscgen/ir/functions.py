"""The functions that a term may call, with their NumPy meaning. Each has a twin in C."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dscgen.ir.lookup import interpolate


def _largest_eigenvalue(*upper: Any) -> Any:
    size = math.isqrt(2 * len(upper))
    entries, (rows, columns) = np.real(np.broadcast_arrays(*upper)), np.triu_indices(size)
    if entries[rows != columns].any():
        matrix = np.zeros((*entries.shape[1:], size, size))
        matrix[..., rows, columns] = np.moveaxis(np.nan_to_num(entries), 0, -1)
        largest = np.linalg.eigvalsh(matrix, UPLO="U")[..., -1]
    else:
        largest = entries[rows == columns].max(axis=0)
    return np.where(np.isfinite(entries).all(axis=0), largest, np.nan)


def _mean_product(a: Any, b: Any) -> Any:
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        return (a * np.conj(b)).real / 2
    return a * b


def _interpolate(x: Any, *table: float) -> Any:
    return interpolate(x, table[: len(table) // 2], table[len(table) // 2 :])


def _on_real_parts(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: 1.0 * function(*map(np.real, args))


ANALYTIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asinh", "acosh", "atanh", "pow")},
}

_REAL: dict[str, Callable[..., Any]] = {
    "atan2": np.atan2,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "floor": np.floor,
    "max": np.maximum,
    "min": np.minimum,
    "less": np.less,
    "less_equal": np.less_equal,
    "interpolate": _interpolate,
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **ANALYTIC,
    **{name: _on_real_parts(function) for name, function in _REAL.items()},
    "abs": np.abs,
    "real": np.real,
    "imag": np.imag,
    "select": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "largest_eigenvalue": _largest_eigenvalue,
    "mean_product": _mean_product,
    "input": lambda time, value: value,  # see `inputs`
}

# These give a real value even for complex arguments.
REAL_VALUED = frozenset(FUNCTIONS) - frozenset(ANALYTIC) - {"select", "input"}
