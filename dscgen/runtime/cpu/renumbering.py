"""The state in the mesh's own order and numbering, whatever the kernel's layout."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dscgen.codegen.plan.rotations import Images
from dscgen.ir.variables import Var
from dscgen.runtime.cpu.kernel_state import Machine
from dscgen.support.arrays import Array, Integers
from dscgen.support.cell import inverses


class Renumbering:
    def __init__(self, machine: Machine, images: list[Images] | None) -> None:
        self._machine, self._order = machine, machine.layout.order
        plan = machine.plan
        used = np.unique(self._order.turns()).tolist()
        used = sorted(set().union(*self._order.mesh.team.gather(used)))
        if images is None or plan.is_stencil:
            images = [{var: (var, 1) for var in plan.start}] * len(inverses(plan.dimension))
        undoing = [images[turn] for turn in inverses(plan.dimension)]
        # Per turn, the row that holds each variable and its sign, which is 0 if none does.
        self._tables = {
            var: np.array(
                [(plan.rows[held], sign) if held in plan.start else (0, 0) for held, sign in turned]
            ).T
            for var in images[0]
            for turned in [[image[var] for image in undoing]]
            if any(turned[turn][0] in plan.start for turn in used)
        }
        self.state = tuple(sorted(self._tables))

    def _place(self, var: Var) -> tuple[Integers, Any]:
        """The addresses of a variable of all cells, and the factors, which may be 0."""
        rows, signs = self._tables[var][:, self._turns]
        return self._addresses + rows * self._machine.layout.stride, signs

    def places(self, wanted: Mapping[Var, Integers]) -> tuple[Integers, Array]:
        """The addresses and factors of some cells, one variable after another."""
        layout, found = self._machine.layout, []
        for var, cells in wanted.items():
            ranks = self._order.ranks(cells)
            rows, signs = self._tables[var][:, self._order.turns(ranks)]
            found.append(np.broadcast_arrays(layout.addresses(ranks) + rows * layout.stride, signs))
        addresses, signs = map(np.concatenate, zip(*found, strict=True))
        return addresses, signs

    def get(self, var: Var) -> Array:
        addresses, signs = self._place(var)
        return np.multiply(self._machine.state[addresses], signs, dtype=self._machine.state.dtype)

    def set(self, var: Var, values: Any) -> None:
        addresses, signs = self._place(var)
        held = slice(None) if np.all(signs) else np.flatnonzero(signs)
        signed = signs * np.broadcast_to(values, len(addresses))
        self._machine.state[addresses[held]] = signed[held]

    @cached_property
    def _turns(self) -> int | Integers:
        turns = self._order.turns()
        return turns[self._order.ranks(slice(None))] if isinstance(turns, np.ndarray) else turns

    @cached_property
    def _addresses(self) -> Array:
        addresses = np.empty(self._order.mesh.n_cells, np.uint32)
        for ranks in self._order.batches():
            addresses[self._order.cells(ranks)] = self._machine.layout.addresses(ranks)
        return addresses
