"""One implicit stage: `storage(x, old) / length + rate(x, t) = known`, solved for `x`.

What is kept between stages depends on the stage at hand alone, not on those before it, so a resumed
run has the bits of an unbroken one.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dscgen.ir.linearity import is_linear
from dscgen.ir.terms import Term
from dscgen.ir.variables import CHANGING, TIME
from dscgen.solvers.equations import at_zero, slopes, unknowns_of
from dscgen.solvers.implicit.block_sums import BlockSums
from dscgen.solvers.implicit.limit import SemiDiscrete
from dscgen.solvers.implicit.storage import NonlinearStorage
from dscgen.solvers.krylov import Operator, arnoldi, error_norm, largest
from dscgen.solvers.linear import LinearSolver, NotSolved, is_small, without_empty_rows
from dscgen.solvers.operators import SparseOperator, operator_of
from dscgen.solvers.system import Matrix, System, stacked
from dscgen.support.arrays import Floats

_EXACT = 6000  # unknowns up to which new factors cost less than iterating with old ones
_RUNG = 12  # the ratio of lengths that one preconditioner serves, for about one more iteration
_DRIFT = 0.5  # the share by which a law may have changed, at about the same price
_MOST_SHIFT = 10  # times a solve's error; more means that the sums stand for nothing conserved
_MOST_ITERATIONS = 25  # a front of melting moves about a cell in each
_SLOW = 0.1  # an iteration that gains less than this factor is worth a new Jacobian
_INEXACT = 0.1  # the share of a step's permitted error that its solves may add
_EXACTLY = 1e-4  # the same where it is cheap, which keeps what is conserved to about 1e-8
_MODES = 40  # Arnoldi steps, enough for the few slowest modes to converge
_CONSERVED = 1e-3  # times those shares: what a cell's gain in a stage may miss

Weights = Callable[[Floats, float], Floats]
"""From a state and a share, one over that share of the errors that a step to it may have."""


class NotConverged(Exception):
    """Its argument says what went wrong in a stage."""


class Stage(NamedTuple):
    """`old` holds at `start`, and the result at `time`."""

    old: Floats
    start: float
    time: float
    length: float
    known: Floats | float


class Terms:
    """Equations of all blocks, as a function of the unknowns. Linear blocks are one matrix each."""

    def __init__(self, system: System, groups: Sequence[Sequence[Term]]) -> None:
        self._system, self._groups, zero = system, groups, np.zeros(system.size)
        self._slopes = [[slopes(term, 0, resting=False) for term in group] for group in groups]
        self._rows: dict[int, Matrix] = {}
        self._offsets: dict[int, Floats | Sequence[Term]] = {}
        for block, (group, rows) in enumerate(zip(groups, self._slopes, strict=True)):
            if any(slope.depends & CHANGING for row in rows for slope in row.values()):
                continue
            if not all(map(is_linear, group)):
                continue
            self._rows[block] = system.rows(block, rows, zero)
            self._rows[block].eliminate_zeros()
            if not any(var.delay for var in unknowns_of(*group)):
                offsets = at_zero().all(group)
                is_timed = any(term.depends & TIME for term in offsets)
                self._offsets[block] = offsets if is_timed else self._flat(block, offsets, zero)
        self.is_constant = len(self._rows) == len(groups)
        """Whether the Jacobian is."""
        self._whole = stacked(list(self._rows.values())) if self.is_constant else None

    @cached_property
    def linear_part(self) -> SparseOperator:
        """The rows of the blocks that are linear in `new` alone. The others are empty."""
        size, blocks = self._system.size, enumerate(self._system.numbering.blocks)
        if len(self._offsets) == len(self._groups):
            return operator_of(self._whole)
        return operator_of(
            stacked(
                [
                    self._rows[k] if k in self._offsets else csr_array((b.stop - b.start, size))
                    for k, b in blocks
                ]
            )
        )

    def __call__(self, new: Floats, old: Floats, time: float) -> Floats:
        values = self.linear_part @ new
        for k, block in enumerate(self._system.numbering.blocks):
            rest = self._offsets.get(k, self._groups[k])
            if not isinstance(rest, np.ndarray):
                rest = self._flat(k, rest, new, old, time)
            values[block.start : block.stop] += rest
        values[self._system.numbering.at_rim] = 0
        return values

    def jacobian(self, new: Floats, old: Floats, time: float) -> Matrix:
        """Returns the derivatives by `new`."""
        if self.is_constant:
            return self._whole
        return stacked(
            [
                self._rows[b] if b in self._rows else self._system.rows(b, rows, new, old, time)
                for b, rows in enumerate(self._slopes)
            ]
        )

    def _flat(self, block: int, terms: Sequence[Term], new: Floats, *rest: Any) -> Floats:
        return self._system.values(block, terms, new, *rest).T.ravel()


class StageSolver:
    """Solves stages by Newton's method, or at once if they are linear.

    Args:
        start: The state for which the coarse spaces of multigrid are chosen.
        earlier: A solver of like equations, whose coarse spaces are taken instead.
    """

    def __init__(
        self,
        system: System,
        equations: SemiDiscrete,
        start: Floats,
        earlier: "StageSolver | None" = None,
    ) -> None:
        self._system, self._start = system, start
        self._communicator = communicator = system.problem.mesh.communicator
        self.storage, self.rates = Terms(system, equations.storage), Terms(system, equations.rates)
        self._peaks = NonlinearStorage.of(system, list(equations.storage[0]))
        self.is_linear = self.storage.is_constant and self.rates.is_constant
        self._is_exact = communicator.size == 1 and system.size <= _EXACT
        self._sums = (
            BlockSums(system.numbering)
            if system.numbering.is_scalar and not self._is_exact
            else None
        )
        self._coarse: LinearSolver | None = earlier._coarse if earlier else None
        self._is_borrowed = earlier is not None
        self._length = self._rung = math.nan
        self._typical: float = earlier._typical if earlier else 0.0
        self._product: Operator
        self._solver: LinearSolver
        self.iterations: int = earlier.iterations if earlier else 0

    def shortest_time(self) -> float:
        """Returns the time in which the quickest unknown would relax alone, or infinity."""
        stiffness, mass = (abs(matrix).sum(axis=1) for matrix in self._first)
        mass[self._system.numbering.at_rim] = 0
        rates = np.nan_to_num(stiffness[mass > 0] / mass[mass > 0], posinf=0)
        return 1 / fastest if (fastest := largest(rates)) else math.inf

    def is_lossless(self, time_step: float) -> bool:
        """Returns whether the slowest modes of a linear scheme ring, and none of them decays."""
        start, mesh = self._start, self._system.problem.mesh
        if not self.is_linear:
            return False
        length = time_step * mesh.ownership().total ** (1 / mesh.dimension)  # about one crossing
        mass = self._first[1] / length
        try:
            solver = LinearSolver(self._at_start(length), self._system.numbering)
            vector = solver.solve(mass @ np.random.default_rng(0).normal(size=len(start)), 1e-12)
            factors, errors = arnoldi(lambda x: solver.solve(mass @ x, 1e-12), vector, _MODES)
        except NotSolved:
            return False
        factors = factors[(errors < 1e-9 * abs(factors)) & (abs(factors) > time_step / length)]
        exponents = 1 - 1 / factors[abs(factors - 1) > 1e-3]
        return len(exponents) > 0 and bool((abs(exponents.real) < 1e-7 * abs(exponents)).all())

    def expect(self, length: float) -> None:
        """Chooses the coarse spaces, for stages of about this length."""
        self._typical, self._coarse, self._rung = length, None, math.nan
        self._is_borrowed = False
        if not self._is_exact and not is_small(self._system.numbering):
            with suppress(NotSolved):
                self._coarse = LinearSolver(self._at_start(length), self._system.numbering)
                self._coarse.calibrate()

    def begin_step(self) -> None:
        """Has the next stage linearise anew."""
        if not self.is_linear:
            self._length = math.nan

    def solve(self, stage: Stage, guess: Floats, weights_of: Weights) -> tuple[Floats, Floats]:
        """Returns the solution and minus its rates.

        Raises:
            NotConverged: If the stage is too long, or cannot be solved at all.
        """
        try:
            with np.errstate(all="ignore"):
                state = self._iterate(stage, guess, weights_of)
        except NotSolved as failure:
            self._length = self._rung = math.nan
            raise NotConverged(f"a linear system {failure.cause}") from None
        return state, self._stored(state, stage) - stage.known

    def filtered(self, rates: Floats) -> Floats:
        """Returns roughly the change of state that these rates cause in the last stage."""
        self.iterations += 1
        nearby = self._length if math.isnan(self._rung) else self._typical * _RUNG**self._rung
        return self._length / nearby * self._solver.estimate(rates)  # exact for the slow modes

    def response(self, stage: Stage) -> Floats:
        """Returns roughly the change in a stage, by one linear iteration from its old state."""
        old = stage.old
        try:
            self._linearise(old, stage)
        except NotSolved:
            return 0 * old
        return self.filtered(stage.known - self.rates(old, old, stage.time))

    def _iterate(self, stage: Stage, state: Floats, weights_of: Weights) -> Floats:
        is_stale, before, growths = self._length != stage.length, math.inf, 0
        share, middle = _EXACTLY if self._is_exact else _INEXACT, (stage.start + stage.time) / 2
        for _ in range(_MOST_ITERATIONS):
            residual = self._residual(state, stage)
            if not self._communicator.all(np.isfinite(residual).all()):
                raise NotConverged("the equations are not finite")
            if is_stale:
                self._linearise(state, stage)
            change = self._solved(-residual, weights_of(state, share))
            if self.is_linear:
                return state + change
            has_moved, is_settled = False, True
            if self._peaks:
                has_moved, is_settled = self._peaks.correct(
                    state, change, stage.old, middle, share * _CONSERVED
                )
            state = state + change
            # No stricter than a rough solve, whose noise would look like divergence.
            size = (largest if self._is_exact else error_norm)(weights_of(state, share) * change)
            gain = size / before
            left = size * gain / (1 - gain) if 0 < gain < _SLOW and not has_moved else size
            if left <= 1 and is_settled:
                # Twice, as the Jacobian is old. A shift could take cells across a peak, though.
                for _ in range(2 if self._sums and not self._peaks else 0):
                    state += self._shift(-self._residual(state, stage), weights_of(state, share))
                return state
            growths += is_stale and gain > 1 and not has_moved and is_settled
            if growths > 2 or not size < math.inf:
                break
            is_stale, before = has_moved or gain > _SLOW, size or math.inf
        raise NotConverged("Newton's method does not converge")

    def _residual(self, state: Floats, stage: Stage) -> Floats:
        return self._stored(state, stage) + self.rates(state, state, stage.time) - stage.known

    def _stored(self, state: Floats, stage: Stage) -> Floats:
        return self.storage(state, stage.old, (stage.start + stage.time) / 2) / stage.length

    def _jacobian(self, state: Floats, stage: Stage) -> Matrix:
        mass = self.storage.jacobian(state, stage.old, (stage.start + stage.time) / 2)
        matrix = self.rates.jacobian(state, state, stage.time) + mass / stage.length
        return matrix if self.is_linear else without_empty_rows(matrix)

    def _linearise(self, state: Floats, stage: Stage) -> None:
        numbering, is_first = self._system.numbering, self.is_linear and not self._is_exact
        matrix: Matrix = None if is_first else self._jacobian(state, stage)
        if not is_first and (self._is_exact or not self._is_like_start(matrix, stage.length)):
            self._solver, self._rung = LinearSolver(matrix, numbering, self._coarse), math.nan
        elif (rung := round(math.log(stage.length / self._typical, _RUNG))) != self._rung:
            known = None if rung or self._is_borrowed else self._coarse
            self._solver = known or LinearSolver(
                self._at_start(self._typical * _RUNG**rung), numbering, self._coarse
            )
            self._rung = rung
        self._length = stage.length
        self._product = self._first_product if is_first else operator_of(matrix).__matmul__
        if self._sums and self.is_linear:
            self._response = self._responses[0] + self._responses[1] / stage.length
        elif self._sums:
            self._response = self._sums.response(matrix)
        if self._peaks:
            middle = (stage.start + stage.time) / 2
            self._peaks.linearise(state, stage.old, middle, stage.length * matrix.diagonal())

    @cached_property
    def _first(self) -> tuple[Matrix, Matrix]:
        """The Jacobians of the rates and of the storage, at the start."""
        start = self._start
        return self.rates.jacobian(start, start, 0.0), self.storage.jacobian(start, start, 0.0)

    @cached_property
    def _responses(self) -> list[Floats]:
        return [self._sums.response(matrix) for matrix in self._first if self._sums]

    def _first_product(self, vector: Floats) -> Floats:
        """With a linear stage's matrix, which need not be formed for each length."""
        rates, storage = self._first_operators
        result, stored = rates @ vector, storage @ vector
        result[: len(stored)] += stored / self._length
        return result

    @cached_property
    def _first_operators(self) -> tuple[SparseOperator, SparseOperator]:
        """The storage's lacks its last rows, which are empty."""
        (rates, storage), known = self._first, self.rates.linear_part
        storage = storage[: storage.indptr.searchsorted(storage.nnz)]
        return known if known.matrix is rates else operator_of(rates), operator_of(storage)

    def _at_start(self, length: float) -> Matrix:
        matrix = self._first[0] + self._first[1] / length
        return matrix if self.is_linear else without_empty_rows(matrix)

    def _is_like_start(self, matrix: Matrix, length: float) -> bool:
        """Whether the laws have changed so little that the first Jacobians can precondition."""
        rates, storage = (each.diagonal() for each in self._first)
        now, then = matrix.diagonal(), rates + storage / length
        is_alike = (abs(now - then) <= _DRIFT * np.minimum(abs(now), abs(then))).all()
        return self._communicator.all(is_alike and self._sums is not None)

    def _solved(self, right: Floats, weights: Floats) -> Floats:
        if self._solver.is_direct and math.isnan(self._rung):
            return self.filtered(right)
        before = self._solver.iterations
        change = self._solver.solve_nearby(self._product, right, weights)
        self.iterations += self._solver.iterations - before
        if self._sums:
            change += self._shift(right - self._product(change), weights)
        return change

    def _shift(self, left: Floats, weights: Floats) -> Floats | float:
        """What conserves, given what is left of the right side."""
        shift = self._sums.correction(self._response, left) if self._sums else 0.0
        return shift if error_norm(weights * shift) < _MOST_SHIFT else 0.0
