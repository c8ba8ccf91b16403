"""Looking for a mode that grows. What is reported has been seen to grow; a miss proves nothing."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.stability.spectral.stepping import Step
from dscgen.support.arrays import Floats, Integers

# A marginal mode may drift like a power of time, which gains a few times over the second half of
# the steps. Only a far larger gain counts.
_GAIN = math.log(200)
_CERTAIN = math.log(1e12)  # no drift gains this much, so the search can stop
_STRIDE = 10  # steps in one product of Arnoldi's method, which spreads the eigenvalues apart
_PATIENCE = 6  # how many times longer a norm that is still rising is watched
_DENSE_UP_TO = 400  # values of state whose full spectrum costs less than Arnoldi's method
# Round-off moves a threefold eigenvalue at 1 by up to this.
_MARGINAL = 2e-5
_OVERFLOWING = 1e150  # a factor whose square, in a norm, is about to overflow


class Mode(NamedTuple):
    """A disturbance that grows."""

    factor: float
    """Per step."""
    cell: int
    """Where it is largest."""


def growing_mode(step: Step, count: int, thorough: bool) -> Mode | None:
    """Look for growth by `count` steps from a random state, then Arnoldi's method if `thorough`."""
    if step.undefined_cell is not None:
        return Mode(math.inf, step.undefined_cell)
    vector = np.random.default_rng(0).standard_normal(step.size).astype(step.dtype)

    def factors() -> Iterator[float]:
        nonlocal vector
        while True:
            vector = step(vector)
            yield (size := float(np.linalg.norm(vector)))
            vector /= size

    if (factor := steady_factor(factors(), count)) is None:
        size = np.linalg.norm(vector)
        return _largest_eigenvalue(step, vector / size, count) if thorough and size else None
    if math.isinf(factor):
        return _mode(step, _OVERFLOWING, np.nan_to_num(np.isinf(vector) + 1e-3))
    return _mode(step, factor, vector)


def steady_factor(factors: Iterator[float], count: int) -> float | None:
    """Return the lasting growth per step, if `count` steps' factors show one, or more that rise."""
    gains = [0.0]
    while len(gains) * _STRIDE <= count * (_PATIENCE if _is_rising(gains) else 1):
        gain = 0.0
        for factor in islice(factors, _STRIDE):
            if not 0 < factor < math.inf:
                return math.inf if factor else None
            gain += math.log(factor)
        gains.append(gains[-1] + gain)
        if len(gains) > 12 and gains[-1] - gains[len(gains) // 2] > _CERTAIN:
            break
    half, quarter = len(gains) // 2, len(gains) // 4
    if gains[-1] - gains[half] > _GAIN and gains[-1] - gains[-1 - quarter] > _GAIN / 4:
        return math.exp((gains[-1] - gains[-1 - quarter]) / quarter / _STRIDE)
    return None


def peak(step: Step, count: int) -> float:
    """Return the largest value that a random state reaches in `count` steps, from at most 1."""
    vector = np.random.default_rng(0).choice([-1, 1], step.size).astype(step.dtype)
    largest = 1.0
    for _ in range(count):
        vector = step(vector)
        if (largest := max(largest, float(abs(vector).max()))) > math.exp(_CERTAIN):
            break
    return largest


def _is_rising(gains: list[float]) -> bool:
    return gains[-1] - gains[len(gains) * 3 // 4] > 0.05


def _largest_eigenvalue(step: Step, start: Floats, count: int) -> Mode | None:
    if step.size <= _DENSE_UP_TO:
        values, vectors = np.linalg.eig(np.array([step(unit) for unit in np.eye(step.size)]).T)
        sizes = abs(values)
    else:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        def strides(vector: Floats) -> Floats:
            for _ in range(_STRIDE):
                vector = step(vector.ravel())
            return vector

        operator = LinearOperator((step.size, step.size), strides, dtype=step.dtype)
        try:
            rounds = max(2, count // (30 * _STRIDE))
            values, vectors = eigs(operator, 2, v0=start, ncv=30, maxiter=rounds, tol=1e-10)
        except ArpackError as stopped:  # many modes near the unit circle, and none well outside
            values = getattr(stopped, "eigenvalues", np.zeros(0))
            vectors = getattr(stopped, "eigenvectors", np.zeros((step.size, 0)))
        sizes = abs(values) ** (1 / _STRIDE)
    if sizes.max(initial=0) <= 1 + _MARGINAL:
        return None
    # Where the state's parts differ much in size, round-off can pass for an eigenvalue.
    factor, vector = float(sizes.max()), vectors[:, sizes.argmax()]
    steps, later = min(count, math.ceil(5 / math.log(factor))), vector
    for _ in range(steps):
        later = step(later) / factor
    error = abs(math.log(np.linalg.norm(later) / np.linalg.norm(vector)))
    return _mode(step, factor, vector) if error < steps * math.log(factor) / 4 else None


def _mode(step: Step, factor: float, vector: Any) -> Mode:
    sizes = abs(vector).reshape(-1, len(step.cells))
    shares = sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-6 * sizes.max())
    return Mode(factor, int(step.cells[(shares**2).sum(axis=0).argmax()]))


def patches(mesh: Mesh, seeds: Iterable[int], size: int, total: int) -> Integers:
    """Choose the whole mesh if it has at most `total` cells, or else `size` around each seed."""
    rim: Any = mesh.division.rim if mesh.division else []  # of a rank's part: it has no true step
    if mesh.n_cells <= total:
        return np.delete(np.arange(mesh.n_cells), rim)
    chosen = np.zeros(0, dtype=np.int64)
    for seed in seeds:
        if len(chosen) + size // 2 < total and seed not in chosen:
            patch = front = np.array([seed])
            while len(front) and len(patch) < size:
                front = np.setdiff1d(mesh.uncut.neighbours(front)[0], np.append(patch, -1))
                patch = np.append(patch, front)
            chosen = np.union1d(chosen, patch)
    return np.setdiff1d(chosen, rim) if len(rim) else chosen
