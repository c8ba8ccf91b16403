"""All eigenvalues of a cycle in a window of frequencies, by running its kernel.

The mean of `N` steps, each turned back by the window's centre, has the cycle's eigenvectors. It
keeps those within `1 / N` cycles a step of the centre, and at most 0.22 of any other. If it spans
whole periods it removes the static fields, of which there are thousands. So ARPACK finds the
window's modes as its largest ones. What it has found is deflated and it starts afresh, until
nothing large is left: one start vector alone would miss the twins of degenerate modes.

Real equations are stepped in real numbers, at half the cost. The mean is then added to its
conjugate, in quadrature so that neither cancels the other, and modes come in conjugate pairs.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from dscgen.solvers.krylov import basis_size
from dscgen.solvers.matrix_free import MatrixFreeSolver
from dscgen.support.arrays import Array
from dscgen.support.errors import RunError

REACH = 0.44
"""Of a window to each side, times `N`. A mode without losses keeps 0.71 of its size there."""

_KEPT = 0.36  # a mode that keeps more is in the window or near it, if its Q is above 2 N f
_POWER_STEPS = 9  # by then such a mode outweighs a thousand that keep 0.22
_COMPLEX_STEPS = 3  # the last of those: the norm of a real mode swings with its phase
_FAINTEST = 1e-2  # of its expected share: a random start all but never holds less of a mode
_AT_ONCE = (5, 12, 48)  # the fewest eigenvalues that are sought, and the range of the most
_AT_THE_RIM = 1.3  # with the modes near a window, over those inside it
_SPARE = 14  # Arnoldi vectors, besides one for each eigenvalue
_COPIES = 3  # of each vector, while ARPACK returns them
_RESTARTS = 2  # ARPACK's: what has not converged by then is outside the window, or crowded
_NEW = 1e-2  # a smaller part of a vector outside the basis is an error of a known one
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

    def weights(self) -> tuple[Array, Array]:
        """Return those of the mean over strides and of that within one, about their middles."""

        def mean(count: int, stride: int) -> Array:
            steps = stride * (np.arange(count) - (count - 1) / 2)
            return np.exp(-2j * np.pi * self.edge(0) * steps) / count

        return mean(self.strides, self.stride), mean(self.stride, 1)


class Search:
    """Vectors are whole on every rank, since ARPACK knows no other kind.

    They leave out the entries that no message reaches, such as a wall's memory in inner cells.
    """

    def __init__(self, solver: MatrixFreeSolver, tolerance: float) -> None:
        self._solver, self._tolerance = solver, tolerance
        self._ownership = solver.simulation.problem.mesh.ownership()
        self._shape = len(solver.simulation.state_names), self._ownership.total
        self._random = np.random.default_rng(0)
        self._live = np.flatnonzero(self._ownership.whole(solver.reached().T).T)
        self._basis = np.zeros((0, len(self._live)), solver.start.dtype)
        self.applications = 0

    def held(self, vector: Array) -> Array:
        """Return this rank's part of a vector, as a state."""
        state = np.zeros(self._shape, vector.dtype)
        state.ravel()[self._live] = vector
        is_divided = self._solver.simulation.problem.mesh.division
        return (state[:, self._ownership.numbers()] if is_divided else state).ravel()

    def _whole(self, state: Array) -> Array:
        return self._ownership.whole(state.reshape(self._shape[0], -1).T).T.ravel()[self._live]

    def _start(self) -> Array:
        return self._random.standard_normal(len(self._live)).astype(self._basis.dtype)

    def _deflated(self, vector: Array) -> Array:
        if self._solver.is_real and np.iscomplexobj(vector):  # or NumPy would copy the basis
            return self._deflated(vector.real) + 1j * self._deflated(vector.imag)
        return vector - (self._basis @ vector.conj()).conj() @ self._basis

    def _filtered(self, window: Window, vector: Array) -> Array:
        """The mean of a complex vector. To that of a real one its conjugate is added."""
        self.applications += 1
        summed, (long, short) = self._solver.weighted_sum, window.weights()
        state = summed(self.held(vector), window.stride, long)
        if np.iscomplexobj(vector):
            state = summed(state, 1, short)
        else:
            short *= 2**0.5 * (1 + 1j)
            state = summed(state.real, 1, short.real) - summed(state.imag, 1, short.imag)
        return self._deflated(self._whole(state))

    def dominant(self, window: Window) -> tuple[Array, float] | None:
        """Return a mixture of the window's unknown modes and their rough number, or None."""
        vector = self._deflated(self._start())
        sizes = [np.linalg.norm(vector)]
        for step in range(1, 1 + _POWER_STEPS):
            is_late = step > _POWER_STEPS - _COMPLEX_STEPS
            vector = self._filtered(window, vector + 0j if is_late else vector)
            sizes.append(np.linalg.norm(vector))
            if sizes[-1] < _FAINTEST * _KEPT**step:
                return None
        if sizes[-1] > _GROWING * sizes[-2]:
            raise RunError(
                "some fields grow from step to step, so the modes cannot be told apart. A complex "
                "material does that: write its loss with a real parameter. Gain does it too."
            )
        vector = vector.real.copy() if self._solver.is_real else vector
        # A random start holds about 1 of each mode, and three means leave little of any others.
        return (vector, float(sizes[3] ** 2)) if sizes[-1] > _KEPT * sizes[-2] else None

    def exhaust(self, window: Window) -> bool:
        """Find the window's modes. Says False if they are too many to part with this window."""
        fewest = _AT_ONCE[0]
        while found := self.dominant(window):
            start, number = found
            most = np.clip(basis_size(start) // _COPIES, *_AT_ONCE[1:])
            count = int(min(fewest + _AT_THE_RIM * number, most))
            if not self._extend(self._largest(window, start, count)):
                if count == most:
                    return False
                fewest *= 3
        return True

    def _largest(self, window: Window, start: Array, count: int) -> Array:
        """The vectors of up to so many eigenvalues of the mean, in the window or near it."""
        size = len(start)
        count = min(count, size - 2)
        mean = linalg.LinearOperator(
            (size, size), partial(self._filtered, window), dtype=start.dtype
        )
        options = {"ncv": min(count + _SPARE, size), "maxiter": _RESTARTS, "tol": self._tolerance}
        try:
            gains, vectors = linalg.eigs(mean, count, v0=start, **options)
        except linalg.ArpackNoConvergence as some:
            gains, vectors = some.eigenvalues, some.eigenvectors
        is_conjugate = self._solver.is_real & (gains.imag < 0) & np.isin(gains.conj(), gains)
        return vectors.T[(abs(gains) > _KEPT / 1.2) & ~is_conjugate]

    def _extend(self, vectors: Array) -> int:
        """Add to the basis what it lacks of some unit vectors, and return how many that takes."""
        rest = self._spanning(vectors)
        for _ in range(2):
            rest = rest - rest @ self._basis.conj().T @ self._basis
        squares, weights = np.linalg.eigh(rest.conj() @ rest.T)
        is_new = squares > _NEW**2
        new = (weights[:, is_new] / np.sqrt(squares[is_new])).T @ rest
        self._basis = np.concatenate([self._basis, new])
        return len(new)

    def _spanning(self, rows: Array) -> Array:
        return np.concatenate([rows.real, rows.imag]) if self._solver.is_real else rows

    def modes(self, window: Window, low: float) -> tuple[Array, Array]:
        """Return the known modes from `low` to the window's upper edge, and forget lower ones.

        They are the logarithms of their factors per step in rising order, and vectors as rows.
        """
        stepped = (self._solver.advanced(self.held(v), window.stride) for v in self._basis)
        matrix = np.array([(self._basis @ self._whole(state).conj()).conj() for state in stepped])
        factors, weights = np.linalg.eig(matrix.reshape((len(self._basis),) * 2).T)
        exponents = np.log(factors + 0j) / window.stride
        cycles = exponents.imag / (2 * np.pi) * (factors.imag > 0)
        inside = np.flatnonzero((low <= cycles) & (cycles < window.edge(1)))
        inside = inside[cycles[inside].argsort()]
        vectors = weights.T[inside].real @ self._basis + 1j * (weights.T[inside].imag @ self._basis)
        kept = self._spanning(weights.T[cycles >= window.edge(-1)])
        self._basis = np.linalg.qr(kept.T)[0].T @ self._basis
        return exponents[inside], vectors
