"""All eigenvalues of a cycle in a window of frequencies, by running its kernel.

The mean of `N` steps, each turned back by the window's centre, has the cycle's eigenvectors. It
keeps those within `1 / N` cycles a step of the centre, and at most 0.22 of any other. If it spans
whole periods it removes the static fields, of which there are thousands. So ARPACK finds the
window's modes as its largest ones. What it has found is deflated and it starts afresh, until
nothing large is left: one start vector alone would miss the twins of degenerate modes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from dscgen.solvers.matrix_free import MatrixFreeSolver
from dscgen.support.arrays import Array
from dscgen.support.errors import RunError

REACH = 0.44
"""Of a window to each side, times `N`. A mode without losses keeps 0.71 of its size there."""

_KEPT = 0.36  # a mode that keeps more is in the window or near it, if its Q is above 2 N f
_POWER_STEPS = 9  # by then such a mode outweighs a thousand that keep 0.22
_FAINTEST = 1e-2  # of its expected share: a random start all but never holds less of a mode
_AT_ONCE = (8, 2)  # the modes sought in a window's first search, and after a search that found all
_RESTARTS = 3  # ARPACK's: what has not converged by then is outside the window, or crowded
_GROWING = 3.0  # no mode that is stable keeps more than 1


class Window(NamedTuple):
    """A mean over `strides` times `stride` steps, which span `periods` periods of its centre."""

    periods: int
    stride: int
    strides: int

    @staticmethod
    def starting(low: float, periods: int) -> "Window":
        """Return a window whose lower edge is `low` cycles a step, or a little less."""
        steps = (periods - REACH) / low
        stride = max(1, int(min(math.sqrt(steps), 0.25 / low)))
        return Window(periods, stride, math.ceil(steps / stride))

    def edge(self, side: int) -> float:
        """Return the lower edge, the centre or the upper edge, for -1, 0 or 1."""
        return (self.periods + side * REACH) / (self.stride * self.strides)


class Search:
    """Vectors are whole on every rank, since ARPACK knows no other kind."""

    def __init__(self, solver: MatrixFreeSolver, tolerance: float) -> None:
        self._solver, self._tolerance = solver, tolerance
        self._ownership = solver.simulation.problem.mesh.ownership()
        self._rows = len(solver.simulation.state_names)
        self._size = self._rows * self._ownership.total
        self._random = np.random.default_rng(0)
        self._basis = np.zeros((0, self._size), complex)
        self.applications = 0

    def held(self, vector: Array) -> Array:
        """Return this rank's part of a vector."""
        return vector.reshape(self._rows, -1)[:, self._ownership.numbers()].ravel()

    def _whole(self, state: Array) -> Array:
        return self._ownership.whole(state.reshape(self._rows, -1).T).T.ravel()

    def _deflated(self, vector: Array) -> Array:
        return vector - (self._basis @ vector.conj()).conj() @ self._basis

    def _filtered(self, window: Window, vector: Array) -> Array:
        self.applications += 1
        turn = np.exp(2j * np.pi * window.edge(0))
        return self._deflated(
            self._whole(self._solver.filtered(self.held(vector), window[1:], turn))
        )

    def dominant(self, window: Window) -> Array | None:
        """Return a mixture of the window's modes that are not yet known, or None if none is."""
        vector = self._deflated(self._random.standard_normal(self._size).astype(complex))
        least = _FAINTEST
        for _ in range(_POWER_STEPS):
            before, least = np.linalg.norm(vector), least * _KEPT
            vector = self._filtered(window, vector)
            if (size := np.linalg.norm(vector)) < least:
                return None
        if size > _GROWING * before:
            raise RunError(
                "some fields grow from step to step, so the modes cannot be told apart. A complex "
                "material does that: write its loss with a real parameter. Gain does it too."
            )
        return vector if size > _KEPT * before else None

    def exhaust(self, window: Window) -> bool:
        """Find the window's modes. Says False if they are too many to part with this window."""
        operator = linalg.LinearOperator(
            (self._size,) * 2, lambda vector: self._filtered(window, vector), dtype=complex
        )
        wanted = _AT_ONCE[0]
        while (start := self.dominant(window)) is not None:
            count = min(wanted, self._size - 2)
            options = {"ncv": min(2 * count + 8, self._size), "tol": self._tolerance}
            try:
                gains, vectors = linalg.eigs(
                    operator, count, v0=start, maxiter=_RESTARTS, **options
                )
            except linalg.ArpackNoConvergence as partial:
                gains, vectors = partial.eigenvalues, partial.eigenvectors
            inside = abs(gains) > _KEPT / 1.2
            if not self._extend(vectors.T[inside]) and wanted == _AT_ONCE[0]:
                return False
            wanted = _AT_ONCE[int(0 < inside.sum() < count)]
        return True

    def _extend(self, vectors: Array) -> int:
        known = len(self._basis)
        for vector in vectors:
            rest = self._deflated(self._deflated(vector / np.linalg.norm(vector)))
            if (size := np.linalg.norm(rest)) > 1e-2:  # less is an error of a known one
                self._basis = np.concatenate([self._basis, [rest / size]])
        return len(self._basis) - known

    def modes(self, window: Window) -> tuple[Array, Array]:
        """Return the logarithms of the known modes' factors per step, and their vectors as rows.

        Those that lie well below the window are then forgotten.
        """
        stepped = (self._solver.advanced(self.held(v), window.stride) for v in self._basis)
        matrix = np.array([(self._basis @ self._whole(state).conj()).conj() for state in stepped])
        factors, weights = np.linalg.eig(matrix.reshape((len(self._basis),) * 2).T)
        exponents, vectors = np.log(factors) / window.stride, weights.T @ self._basis
        if (exponents.imag < 2 * np.pi * window.edge(-1)).any():
            self._basis = self._basis[:0]
            self._extend(vectors[exponents.imag >= 2 * np.pi * window.edge(-1)])
        return exponents, vectors
