"""What steps a simulation, and the interpreter in that role."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.variables import Var
from dscgen.problem.problem import Problem
from dscgen.runtime.interpreter import Interpreter
from dscgen.support.arrays import Array, Integers

Wanted = Mapping[Var, Integers]
"""Some cells for each of some variables of the state."""


class Progress(NamedTuple):
    """The samples `[step, component, place]` of the steps made, and the cell that stopped them."""

    cell_samples: Array
    face_samples: Array
    failed_cell: int | None = None
    in_newton: bool = False


class Engine(Protocol):
    """Arrays are in the mesh's order. Outputs are named by component."""

    steps: int
    state: Sequence[Var]

    def advance(self, steps: int, limit: float, outputs: Collection[str]) -> Progress:
        """Stops early if the state passes `limit`. Keeps the `outputs` of the last step."""

    def output(self, name: str) -> Array: ...

    def wall_output(self, name: str) -> Array: ...

    def get(self, var: Var) -> Array: ...

    def set(self, var: Var, values: Any) -> None: ...


class _Slots:
    def __init__(self, engine: Engine, batches: Iterable[tuple[Wanted, Any]]) -> None:
        self._engine = engine
        self._cells = [pair for wanted, _ in batches for pair in wanted.items()]
        self.message = self._read()

    def pack(self) -> None:
        self.message[:] = self._read()

    def unpack(self) -> None:
        values = self.message
        for var, at in self._cells:
            state = self._engine.get(var)
            state[at], values = values[: len(at)], values[len(at) :]
            self._engine.set(var, state)

    def _read(self) -> Array:
        return np.concatenate([self._engine.get(var)[at] for var, at in self._cells])


class InterpretedEngine(Interpreter):
    pass_steps = 1

    def __init__(self, cycle: Cycle, problem: Problem, time_step: float, is_complex: bool) -> None:
        super().__init__(cycle, problem, time_step, is_complex)
        self.state: Sequence[Var] = tuple(cycle.reflection)
        self._sampler = problem.sampler

    def advance(self, steps: int, limit: float, outputs: Collection[str]) -> Progress:
        sampler = self._sampler
        faces = self._mesh.boundary_faces.searchsorted(sampler.faces)
        in_cells = np.zeros((steps, len(sampler.cell_components), len(sampler.cells)), self._dtype)
        on_faces = np.zeros((steps, len(sampler.face_components), len(faces)), self._dtype)
        for step in range(steps):
            self.connect()
            self.reflect()
            sizes = abs(self.messages).sum(axis=(0, 1)) + sum(map(abs, self.memory.values()))
            sizes[self._mesh.ownership().halo] = 0
            if not np.all(sizes <= limit):
                return Progress(in_cells[:step], on_faces[:step], int(sizes.argmax()))
            for i, name in enumerate(sampler.cell_components):
                in_cells[step, i] = self.outputs[name][sampler.cells]
            at_walls = self.wall_outputs() if len(faces) else {}
            for i, name in enumerate(sampler.face_components):
                on_faces[step, i] = at_walls[name][faces]
        return Progress(in_cells, on_faces)

    def advance_around(
        self, steps: int, limit: float, outputs: Collection[str], midway: Callable[[], None] | None
    ) -> Progress:
        if midway:
            midway()
        return self.advance(steps, limit, outputs)

    def best_order(self, wanted: Wanted) -> None:
        return None

    def slots(self, batches: Iterable[tuple[Wanted, Any]]) -> _Slots:
        return _Slots(self, batches)

    def output(self, name: str) -> Array:
        return self.outputs[name].copy()

    def wall_output(self, name: str) -> Array:
        return self.wall_outputs().get(name, np.zeros(0))
