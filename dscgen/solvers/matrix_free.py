"""The fixed point of a linear cycle, found by running its kernel.

A step takes the state `s` to `G s + g`. A state that turns by the factor `z` each step solves
`(1 - u) s = g / z`, with `u = G / z`. The mean `P` of the first `k * k` powers of `u` keeps only
the modes near that frequency, so GMRES soon solves `(1 - P) y = r`, and `(1 - P) / (1 - u)` is a
polynomial that takes `y` to the state. `P` is a mean over `k` strides of `k` steps, times one
over `k` single steps, whose zeros lie on the aliases of the strides. So the state leaves the
kernel only `2 k` times in `k * k` steps.

A complex coefficient that damps this frequency amplifies its negative, so such a cycle cannot be
run for long. The polynomial is then that of its real part, and only preconditions `1 - u`.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from dscgen.ir.variables import Role
from dscgen.runtime.simulation import Simulation
from dscgen.solvers.krylov import basis_size, gmres_cycle, norm
from dscgen.solvers.solution import FixedPoint, by_component
from dscgen.support.arrays import Array
from dscgen.support.communicator import current
from dscgen.support.errors import Diverged

_STEPS_PER_CELL_ACROSS = 10  # a wave crosses cubes a few times in this many
_STRIDES = (8, 40)  # at first; fewer steps cost less than taking the state out of the kernel
_PERIODS = (1, 64)  # a shorter mean parts few frequencies, and a longer one gains no more
_TRIAL = 20  # the iterations in which a mean of less than a period must show that it will do
_USEFUL = 1e-3  # what a cycle must leave of the residual for its mean to be long enough
_MOST_GROWTH = 30  # over one mean: more would drown the other modes in round-off
_STALLED = 0.9  # a cycle that gains less than a tenth will not converge by being repeated
_ROUND_OFF = 1e-14  # of the state, which one step disturbs by about this much
# Beside a state this large the sources vanish in round-off, and the kernel is `G` alone.
HUGE = 2.0**105

Outputs = tuple[dict[str, Array], dict[str, Array]]


def next_outputs(simulation: Simulation) -> Outputs:
    """Take a step. Return the outputs by component: in cells after it, and on walls in it."""
    declared = simulation.problem.declarations
    faces = simulation.problem.mesh.ownership(on_boundary=True)
    # These are the walls' own values. A solution adds those of the layers behind them.
    on_walls = {
        component: faces.refreshed(simulation._engine.wall_output(component))
        for quantity in declared.wall_outputs.values()
        for component in quantity.components(declared.dimension)
    }
    return _next_in_cells(simulation), on_walls


def _next_in_cells(simulation: Simulation) -> dict[str, Array]:
    simulation.advance(1)
    declared, found = simulation.problem.declarations, dict[str, Array]()
    for name, quantity in declared.outputs.items():
        found |= by_component(quantity, declared.dimension, simulation.field(name))
    return found


class MatrixFreeSolver:
    """A simulation as an affine map of flat vectors. `rotation` is the phase gained in a step."""

    def __init__(self, simulation: Simulation, rotation: float) -> None:
        self.simulation = simulation
        self._rotation, self._z = rotation, np.exp(1j * rotation) if rotation else 1.0
        self.start = self._get()
        self.is_real = not np.iscomplexobj(self.start)
        self._zero = np.zeros_like(self.start)
        self._g = self._stepped(self._zero, 1)
        mesh = simulation.problem.mesh
        steps = _STEPS_PER_CELL_ACROSS * mesh.ownership().total ** (1 / mesh.dimension)
        self._grows = False
        self.stride = int(np.clip(math.sqrt(steps), *_STRIDES))

    def fixed_point(
        self,
        guess: Array,
        tolerance: float,
        limit: int,
        real_part: Callable[[], Simulation] | None = None,
        may_lengthen: bool = True,
    ) -> tuple[FixedPoint, bool]:
        """Return the best state that was found, and whether it has converged.

        Args:
            guess: The state to start from.
            tolerance: For the residual, relative to the sources.
            limit: The iterations after which no new cycle of GMRES begins.
            real_part: Makes the simulation without imaginary coefficients, if one is needed.
            may_lengthen: Whether to take longer means if these are too short, or to give up.
        """
        state, iterations, filtering = guess, 0, self
        residual = self._residual(state)
        scale = norm(self._g) or norm(residual) or 1.0
        goal = max(tolerance * scale, _ROUND_OFF * norm(state))
        if norm(residual) > goal and real_part and self._is_complex:
            filtering = MatrixFreeSolver(real_part(), self._rotation)
        while (size := norm(residual)) > goal and iterations < limit:
            grows = filtering._limit_growth()
            periods = filtering.stride**2 * self._rotation / (2 * math.pi)
            cycle = min(basis_size(state), _TRIAL if 0 < periods < _PERIODS[0] else limit)
            change, count = self._correction(filtering, residual / size, goal / size / 1.5, cycle)
            state = state + size * change
            residual, iterations = self._residual(state), iterations + count
            gain = norm(residual) / size
            if gain > _USEFUL and 0 < periods < _PERIODS[1] and not grows:
                if not may_lengthen:
                    break
                filtering.stride *= 2
            elif not gain < _STALLED:
                break
        return FixedPoint(state, norm(residual) / scale, iterations), norm(residual) <= goal

    def _correction(
        self, filtering: "MatrixFreeSolver", residual: Array, tolerance: float, limit: int
    ) -> tuple[Array, int]:
        """One cycle of GMRES, for a residual of unit size."""

        def operator(y: Array) -> Array:
            if filtering is self:
                return y - self.filtered(y)
            state = filtering._polynomial(HUGE * y)
            return (state - self._stepped(state, 1) / self._z) / HUGE

        y, count, _ = gmres_cycle(current(), operator, residual, tolerance, limit)
        factor = HUGE / max(norm(y), 1)
        return filtering._polynomial(factor * y) / factor, count

    def detuning(self, state: Array) -> float:
        """Return how far the modes in a state's residual lie from this frequency, as a share."""
        residual = self._residual(state)
        residual /= norm(residual)
        return norm(self.advanced(residual, 1) / self._z - residual) / self._rotation

    def advanced(self, state: Array, steps: int) -> Array:
        """Return a state of moderate size after some steps without sources."""
        if self.is_real and np.iscomplexobj(state):
            return self.advanced(state.real, steps) + 1j * self.advanced(state.imag, steps)
        return self._stepped(HUGE * state, steps) / HUGE

    def reached(self) -> Array:
        """Return whether any message reaches each `[variable, cell]` of the state."""
        is_sent = np.array([var.role == Role.SENT for var in self.simulation._engine.state])
        probe = self._probe.reshape(len(is_sent), -1)
        found = np.broadcast_to((is_sent | ~is_sent.any())[:, None], probe.shape)
        while True:
            fed = self.advanced((probe * found).ravel(), 1).reshape(probe.shape) != 0
            if not current().any((fed & ~found).any()):
                return found
            found = found | fed

    def filtered(self, state: Array) -> Array:
        """Return `P state`, for a state of moderate size."""
        for stride in (self.stride, 1):
            weights = self._z ** (-stride * np.arange(self.stride)) / self.stride
            state = self.weighted_sum(state, stride, weights)
        return state

    def weighted_sum(self, state: Array, stride: int, weights: Array) -> Array:
        """Return the sum of the states after 0, 1, 2 ... strides without sources, times weights.

        It is taken in the kernel's own layout, since renumbering a state costs several steps.
        """
        from scipy.linalg import get_blas_funcs

        if self.is_real and np.iscomplexobj(state):
            total = self.weighted_sum(state.real, stride, weights)
            if current().any(state.imag.any()):
                total = total + 1j * self.weighted_sum(state.imag, stride, weights)
            return total
        self.set(HUGE * state)
        engine, columns = self.simulation._engine, [weights.real, weights.imag]
        sums = [np.zeros_like(engine.storage()) for _ in range(1 + np.iscomplexobj(weights))]
        add = get_blas_funcs("axpy", sums)
        for j in range(len(weights)):
            if j:
                self.simulation.advance(stride, outputs=())
            storage = engine.storage()
            sums = [add(storage, s, a=c[j] / HUGE) for s, c in zip(sums, columns, strict=False)]
        total = sums[0] + 1j * sums[1] if sums[1:] else sums[0]
        refreshed = self.simulation.problem.mesh.ownership().refreshed
        return np.concatenate([refreshed(engine.stored_in(total, var)) for var in engine.state])

    def outputs(self, state: Array) -> Outputs:
        """Return `next_outputs` from a state."""
        self.set(state)
        return next_outputs(self.simulation)

    def linear_outputs(self, state: Array) -> dict[str, Array]:
        """Return those in cells, without sources. Others than linear ones mean nothing."""
        if self.is_real and np.iscomplexobj(state):
            real, imaginary = map(self.linear_outputs, (state.real, state.imag))
            return {name: real[name] + 1j * imaginary[name] for name in real}
        self.set(HUGE * state)
        return _next_in_cells(self.simulation)

    def by_name(self, state: Array) -> dict[str, Array]:
        """Return a flat vector as a simulation takes it."""
        names = self.simulation.state_names
        return dict(zip(names, state.reshape(len(names), -1), strict=True))

    def set(self, state: Array) -> None:
        """Put a flat vector into the simulation, less any memory that is idle in its cell.

        `set_state` would keep that too, in a new and slower kernel with other variables.
        """
        engine = self.simulation._engine
        for var, row in zip(engine.state, state.reshape(len(engine.state), -1), strict=True):
            engine.set(var, row)
        engine.steps = 0

    def _get(self) -> Array:
        return np.concatenate([self.simulation.get_state(n) for n in self.simulation.state_names])

    def _stepped(self, state: Array, steps: int) -> Array:
        self.set(state)
        self.simulation.advance(steps, outputs=())
        return self._get()

    def _residual(self, state: Array) -> Array:
        return self._stepped(state, 1) / self._z - state

    @cached_property
    def _probe(self) -> Array:
        """A real state that is rough everywhere, and the same on any number of ranks."""
        numbers = self.simulation.problem.mesh.ownership().numbers()
        rows = np.arange(len(self.simulation.state_names))[:, None]
        probe = np.sin((numbers + 0.37 * rows + 1.0) ** 2).ravel().astype(self.start.dtype)
        return probe / norm(probe)

    @cached_property
    def _is_complex(self) -> bool:
        return norm(self.advanced(self._probe, 1).imag) > _ROUND_OFF

    def _limit_growth(self) -> bool:
        """Shorten the means of complex equations until nothing grows much. Says if it had to."""
        if not self._is_complex:
            return False
        first = self.stride
        while self.stride > 1:
            with suppress(Diverged):
                if norm(self.advanced(self._probe, self.stride**2)) < _MOST_GROWTH:
                    break
            self.stride = self.stride * 2 // 3
        self._grows |= self.stride < first
        return self._grows

    def _polynomial(self, forcing: Array) -> Array:
        """`(1 - P) / (1 - u)`: the same two means, of the iterates `s -> u s + forcing`."""
        _, per_stride = self._forced(self._zero, forcing, 1)
        mean, _ = self._forced(self._zero, per_stride, self.stride)
        return self._forced(mean, forcing, 1)[0]

    def _forced(self, state: Array, forcing: Array, stride: int) -> tuple[Array, Array]:
        """The mean of the iterates, and the one that follows them."""
        total = np.zeros_like(state)
        for _ in range(self.stride):
            total += state
            state = self._stepped(state, stride) / self._z**stride + forcing
        return total / self.stride, state
