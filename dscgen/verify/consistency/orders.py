"""The powers of `h` and of `tau` in a scheme's error, each by itself.

Along `tau = ratio * h^r` the error is a series in `h`. Its coefficients are sums of powers of the
ratio, which a few experiments with other ratios tell apart.
"""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from dscgen.verify.consistency.manufactured import HIGHEST_ORDER, Experiment
from dscgen.verify.consistency.subject import Claim

_POWERS = np.arange(-2, HIGHEST_ORDER + 1)  # of the ratio
_RATIOS = np.geomspace(0.4, 2.5, len(_POWERS) + 1)  # one more, to see whether the powers fit
_NEGLIGIBLE = 1e-6  # the fit magnifies round-off about 1e5 times


def error_terms(claim: Claim, experiment: Experiment, order: Any) -> list[tuple[Any, Any]]:
    """Return the powers of `h` and `tau` in the leading terms of the error.

    Args:
        claim: The differential equations.
        experiment: One in which they hold.
        order: That of its error.
    """
    weight = experiment.time_weight
    along_path = [(order, 0), (0, Fraction(order) / weight)]
    if experiment.subject.lattice.time_step is not None or order > HIGHEST_ORDER:
        return along_path
    found: set[tuple[Any, Any]] = set()
    for wanted in range(max(2, int(order)), HIGHEST_ORDER + 1):
        errors = [replace(experiment, step=x).error(claim, wanted).terms for x in _RATIOS]
        for power in sorted({n for run in errors for terms in run for n in terms if n <= wanted}):
            values = [[terms.get(power, 0) for terms in run] for run in errors]
            if (powers := _fitted(np.array(values))) is None:
                if power == order:
                    return along_path
                continue
            for in_tau in powers:
                in_h = power - weight * in_tau
                is_new = not any(h <= in_h and tau <= in_tau for h, tau in found)
                if power == order or (is_new and not (in_h and in_tau)):
                    found.add((in_h, in_tau))
        if any(tau <= 0 for _, tau in found) and any(h <= 0 for h, _ in found):
            break
    # A product of positive powers is below the sum of the pure ones of that order.
    pure = [(h, tau) for h, tau in found if not (h and tau) and h + weight * tau == order]
    return sorted((x for x in found if len(pure) < 2 or min(x) <= 0), key=lambda x: x[1])


def _fitted(values: Any) -> list[int] | None:
    """The powers of the ratio in `[ratio, equation]`, unless it is no sum of such."""
    values = values[:, values.any(axis=0)]
    values = values / abs(values).max(axis=0)
    basis = _RATIOS[:, None] ** _POWERS
    factors = np.linalg.lstsq(basis, values)[0]
    if abs(basis @ factors - values).max(initial=0) > _NEGLIGIBLE**1.5:
        return None
    return _POWERS[abs(factors).max(axis=1, initial=0) > _NEGLIGIBLE].tolist()
