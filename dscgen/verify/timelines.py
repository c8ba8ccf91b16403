"""Totals over a window of steps that reaches back before the start."""

from collections.abc import Callable
from functools import cache

import numpy as np
from sympy import Basic

from dscgen.ir.variables import Role, Var
from dscgen.spec.definition import Definition
from dscgen.spec.operators import Delayed
from dscgen.support.arrays import Array, Integers
from dscgen.verify.record import Record, field_of, node_of

Timeline = Callable[[Var, Integers], Array]
"""A total in some cells, as `[step of the window, cell]`."""


def shifted(values: Array, delay: int) -> Array:
    """Return `[step, place]` as it was some steps earlier. Constants stay as they are."""
    if np.ndim(values) < 2:
        return values
    return values[np.clip(np.arange(len(values)) - delay, 0, len(values) - 1)]


def history_depth(definition: Definition) -> int:
    """Return the most steps that any of a spec's expressions reaches back."""
    symbols = definition.symbols

    @cache
    def depth(node: Basic) -> int:
        if node in symbols.variables:
            return symbols.variables[node].delay
        inner = [symbols.named[node]] if node in symbols.named else node.args
        own = abs(int(node.args[1])) if isinstance(node, Delayed) else 0
        return own + max(map(depth, inner), default=0)

    groups = [definition.node, definition.port]
    groups += [
        x.equations for x in (*definition.boundaries.values(), *definition.interfaces.values())
    ]
    written = [scalar for group in groups for equation in group for scalar in equation.scalars()]
    outputs = [*definition.outputs.values(), *definition.wall_outputs.values()]
    expressions = [side for equation in written for side in (equation.lhs, equation.rhs)]
    expressions += [formula.expression for output in outputs for formula in output.components]
    return max(map(depth, expressions))


class Timelines:
    """What was computed, and the imagined pasts that tell where a running sum starts."""

    def __init__(self, record: Record, depth: int) -> None:
        self._record = record
        self._margin = depth + 2  # a law adds a step, and so does the outgoing field
        self.start = 2 * self._margin
        self.steps = np.arange(-self.start, record.steps + self._margin + 1)
        self.sizes = {name: sizes.max() for name, sizes in record.sizes().items()}
        self._pulses: dict[Var, Array] = {}
        self._random = np.random.default_rng(0)

    def computed(self, var: Var, cells: Integers) -> Array:
        return self._record.totals[var][:, cells][np.clip(self.steps, 0, self._record.steps)]

    def switched_on(self, var: Var, cells: Integers) -> Array:
        """From rest to the start values."""
        totals, steps = self._record.totals, self.steps[:, None]

        def value(var: Var) -> Array:
            if var.role != Role.INCIDENT:
                return totals[var][0, cells]
            drift = value(var._replace(role=Role.PORT)) - value(node_of(var, totals))
            return self._record.first_incident[var][cells] + steps * drift

        return self._total(var, lambda var: value(var) * (steps > -self._margin))

    def pulse(self, var: Var, cells: Integers) -> Array:
        """From rest through random values to rest, all before the start."""

        def value(var: Var) -> Array:
            if var not in self._pulses:
                size = self.sizes[field_of(var)] or 1
                values = size * self._random.uniform(0.5, 1, len(self.steps))
                self._pulses[var] = values * (self.steps == -self._margin)
            return self._pulses[var][:, None] * (1.5 + np.sin(cells))

        return self._total(var, value)

    def _total(self, var: Var, value: Callable[[Var], Array]) -> Array:
        if var.role != Role.PORT:
            return value(var)
        a = value(var._replace(role=Role.INCIDENT))
        return a + shifted(value(node_of(var, self._record.totals)) - a, 1)
