"""The scheme's outputs, in terms of what a kernel observes in cells and holds at walls."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dscgen.codegen.emit.watches import sample
from dscgen.codegen.plan.plan import Plan
from dscgen.derivation.maps.cycle import Cycle, sent
from dscgen.ir.evaluate import Bound, Lookup
from dscgen.ir.graph import replacing, variables, varies
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import OWN_CELL, Role, Var
from dscgen.mesh.ownership import positions_in
from dscgen.runtime.cpu.layout import Layout
from dscgen.runtime.cpu.order import Order
from dscgen.support.arrays import Array, Integers


class Reading(NamedTuple):
    """Outputs at the `chosen` ones of some places, as terms in `sample`s and inputs."""

    terms: Sequence[Term]
    chosen: Integers
    at: Integers
    """`[sample, place]`: addresses in the state at walls, and in cells rows of the observed."""
    indices: Integers
    """`[sample, place]`: the cells that hold them."""
    inputs: Callable[[Integers | slice], Lookup]
    """Gives the inputs at some of the chosen places."""

    def part(self, some: Integers) -> "Reading":
        """Returns the reading of some of its places."""
        chosen, at, indices = self.chosen[some], self.at[:, some], self.indices[:, some]
        return Reading(self.terms, chosen, at, indices, lambda which: self.inputs(some[which]))


def cell_reading(
    terms: Sequence[Term], order: Order, indices: Integers, among: Sequence[Var]
) -> Reading:
    """Reads outputs in cells, whose `terms` are in the values `among` those that a kernel gives."""
    read = [var for var in among if var in variables(terms)]
    rename = replacing({var: leaf(sample(i)) for i, var in enumerate(read)}.get, varies)
    rows = np.array([among.index(var) for var in read], np.int64)[:, None]
    return Reading(
        rename.all(terms),
        np.arange(len(indices)),
        np.broadcast_to(rows, (len(read), len(indices))),
        np.broadcast_to(indices, (len(read), len(indices))),
        lambda some: order.inputs(indices[some]),
    )


def wall_readings(
    cycle: Cycle, plan: Plan, layout: Layout, names: Sequence[str], faces: Integers
) -> Iterator[Reading]:
    """Reads wall outputs from the state: a reading for each wall, and each way that it is held."""
    order = layout.order
    of_walls = plan.wall_outputs or [derived.outputs for derived in cycle.walls]
    for derived, wall in zip(of_walls, order.problem.walls, strict=True):
        in_wall = positions_in(wall.faces, faces)
        on_wall = np.flatnonzero(in_wall >= 0)
        indices, held, orientations = order.meeting(wall, in_wall[on_wall])
        ways = (held[0] * len(cycle.faces) + held[1]) * plan.is_stencil
        ways = ways * len(cycle.orientations) + orientations
        for first in np.unique(ways, return_index=True)[1]:
            alike = np.flatnonzero(ways == ways[first])
            shown = held[:, first].tolist() if plan.is_stencil else [0, 0]
            outputs = [derived.get(name, ZERO) for name in names]
            terms, read = _in_samples(cycle, plan, outputs, shown, orientations[first])
            cells = indices[:, alike]
            starts = layout.addresses(cells)
            if not plan.is_stencil:
                starts += held[:, alike] * plan.slot_count * layout.stride
            sides = [var.side for var in read]
            rows = np.array([plan.rows[var._replace(side=0)] for var in read], np.int64)

            def inputs(
                some: Integers | slice, wall: Any = wall, at: Any = in_wall[on_wall[alike]]
            ) -> Lookup:
                return order.wall_inputs(wall, at[some], "viewed viewed held held")

            addresses = starts[sides] + rows[:, None] * layout.stride
            yield Reading(terms, on_wall[alike], addresses, cells[sides], inputs)


def _in_samples(
    cycle: Cycle, plan: Plan, outputs: Sequence[Term], faces: Sequence[int], orientation: int
) -> tuple[Sequence[Term], list[Var]]:
    """The outputs in `sample`s, and the values of either side's state that those stand for."""
    read: dict[Var, int] = {}

    def message(var: Var) -> Term | None:
        if var.role != Role.SENT:
            return None
        position, sign = cycle.orientations[orientation * var.side].messages[var.at[1]]

        def held(inner: Var) -> Term | None:
            if varies(leaf(inner)):
                return leaf(sample(read.setdefault(inner._replace(side=var.side), len(read))))
            return leaf(inner._replace(side=2 + var.side)) if inner.depends & OWN_CELL else None

        return sign * replacing(held)(plan.messages[sent(position, faces[var.side])])

    return replacing(message, varies).all(outputs), list(read)


class Evaluation:
    """Evaluates readings of `count` places in NumPy. Their `at` are positions among the samples."""

    def __init__(self, readings: Sequence[Reading], outputs: int, count: int) -> None:
        self._shape = outputs, count
        self._readings = [(r.chosen, r.at, Bound(r.terms, r.inputs(slice(None)))) for r in readings]

    def __call__(self, samples: Array, steps: Integers, time: Any) -> Array:
        """Returns `[step, output, place]` for some steps of `[step, sample]`."""
        results, starts = np.zeros((len(steps), *self._shape)), steps[:, None] * samples.shape[1]
        for chosen, at, terms in self._readings:

            def taken(var: Var, at: Integers = at) -> Array:
                return samples.take(starts + at[var.at[0]]).astype(float, copy=False)

            for row, value in enumerate(terms(time, taken)):
                results[:, row, chosen] = value
        return results
