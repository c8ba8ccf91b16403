"""Turning what a kernel observes into the scheme's outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dscgen.codegen.plan.plan import Plan
from dscgen.derivation.maps.cycle import Cycle, sent
from dscgen.ir.evaluate import Bound, evaluate
from dscgen.ir.graph import variables
from dscgen.ir.variables import Var
from dscgen.runtime.cpu.layout import Layout
from dscgen.runtime.cpu.order import Indices, Order
from dscgen.support.arrays import Array, Integers


class CellReading:
    """Outputs of some cells."""

    def __init__(self, plan: Plan, order: Order, names: Sequence[str], indices: Indices) -> None:
        self._rows = {var: row * plan.lanes for row, var in enumerate(plan.observed)}
        self._terms = Bound([plan.outputs[name] for name in names], order.inputs(indices))

    def __call__(self, observed: Array, at: Integers, port_time: Any) -> Array:
        """`[..., name, cell]`, from `[..., value]` in which the cells' values begin `at`."""

        def taken(var: Var) -> Array:
            return observed.take(at + self._rows[var], axis=-1).astype(float, copy=False)

        values = self._terms(port_time, taken)
        return _stacked(values, (*observed.shape[:-1], len(at)))


class WallReading:
    """Outputs of some boundary faces. They follow from the state at `addresses`."""

    def __init__(
        self, cycle: Cycle, plan: Plan, layout: Layout, names: Sequence[str], faces: Integers
    ) -> None:
        order, self._plan, self._names = layout.order, plan, names
        cells, mesh_faces = np.divmod(faces, len(cycle.faces))
        indices = order.indices(cells)
        self._faces, _ = order.held_faces(indices, mesh_faces)
        self._walls = []
        for derived, wall in zip(cycle.walls, order.problem.walls, strict=True):
            _, chosen, in_wall = np.intersect1d(faces, wall.faces, True, return_indices=True)
            if len(chosen):
                lookup = order.wall_inputs(wall, in_wall)
                self._walls.append((chosen, Bound([derived.outputs[n] for n in names], lookup)))

        self._read = [
            variables(plan.messages[sent(i, face)] for i in range(cycle.message_count))
            for face in cycle.faces
        ]
        width = max(map(len, self._read))
        rows = np.array(
            [[plan.rows[v] for v in read] + [0] * (width - len(read)) for read in self._read], int
        )
        self.indices = np.tile(indices, width)
        self.addresses = (layout.addresses(indices) + rows[self._faces].T * layout.stride).ravel()
        self._width, self._count = width, cycle.message_count

    def __call__(self, sampled_slots: Array, time: Any) -> Array:
        """`[..., name, face]`, from the `[..., address]` of the state."""
        leading, count = sampled_slots.shape[:-1], len(self._faces)
        state = sampled_slots.reshape(*leading, self._width, count).astype(float)
        messages = np.empty((self._count, *leading, count))
        for face in np.unique(self._faces).tolist():
            alike = self._faces == face
            values: dict[Var, Any] = {
                v: state[..., i, alike] for i, v in enumerate(self._read[face])
            }
            terms = [self._plan.messages[sent(i, face)] for i in range(self._count)]
            for message, value in zip(messages, evaluate(terms, values), strict=True):
                message[..., alike] = value
        results = np.empty((*leading, len(self._names), count))
        for chosen, outputs in self._walls:
            shown = {sent(i): message[..., chosen] for i, message in enumerate(messages)}
            values_there = outputs(time, shown.__getitem__)
            results[..., chosen] = _stacked(values_there, (*leading, len(chosen)))
        return results


def _stacked(values: list[Any], shape: tuple[int, ...]) -> Array:
    stacked = np.empty((*shape[:-1], len(values), shape[-1]))
    for row, value in enumerate(values):
        stacked[..., row, :] = value
    return stacked
