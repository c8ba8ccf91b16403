"""What steps a simulation, and the interpreter in that role."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.variables import Var
from dscgen.problem.problem import Problem
from dscgen.runtime.interpreter import Interpreter
from dscgen.runtime.monitors import Monitors, Tally
from dscgen.support.arrays import Array, Integers

Wanted = Mapping[Var, Integers]
"""Some cells for each of some variables of the state."""


class Retained(NamedTuple):
    """State that an engine must hold, though a run from the start would not need it."""

    messages: bool = False
    """Even if they follow from the node totals."""
    variables: frozenset[Var] = frozenset()
    everywhere: bool = False
    """Even in regions whose values leave it idle."""


class Request(NamedTuple):
    """All that an engine is built from. `inputs` name the quantities whose values may change."""

    cycle: Cycle
    problem: Problem
    time_step: float
    is_complex: bool = False
    precision: str = "float64"
    threads: int | None = None
    monitors: Monitors = Monitors()
    inputs: frozenset[str] = frozenset()
    retained: Retained = Retained()


class Progress(NamedTuple):
    """The monitors' `[step, term]` for the steps made, and the cell that stopped them."""

    values: Array
    failed_cell: int | None = None
    in_newton: bool = False


class Engine(Protocol):
    """Steps a cycle. Arrays are in the mesh's order, and outputs are named by component."""

    steps: int
    state: Sequence[Var]

    def advance(self, steps: int, limit: float, outputs: Collection[str], every: int) -> Progress:
        """Steps until done, or until the state passes `limit`. Keeps the last step's `outputs`.

        Only the last step and those numbered by multiples of `every` need have their values.
        """

    def output(self, name: str) -> Array:
        """Returns an output in the cells that the last step has kept."""

    def wall_output(self, name: str) -> Array:
        """Returns a wall output on `mesh.boundary_faces`."""

    def get(self, var: Var) -> Array:
        """Returns a variable of the state in all cells."""

    def storage(self) -> Array:
        """Returns the state as the engine keeps it, to be read before the next step."""

    def stored_in(self, storage: Array, var: Var) -> Array:
        """Returns what `get` would, from a `storage` or a linear combination of some."""

    def sample(self, cells: Integers) -> Array:
        """Returns the values of all variables in some cells, in any order."""

    def set(self, var: Var, values: Any) -> None:
        """Sets a variable of the state, in the cells that hold it."""

    def would_lose(self, var: Var, values: Array) -> bool:
        """Whether `set` would drop some of these values."""

    def get_transform(self, position: int) -> Array:
        """Returns `[frequency, component, place]`."""

    def set_transform(self, position: int, values: Array) -> None:
        """Sets what `get_transform` returns."""

    def take_inputs(self, problem: Problem) -> bool:
        """Goes on with this problem's values. False if that needs a new engine."""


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
    """The interpreter as an `Engine`, also of one rank's part."""

    pass_steps = 1

    def __init__(self, request: Request) -> None:
        cycle, time_step = request.cycle, request.time_step
        super().__init__(cycle, request.problem, time_step, request.is_complex)
        self.state: Sequence[Var] = tuple(cycle.reflection)
        self._tally = Tally(request.monitors, time_step, cycle.wall_lead)

    def advance(self, steps: int, limit: float, outputs: Collection[str], every: int) -> Progress:
        tally, numbers = self._tally, self.steps + 1 + np.arange(steps)
        faces = self._mesh.boundary_faces.searchsorted(tally.faces)
        in_cells = np.zeros((steps, len(tally.cell_components), len(tally.cells)), self._dtype)
        on_faces = np.zeros((steps, len(tally.face_components), len(faces)), self._dtype)
        for step in range(steps):
            self.connect()
            self.reflect()
            sizes = abs(self.messages).sum(axis=(0, 1)) + sum(map(abs, self.memory.values()))
            sizes[self._mesh.ownership().halo] = 0
            if not np.all(sizes <= limit):
                values = tally(in_cells[:step], on_faces[:step], numbers[:step])
                return Progress(values, int(sizes.argmax()))
            for i, name in enumerate(tally.cell_components):
                in_cells[step, i] = self.outputs[name][tally.cells]
            at_walls = self.wall_outputs() if len(faces) else {}
            for i, name in enumerate(tally.face_components):
                on_faces[step, i] = at_walls[name][faces]
        return Progress(tally(in_cells, on_faces, numbers))

    def advance_around(
        self,
        steps: int,
        limit: float,
        outputs: Collection[str],
        every: int,
        midway: Callable[[], None] | None,
    ) -> Progress:
        if midway:
            midway()
        return self.advance(steps, limit, outputs, every)

    def storage(self) -> Array:
        return np.concatenate([self.get(var) for var in self.state])

    def stored_in(self, storage: Array, var: Var) -> Array:
        return storage.reshape(len(self.state), -1)[self.state.index(var)]

    def sample(self, cells: Integers) -> Array:
        return np.concatenate([self.get(var)[cells] for var in self.state])

    def best_order(self, wanted: Wanted) -> None:
        return None

    def slots(self, batches: Iterable[tuple[Wanted, Any]]) -> _Slots:
        return _Slots(self, batches)

    def output(self, name: str) -> Array:
        return self.outputs[name].copy()

    def wall_output(self, name: str) -> Array:
        return self.wall_outputs().get(name, np.zeros(0))

    def would_lose(self, var: Var, values: Array) -> bool:
        return False

    def get_transform(self, position: int) -> Array:
        return self._tally.transforms[position].copy()

    def set_transform(self, position: int, values: Array) -> None:
        self._tally.transforms[position][:] = values

    def take_inputs(self, problem: Problem) -> bool:
        return False
