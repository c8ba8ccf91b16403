"""The fixed point of a linear cycle, found by running its kernel.

A step takes the state `s` to `G s + g`. A state that turns by the factor `z` each step solves
`(1 - u) s = g / z`, with `u = G / z`. The mean `P` of the first `k * k` powers of `u` keeps only
the modes near that frequency, so GMRES soon solves `(1 - P) y = r`, and `(1 - P) / (1 - u)` is a
polynomial that takes `y` to the state. `P` is a mean over `k` strides of `k` steps, times one
over `k` single steps, whose zeros lie on the aliases of the strides. So the state leaves the
kernel only `2 k` times in `k * k` steps.
"""

import math

import numpy as np

from dscgen.runtime.simulation import Simulation
from dscgen.solvers.krylov import gmres, norm
from dscgen.solvers.solution import FixedPoint, by_component
from dscgen.support.arrays import Array
from dscgen.support.errors import Diverged

_STEPS_PER_CELL_ACROSS = 10
_STRIDES = (8, 40)
_MOST_GROWTH = 30
_STALLED = 0.9
_ROUND_OFF = 1e-14
# Beside a state this large the sources vanish in round-off, and the kernel is `G` alone.
_HUGE = 2.0**105


class MatrixFreeSolver:
    """A simulation as an affine map of flat vectors. `rotation` is the phase gained in a step."""

    def __init__(self, simulation: Simulation, rotation: float) -> None:
        self.simulation = simulation
        self._z = np.exp(1j * rotation) if rotation else 1.0
        self.start = self._get()
        self._zero = np.zeros_like(self.start)
        self._g = self._stepped(self._zero, 1)
        mesh = simulation.problem.mesh
        steps = _STEPS_PER_CELL_ACROSS * mesh.ownership().total ** (1 / mesh.dimension)
        self.stride = int(np.clip(math.sqrt(steps), *_STRIDES))

    def fixed_point(self, guess: Array, tolerance: float, limit: int) -> tuple[FixedPoint, bool]:
        """The best state within `limit` iterations, and whether it has converged."""
        state, iterations = guess, 0
        residual = self._residual(state)
        scale = norm(self._g) or norm(residual) or 1.0
        goal = max(tolerance * scale, _ROUND_OFF * norm(state))
        if norm(residual) > goal:
            self._limit_growth(residual)
        while (size := norm(residual)) > goal and iterations < limit:
            y, count = gmres(
                lambda y: y - self._filtered(_HUGE * y) / _HUGE, residual / size, goal / size / 1.5
            )
            factor = _HUGE / max(norm(y), 1)
            state = state + self._polynomial(factor * y) * (size / factor)
            residual, iterations = self._residual(state), iterations + count
            if not norm(residual) < _STALLED * size:
                break
        return FixedPoint(state, norm(residual) / scale, iterations), norm(residual) <= goal

    def outputs(self, state: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """In cells after one more step, and on walls in that step, by component."""
        simulation = self.simulation
        self.set(state)
        on_walls: dict[str, Array] = {}
        declared = simulation.problem.declarations
        for name, quantity in declared.wall_outputs.items():
            on_walls |= by_component(quantity, declared.dimension, simulation.wall_field(name))
        simulation.advance(1)
        in_cells: dict[str, Array] = {}
        for name, quantity in declared.outputs.items():
            in_cells |= by_component(quantity, declared.dimension, simulation.field(name))
        return in_cells, on_walls

    def set(self, state: Array) -> None:
        names = self.simulation.state_names
        self.simulation.set_state(0, dict(zip(names, state.reshape(len(names), -1), strict=True)))

    def _get(self) -> Array:
        return np.concatenate([self.simulation.get_state(n) for n in self.simulation.state_names])

    def _stepped(self, state: Array, steps: int) -> Array:
        self.set(state)
        self.simulation.advance(steps, outputs=())
        return self._get()

    def _residual(self, state: Array) -> Array:
        return self._stepped(state, 1) / self._z - state

    def _limit_growth(self, probe: Array) -> None:
        """A complex coefficient that damps this frequency amplifies its negative."""
        probe = np.abs(probe) * (_HUGE / norm(probe))
        if norm(self._stepped(probe, 1).imag) < _ROUND_OFF * _HUGE:
            return
        while self.stride > 1:
            try:
                if norm(self._stepped(probe, self.stride**2)) < _MOST_GROWTH * _HUGE:
                    return
            except Diverged:
                pass
            self.stride = self.stride * 2 // 3

    def _filtered(self, state: Array) -> Array:
        """`P state`."""
        for stride in (self.stride, 1):
            self.set(state)
            total = state.copy()
            rows = total.reshape(len(self.simulation.state_names), -1)
            for j in range(1, self.stride):
                self.simulation.advance(stride, outputs=())
                for row, name in zip(rows, self.simulation.state_names, strict=True):
                    row += self.simulation.get_state(name) * self._z ** (-j * stride)
            state = total / self.stride
        return state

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
