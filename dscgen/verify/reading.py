"""A spec's own sympy expressions as numbers, at all steps at once.

Nothing here passes through the model or the maps, so it shares no fault with them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Basic

from dscgen.derivation.model.scopes import by_component
from dscgen.ir.variables import HISTORIES, Role, Var
from dscgen.problem.problem import Problem
from dscgen.problem.values.coefficients import Wall
from dscgen.spec.declarations import AXES
from dscgen.spec.definition import Definition
from dscgen.spec.operators import Across, AtPoint, Delayed, LawIntegral, MeanProduct, RunningSum
from dscgen.support.arrays import Integers
from dscgen.support.cell import VIEWED_FACE
from dscgen.verify.frames import Frames
from dscgen.verify.functions import applied
from dscgen.verify.record import field_of
from dscgen.verify.timelines import Timeline, Timelines, shifted

# A value near zero still carries the round-off of the large ones that it was computed from.
_FLOOR = 1e-2
_GAUSS_POINTS = 12  # integrate the smooth laws of the trials to round-off


class Sized(NamedTuple):
    """A value, as `[step, place]` if it changes, and the size that it has without cancellation."""

    value: Any
    size: Any


def _plain(value: Any) -> Sized:
    return Sized(value, 0.0 if isinstance(value, tuple) else abs(1.0 * value))


@dataclass
class Reading:
    """Evaluates expressions in `frames`. `Across` leads to `far` ones. A `wall` has arguments."""

    definition: Definition
    problem: Problem
    time_step: float
    timelines: Timelines
    frames: Frames
    far: Frames | None = None
    wall: Wall | None = None
    on_wall: Integers | None = None
    """The positions of the faces among the wall's."""
    imagined: Timeline | None = None
    put: tuple[Var, Any] | None = None
    """A node total, and values that stand in for it within an integral over it."""
    point: tuple[Any, ...] | None = None
    """The coordinates that stand in for the cell's centre."""
    _known: dict[Basic, Sized] = field(default_factory=dict, init=False)

    def __call__(self, node: Basic) -> Sized:
        if node not in self._known:
            with np.errstate(all="ignore"):
                self._known[node] = self._evaluated(node)
        return self._known[node]

    def _evaluated(self, node: Basic) -> Sized:
        symbols, kind = self.definition.symbols, type(node)
        if node in symbols.variables:
            return self._variable(symbols.variables[node])
        if node in symbols.variants and symbols.variants[node][0] in self.problem.laws:
            return self(symbols.variants[node][1])
        if node in symbols.named:
            return self(symbols.named[node])
        if node.is_Symbol:
            return self._in_law(node.name)
        if not node.args:
            is_truth = node in (sympy.true, sympy.false)
            return _plain(bool(node) if is_truth else 1j if node is sympy.I else float(node))
        if kind is Across:
            return self._across(node.args[0])
        if kind is Delayed:
            return Sized(*(shifted(part, int(node.args[1])) for part in self(node.args[0])))
        if kind is RunningSum:
            return self._running_sum(node.args[0])
        if kind is LawIntegral:
            return self._integral(*node.args)
        if kind is AtPoint:
            return replace(self, point=tuple(self(x).value for x in node.args[1:]))(node.args[0])
        values, sizes = zip(*map(self, node.args), strict=True)
        value = applied(kind, values)
        if np.ndim(value[0] if isinstance(value, tuple) else value) < 2:
            return _plain(value)
        if kind is sympy.Add:
            return Sized(value, sum(sizes))
        if kind in (sympy.Mul, MeanProduct):
            return Sized(value, math.prod(sizes))
        if kind is sympy.Pow and node.exp.is_positive:
            return Sized(value, sizes[0] ** values[1])
        if isinstance(value, tuple):  # a branch of a Piecewise
            return Sized(value, sizes[0])
        size = abs(1.0 * value)
        return Sized(value, size + _FLOOR * size.max(initial=0, where=np.isfinite(size)))

    def _variable(self, var: Var) -> Sized:
        if var.role in HISTORIES:
            values = shifted(self._total(var), var.delay)
            return Sized(values, abs(values) + _FLOOR * self.timelines.sizes[field_of(var)])
        match var.role:
            case Role.GEOMETRY if self.point and var.name == "centre":
                return _plain(self.point[var.at[0]])
            case Role.GEOMETRY:
                return _plain(self.frames.geometry(var))
            case Role.STEP:
                return _plain(self.time_step)
            case Role.TIME:
                return self._in_law("t")
            case Role.INITIAL:
                return _plain(self.problem.initial_values(self.frames.cells, *var.at)[var.name])
        laws = self.wall.laws if self.wall and var.role == Role.ARGUMENT else self.problem.laws
        if var.name not in laws:
            return self._constant(var.name, var.role == Role.ARGUMENT)
        return (self if var.role == Role.ARGUMENT else self._in_cell)(laws[var.name])

    def _constant(self, name: str, of_wall: bool) -> Sized:
        if not of_wall:
            return _plain(self._materials[name])
        assert self.wall
        value = self.wall.values[name]
        return _plain(value[self.on_wall] if np.ndim(value) else value)

    def _in_law(self, name: str) -> Sized:
        if name == "t":
            return _plain((self.timelines.steps[:, None] - 0.5) * self.time_step)
        definition, dimension = self.definition, self.problem.mesh.dimension
        if name in tuple(AXES[:dimension]):
            place = definition.cell.faces[VIEWED_FACE] if self.wall else definition.cell
            return self(place.centre[AXES.index(name)])
        if self.wall and name in (at_walls := by_component(definition.wall_outputs, dimension)):
            value = at_walls[name].expression
        elif name in (in_cells := by_component(definition.outputs, dimension)):
            value = Delayed(in_cells[name].expression, 1)
        else:
            return self._constant(name, self.wall is not None)
        if self.wall and self.wall.two_sided:
            return Sized(
                *((a + b) / 2 for a, b in zip(self(value), self._across(value), strict=True))
            )
        return self(value)

    def _integral(self, coefficient: Basic, variable: Basic, lower: Basic, upper: Basic) -> Sized:
        var, low, high = self.definition.symbols.variables[variable], self(lower), self(upper)
        shape, mean = (len(self.timelines.steps), len(self.frames.cells)), 0
        for x, weight in zip(*np.polynomial.legendre.leggauss(_GAUSS_POINTS), strict=True):
            values = np.broadcast_to(low.value + (high.value - low.value) * (1 + x) / 2, shape)
            put = var._replace(delay=0), shifted(values, -var.delay)
            mean += weight / 2 * replace(self, put=put)(coefficient).value
        return Sized(mean * (high.value - low.value), abs(mean) * (high.size + low.size))

    def _total(self, var: Var) -> Any:
        """Each cell has its own name, and sign, for what the frame calls `var`."""
        frames, timeline = self.frames, self.imagined or self.timelines.computed
        var = var._replace(delay=0)
        if self.put and var == self.put[0]:
            return self.put[1]
        if not var.at:
            return timeline(var, frames.cells)
        at, sign = [], np.array(1)
        if var.role != Role.VARIABLE:
            at.append(frames.own_face(var.at[0]))
        for axis, turned in map(frames.own_axis, var.at[len(at) :]):
            at.append(axis)
            sign = sign * turned
        names, which = np.unique(np.transpose(at), axis=0, return_inverse=True)
        groups = [np.flatnonzero(which == k) for k in range(len(names))]
        parts = [
            timeline(var._replace(at=tuple(name)), frames.cells[group])
            for name, group in zip(names.tolist(), groups, strict=True)
        ]
        return sign * np.hstack(parts)[:, np.concatenate(groups).argsort()]

    def _running_sum(self, increment: Basic) -> Sized:
        sums = self._accumulated(increment)
        if self.imagined is None:
            sums = sums - sums[self.timelines.start] + self._first_value(increment)
        return Sized(sums, abs(sums) + self(increment).size)

    def _accumulated(self, increment: Basic) -> Any:
        shape = (len(self.timelines.steps), len(self.frames.cells))
        return np.cumsum(np.broadcast_to(self(increment).value, shape), axis=0)

    def _first_value(self, increment: Basic) -> Any:
        """Zero, unless the sum is linear in recent incident and outgoing fields, and so theirs."""
        start = self.timelines.start
        pulse, opposite, switched_on = (past._accumulated(increment) for past in self._pasts)
        left_over = abs(pulse[start]) + abs(opposite + 2 * pulse).max(axis=0)
        return switched_on[start] if np.all(left_over <= 1e-9 * abs(pulse).max(axis=0)) else 0

    @cached_property
    def _pasts(self) -> list[Reading]:
        lines = self.timelines
        pasts = (lines.pulse, lambda var, cells: -2 * lines.pulse(var, cells), lines.switched_on)
        return [replace(self, imagined=past) for past in pasts]

    @cached_property
    def _across(self) -> Reading:
        assert self.far, "only port equations have a neighbour"
        return replace(self, frames=self.far, far=self.frames)

    @cached_property
    def _in_cell(self) -> Reading:
        return replace(self, wall=None) if self.wall else self

    @cached_property
    def _materials(self) -> dict[str, Any]:
        return self.problem.cell_values(self.frames.cells)
