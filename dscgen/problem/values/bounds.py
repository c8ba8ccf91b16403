"""Whether values are finite and within what the scheme declares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dscgen.mesh.geometry import determinant
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Flags, Floats

_ROUND_OFF = 1e-13


def first_fault(
    quantity: Quantity, components: Sequence[Any], among: Flags | None = None
) -> tuple[int, str] | None:
    """The first position, `among` those given, with a wrong value, and what is wrong with it.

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
            matrix = _matrix(bounded)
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


def _matrix(upper: Sequence[Any]) -> list[list[Any]]:
    layout = [[0, 1], [1, 2]] if len(upper) == 3 else [[0, 1, 2], [1, 3, 4], [2, 4, 5]]
    return [[upper[position] for position in row] for row in layout]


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
