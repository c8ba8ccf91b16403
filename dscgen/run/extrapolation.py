"""Richardson's extrapolation of values from meshes that are halved from one to the next."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# Roache's factors of safety for the grid convergence index, with an observed order and without.
_SAFETY, _SAFETY_WITHOUT_ORDER = 1.25, 3.0
# Below this order nothing is being resolved yet. The schemes are of second order at best, so a
# higher one comes from errors that happen to cancel, and is not trusted.
_LOWEST_ORDER, _HIGHEST_ORDER = 0.5, 2.0


class Estimate(NamedTuple):
    """A result on the finest mesh, and how far it is likely to be from the limit.

    Attributes:
        value: On the finest mesh: a number, or an array for a vector or for S-parameters.
        order: The observed order of convergence, or None if the changes show none.
        extrapolated: The likely limit, or None if the results do not yet converge.
        error: An estimate of the largest error in `value`, on the safe side. Where the results do
            not yet converge it is only a guess.
        converges: Whether the changes fall steadily, or are down to round-off.
        values: On each mesh, coarsest first.
    """

    value: Any
    order: float | None
    extrapolated: Any
    error: float
    converges: bool
    values: Sequence[Any]


def estimate(values: Sequence[Any], noise: float = 0.0) -> Estimate:
    """Estimate the error of the last of three or more values. Changes within `noise` are none.

    >>> found = estimate([1.16, 1.04, 1.01])
    >>> round(found.order, 6), round(found.extrapolated, 6)
    (2.0, 1.0)
    """
    coarse, middle, fine = (np.asarray(value) for value in values[-3:])
    first, second = middle - coarse, fine - middle
    before, last = (float(abs(change).max()) for change in (first, second))
    if max(before, last) <= noise:
        return Estimate(values[-1], None, values[-1], last, True, values)
    is_steady = last > 0 and np.vdot(first, second).real > 0
    order = math.log2(before / last) if is_steady else None
    if order is None and last <= before / 2**_HIGHEST_ORDER:  # it overshoots, but dies away
        return Estimate(values[-1], None, values[-1], before / 2**_HIGHEST_ORDER, True, values)
    if order is None or order < _LOWEST_ORDER:
        guess = _SAFETY_WITHOUT_ORDER * max(before, last)
        return Estimate(values[-1], order, None, guess, False, values)
    trusted = 2 ** min(order, _HIGHEST_ORDER)
    error = _SAFETY * max(last, before / trusted) / (trusted - 1)
    limit = np.asarray(fine + second / (2**order - 1))
    return Estimate(values[-1], order, limit if limit.ndim else limit.item(), error, True, values)
