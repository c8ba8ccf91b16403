"""The state in the mesh's own order and numbering, whatever the kernel's layout."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dscgen.algebra.variables import Var
from dscgen.cell import Integers, inverses
from dscgen.mesh.base import Cells
from dscgen.plan.turns import Images
from dscgen.runtime.cells import Array
from dscgen.runtime.machine import Machine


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

    def place(self, var: Var, cells: Cells) -> tuple[Integers, Any]:
        """The addresses of a variable of these cells, and the factors, which may be 0."""
        rows, signs = self._tables[var][
            :,
            self._order.turns(self._order.ranks(cells)) if self._is_mixed else self._order.turns(),
        ]
        return self._addresses[cells] + rows * self._machine.layout.stride, signs

    def places(self, wanted: Mapping[Var, Integers]) -> tuple[Integers, Array]:
        """Like `place`, one variable after another, and without a table for all cells."""
        layout, found = self._machine.layout, []
        for var, cells in wanted.items():
            ranks = self._order.ranks(cells)
            rows, signs = self._tables[var][:, self._order.turns(ranks)]
            found.append(np.broadcast_arrays(layout.addresses(ranks) + rows * layout.stride, signs))
        addresses, signs = map(np.concatenate, zip(*found, strict=True))
        return addresses, signs

    def get(self, var: Var) -> Array:
        addresses, signs = self.place(var, slice(None))
        return np.multiply(self._machine.state[addresses], signs, dtype=self._machine.state.dtype)

    def set(self, var: Var, values: Any) -> None:
        addresses, signs = self.place(var, slice(None))
        held = slice(None) if np.all(signs) else np.flatnonzero(signs)
        self._machine.state[addresses[held]] = (signs * np.broadcast_to(values, len(addresses)))[
            held
        ]

    @cached_property
    def _is_mixed(self) -> bool:
        return bool(np.ndim(self._order.turns()))

    @cached_property
    def _addresses(self) -> Array:
        addresses = np.empty(self._order.mesh.n_cells, np.uint32)
        for ranks in self._order.batches():
            addresses[self._order.cells(ranks)] = self._machine.layout.addresses(ranks)
        return addresses
