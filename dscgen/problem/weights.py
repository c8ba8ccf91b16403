"""Weights that take scattered samples to one point."""

import numpy as np

from dscgen.mesh.geometry import Floats

_LOCALITY = 8.0  # large enough that a sample at the point itself takes all the weight
_LEAST_SPREAD = 0.1
_NEWTON_STEPS = 100


def point_weights(offsets: Floats) -> Floats:
    """Weights, exact for linear fields, of samples at `[sample, axis]` cell widths from a point.

    They minimise the error bound `sum(|w| distance^2)`, plus a price on negative weights against
    overshoot, plus `sum(w^2)`, which shares ties evenly. Most come out as zero. The field is taken
    as constant in any direction in which the samples do not spread.
    """
    _, spread, directions = np.linalg.svd(offsets - offsets.mean(axis=0), full_matrices=False)
    offsets = offsets @ directions[spread > _LEAST_SPREAD].T
    basis = np.column_stack([np.ones(len(offsets)), offsets])
    target = np.eye(basis.shape[1])[0]
    high = _LOCALITY * (offsets**2).sum(axis=1)
    low = -high - _LOCALITY

    def weights_at(levels: Floats) -> Floats:
        return levels - levels.clip(low, high)

    # Newton's method on the dual problem, which is piecewise quadratic, with exact line searches.
    levels = np.full(len(offsets), high.min() + 1)
    for _ in range(_NEWTON_STEPS):
        weights = weights_at(levels)
        miss = target - weights @ basis
        if np.abs(miss).max() < 1e-11:
            break
        active = basis[weights != 0]
        step = np.linalg.solve(active.T @ active + 1e-9 * np.eye(len(target)), miss)
        step /= np.abs(step).max()
        rates = basis @ step
        moving = np.abs(rates) > 1e-9
        kinks = (np.array([low, high]) - levels)[:, moving] / rates[moving]
        lengths = np.sort(np.append(0, kinks[kinks > 0]))
        lengths = np.append(lengths, lengths[-1] + 1e6)
        slopes = weights_at(levels + lengths[:, None] * rates) @ rates - step[0]
        levels = levels + np.interp(0, slopes, lengths) * rates
    weights[np.abs(weights) < 1e-10] = 0
    used = weights != 0
    weights[used] += np.linalg.lstsq(basis[used].T, target - weights @ basis, rcond=1e-8)[0]
    return weights
