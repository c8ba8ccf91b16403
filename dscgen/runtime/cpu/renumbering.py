"""The state in the mesh's own order and numbering, whatever the kernel's layout."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dscgen.codegen.plan.rotations import Images
from dscgen.ir.variables import Var
from dscgen.runtime.cpu.kernel_state import KernelState
from dscgen.support.arrays import Array, Integers
from dscgen.support.cell import inverses


class Renumbering:
    def __init__(self, kernel_state: KernelState, images: list[Images] | None) -> None:
        self._kernel_state, self._order = kernel_state, kernel_state.layout.order
        plan = kernel_state.plan
        used = np.unique(self._order.rotations()).tolist()
        used = sorted(set().union(*self._order.mesh.communicator.gather(used)))
        if images is None or plan.is_stencil:
            images = [{var: (var, 1) for var in plan.start}] * len(inverses(plan.dimension))
        undoing = [images[rotation] for rotation in inverses(plan.dimension)]
        # Per turn, the row that holds each variable and its sign, which is 0 if none does.
        self._tables = {
            var: np.array(
                [
                    (plan.rows[held], sign) if held in plan.start else (0, 0)
                    for held, sign in rotated
                ]
            ).T
            for var in images[0]
            for rotated in [[image[var] for image in undoing]]
            if any(rotated[rotation][0] in plan.start for rotation in used)
        }
        self.state = tuple(sorted(self._tables))

    def _place(self, var: Var) -> tuple[Integers, Any]:
        """The addresses of a variable of all cells, and the factors, which may be 0."""
        rows, signs = self._tables[var][:, self._rotations]
        return self._addresses + rows * self._kernel_state.layout.stride, signs

    def places(self, wanted: Mapping[Var, Integers]) -> tuple[Integers, Array]:
        """The addresses and factors of some cells, one variable after another."""
        layout, found = self._kernel_state.layout, []
        for var, cells in wanted.items():
            indices = self._order.indices(cells)
            rows, signs = self._tables[var][:, self._order.rotations(indices)]
            found.append(
                np.broadcast_arrays(layout.addresses(indices) + rows * layout.stride, signs)
            )
        addresses, signs = map(np.concatenate, zip(*found, strict=True))
        return addresses, signs

    def get(self, var: Var) -> Array:
        addresses, signs = self._place(var)
        return np.multiply(
            self._kernel_state.state[addresses], signs, dtype=self._kernel_state.state.dtype
        )

    def set(self, var: Var, values: Any) -> None:
        addresses, signs = self._place(var)
        held = slice(None) if np.all(signs) else np.flatnonzero(signs)
        signed = signs * np.broadcast_to(values, len(addresses))
        self._kernel_state.state[addresses[held]] = signed[held]

    @cached_property
    def _rotations(self) -> int | Integers:
        rotations = self._order.rotations()
        return (
            rotations[self._order.indices(slice(None))]
            if isinstance(rotations, np.ndarray)
            else rotations
        )

    @cached_property
    def _addresses(self) -> Array:
        addresses = np.empty(self._order.mesh.n_cells, np.uint32)
        for indices in self._order.batches():
            addresses[self._order.cells(indices)] = self._kernel_state.layout.addresses(indices)
        return addresses
