"""Names for the types of NumPy arrays, and quicker forms of a few of its functions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_WEYL = 0x9E3779B97F4A7C15
_MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def distinct(values: ArrayLike) -> Array:
    """Return the values sorted, each once. `np.unique` hashes, and can be 30 times slower."""
    flat = np.ravel(values)
    flat = np.sort(flat, kind="stable" if flat.itemsize <= 2 else None)  # that one sorts by radix
    return np.concatenate([flat[:1], flat[1:][flat[1:] != flat[:-1]]])


def without(values: ArrayLike, others: ArrayLike) -> Array:
    """Return the `distinct` values that are not among the others."""
    return np.setdiff1d(distinct(values), distinct(others), assume_unique=True)


def median(values: Array) -> Array:
    """Return it along the last axis. NumPy's would import its masked arrays."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2


def scrambled(numbers: Integers) -> Array:
    """Return a pseudo-random 64-bit word for each, by SplitMix64, which needs no generator."""
    words = (numbers + 1).astype(np.uint64) * _WEYL
    for shift, factor in _MIXERS:
        words = (words ^ (words >> shift)) * factor
    return words
