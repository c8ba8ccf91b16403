"""Newton's method, led to the right solution by implicit steps that grow without end.

A step that stands for `1 / e` of the scheme's own solves `(stiffness + e mass) dx = -F`. It
conserves what the scheme conserves, is regular where the stiffness is not, and becomes Newton's
step as `e` goes to 0.
"""

import numpy as np

from dscgen.solvers.krylov import inner, largest, norm
from dscgen.solvers.linear import LinearSolver, NotSolved, without_empty_rows
from dscgen.solvers.settling import conserving, require_attractive
from dscgen.solvers.solution import FixedPoint
from dscgen.solvers.system import System
from dscgen.support.arrays import Array
from dscgen.support.errors import RunError

_MOST_STEPS = 300  # several times what the hardest cases in the tests take
_MOST_SHORT_STEPS = 40  # so many about as short as the scheme's own mean that it runs away
_FIRST_RATE = 0.1  # ten explicit steps: short enough to follow the way that stepping takes
_LEAST_RATE = 1e-15  # the mass is then lost in the stiffness's round-off
_ERROR = 1e-9  # of each field's size, in the result
_SMALL_CHANGE = 1e-6  # its square is below that error, so it needs no damping
_DAMPINGS = 0.25 ** np.arange(30)  # down to 1e-18, as radiation from 0 K needs


def solve_by_continuation(system: System, start: Array, is_linear: bool) -> FixedPoint:
    """Finds the steady state that `start` leads to, or raises `RunError`."""
    try:
        return _Continuation(system, start, is_linear).run()
    except NotSolved as failure:
        raise failure.explained() from None


class _Continuation:
    def __init__(self, system: System, start: Array, is_linear: bool) -> None:
        self._system, self._start, self._is_linear = system, start, is_linear
        self._state, self._residual = start, system.residual(start)
        self._stiffness, self._mass = system.stiffness(start), system.mass(start)
        mesh = system.problem.mesh
        self._communicator = mesh.communicator
        # Such a step is far longer than diffusion takes to cross a mesh of like cells.
        self._long = 1e-3 / mesh.ownership().total ** (2 / mesh.dimension)
        self._rate = self._long if is_linear else _FIRST_RATE
        self._solver, self._iterations = self._factorised(), 0

    def run(self) -> FixedPoint:
        first_residual, previous, previous_rate = self._residual, None, self._rate
        short_steps = 0
        for _ in range(_MOST_STEPS):
            rate = self._rate
            if (short_steps := short_steps + (rate > _FIRST_RATE)) > _MOST_SHORT_STEPS:
                break
            change = self._solver.solve(-self._residual, 1e-6)
            weights = self._weights(change)
            size = largest(weights * change)
            shrinking = 1.0
            if previous is not None:
                shrinking = size / (largest(weights * previous) or 1)
                if rate < 1 and self._is_too_long(
                    weights * change, weights * previous, previous_rate
                ):
                    self._use(min(4 * rate, 1), moved=False)
                    continue
            damping, nonlinearity = self._move(change, weights)
            if rate <= self._long and damping == 1 and self._has_converged(size, shrinking):
                return self._finished(first_residual)
            if rate == _LEAST_RATE and size > 0.01 and shrinking > 0.99 and nonlinearity < 0.1:
                raise RunError(self._drift(weights * change))
            previous, previous_rate = change if damping == 1 else None, rate
            self._use(self._next_rate(size, shrinking, damping, nonlinearity), moved=True)
        raise self._failure()

    def _factorised(self) -> LinearSolver:
        matrix = self._stiffness + self._rate * self._mass
        matrix = matrix if self._is_linear else without_empty_rows(matrix)
        return LinearSolver(matrix, self._system.numbering)

    def _use(self, rate: float, moved: bool) -> None:
        if moved and not self._is_linear:
            self._stiffness = self._system.stiffness(self._state)
        elif rate == self._rate:
            return
        self._iterations += self._solver.iterations
        self._rate = rate
        self._solver = self._factorised()

    def _weights(self, change: Array) -> Array:
        """One over the size of each unknown's field."""
        fields = self._system.fields
        sizes = np.zeros(fields.max() + 1)
        for values in (self._start, self._state, self._state + change):
            np.maximum.at(sizes, fields, np.abs(values))
        sizes = np.max(self._communicator.gather(sizes), axis=0)
        return 1 / np.maximum(sizes, 1e-8 * largest(sizes) or 1)[fields]

    def _is_too_long(self, change: Array, previous: Array, previous_rate: float) -> bool:
        """A step longer than something takes to grow would turn it back, to an unstable state."""
        if self._is_linear or largest(change) < _ERROR:
            return False
        rotations = inner(change, previous).real < 0 and norm(change) > norm(previous) / 2
        return rotations or self._rate * norm(change) > 3 * previous_rate * norm(previous)

    def _move(self, change: Array, weights: Array) -> tuple[float, float]:
        """Goes as far as the linearisation holds. Returns that share, and how much it missed."""
        size = largest(weights * change)
        for damping in _DAMPINGS:
            state = self._state + damping * change
            linear = self._residual + damping * (self._stiffness @ change)
            residual, missed = self._system.residual(state), 0.0
            if not self._communicator.all(np.isfinite(residual).all()):
                continue
            if not self._is_linear and size > _SMALL_CHANGE:
                error = np.where(
                    abs(residual - linear) > 8 * self._rounding(), residual - linear, 0
                )
                missed = largest(weights * self._solver.solve(error, 1e-2))
                missed /= damping * size
            if missed < 0.5:
                self._state, self._residual = state, residual
                return damping, missed
        raise self._failure()

    def _has_converged(self, size: float, shrinking: float) -> bool:
        if size <= _SMALL_CHANGE and size * shrinking <= _ERROR * max(1 - shrinking, 0.01):
            return True
        return size < 1e-4 and self._solver.relative(self._residual, self._rounding()) < 1

    def _rounding(self) -> Array:
        """What round-off alone may leave of each equation."""
        return abs(self._stiffness) @ np.abs(self._state) * 4e-16

    def _next_rate(self, size: float, shrinking: float, damping: float, missed: float) -> float:
        if damping < 1:
            return min(self._rate / damping**0.5, 1)
        if self._rate <= self._long and shrinking < 0.1:
            return self._rate
        if self._is_linear or size <= _SMALL_CHANGE:
            return max(self._rate / 100, _LEAST_RATE) if shrinking != 1 else self._rate
        if missed < 0.01 and self._rate > 8 * self._long:  # as good as linear so far
            return max(self._rate / 50, self._long)
        return max(self._rate / (8 if missed < 0.15 else 2 if missed < 0.3 else 1), _LEAST_RATE)

    def _finished(self, first_residual: Array) -> FixedPoint:
        system, solver = self._system, self._solver
        mass = self._mass
        if not self._is_linear:
            self._mass = mass = system.mass(self._state)
            self._use(self._rate, moved=True)
            solver = self._solver
        facts = (solver, mass, self._rate, self._start)
        state = conserving(*facts, self._state, self._weights(0 * self._state), self._is_linear)
        if solver.is_direct or system.equations.has_memory:
            require_attractive(*facts, state, system.time_step)
        residual = system.residual(state)
        relative = min(solver.relative(residual, other) for other in (first_residual, state))
        return FixedPoint(state, relative, self._iterations + solver.iterations)

    def _drift(self, change: Array) -> str:
        where = np.abs(change).argmax()
        name = self._system.field_name(where) or "a running sum"
        way = "rises" if change[where] > 0 else "falls"
        return (
            f"there is no steady state: {name} {way} for ever, as what is fed in and what is taken "
            "out do not balance. Fix it on a boundary, let it flow out, or step through time."
        )

    def _failure(self) -> RunError:
        return RunError(
            "found no steady state: Newton's method did not converge, with the fields as large as "
            f"{largest(self._state):.3g}. They may run away or oscillate. Step through time to "
            "see, or give initial values nearer to the steady ones."
        )
