"""Whether values are finite and within what the scheme declares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dscgen.mesh.geometry import determinant
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Flags, Floats

_ROUND_OFF = 1e-13  # of a tensor's size: an eigenvalue this near its bound lies on it


def first_fault(
    quantity: Quantity, components: Sequence[Any], among: Flags | None = None
) -> tuple[int, str] | None:
    """Find the first position, `among` those given, with a wrong value, and say what is wrong.

    Bounds apply to the real part of a complex value.
    """
    shape = np.broadcast_shapes((1 if among is None else len(among),), *map(np.shape, components))

    def first(wrong: Any) -> int | None:
        wrong = wrong if among is None else wrong & among
        return int(np.argmax(wrong)) if np.any(wrong) else None

    for values in _distinct(components):
        if (at := first(~np.isfinite(values))) is not None:
            return at, f"must be finite, but is {np.broadcast_to(values, shape)[at]}"
    rules = [
        (quantity.above, "above", np.less_equal),
        (quantity.at_least, "at least", np.less),
        (quantity.at_most, "at most", np.greater),
    ]
    for bound, words, breaks in rules:
        if bound is None:
            continue
        rule, bounded = f"must be {words} {bound:g}, but is", [np.real(c) for c in components]
        if quantity.shape == "tensor":
            matrix = _symmetric_part(quantity, bounded)
            bounded = [row[i] for i, row in enumerate(matrix)]
            if any(np.any(entry) for i, row in enumerate(matrix) for entry in row[:i]):
                rule = f"must have all eigenvalues {words} {bound:g}, but has"
                bounded = [_extreme_eigenvalue(matrix, bound, -1 if words == "at most" else 1)]
        for values in _distinct(bounded):
            if (at := first(breaks(values, bound))) is not None:
                return at, f"{rule} {np.broadcast_to(values, shape)[at]:g}"
    return None


def _distinct(arrays: Sequence[Any]) -> list[Any]:
    return list({id(array): array for array in arrays}.values())


def _symmetric_part(quantity: Quantity, components: Sequence[Any]) -> list[list[Any]]:
    size = 2 if len(components) <= 4 else 3
    given = dict(zip(quantity.indices(size), components, strict=True))

    def entry(i: int, k: int) -> Any:
        if i == k or quantity.symmetric:
            return given[min(i, k), max(i, k)]
        return (given[i, k] + given[k, i]) / 2

    return [[entry(i, k) for k in range(size)] for i in range(size)]


def _extreme_eigenvalue(matrix: list[list[Any]], bound: float, side: int) -> Floats:
    """The least (`side` 1) or greatest eigenvalue; infinite where clearly within the bound."""
    size = len(matrix)
    entries = np.array(np.broadcast_arrays(*(e for row in matrix for e in row)), dtype=float)
    shifted = side * (entries.reshape(size, size, -1) - bound * np.eye(size)[:, :, None])
    shifted = np.nan_to_num(shifted, posinf=0, neginf=0)
    scale = np.abs(shifted).max(axis=(0, 1)) + np.finfo(float).tiny
    shifted /= scale
    minors = [shifted[0, 0], determinant(*shifted[:2, :2]), determinant(*shifted)]
    doubtful = np.flatnonzero(np.min(minors, axis=0) < 1e-9)
    margin = np.full(len(scale), np.inf)
    margin[doubtful] = np.linalg.eigvalsh(shifted[:, :, doubtful].T)[:, 0]
    margin[np.abs(margin) < _ROUND_OFF] = 0
    return bound + side * margin * scale
