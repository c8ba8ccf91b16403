"""Stepping one rank's part of a mesh, with its halo renewed from the other ranks."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.graph import variables
from dscgen.ir.variables import Role, Var
from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.ownership import positions_in
from dscgen.runtime.engine import Engine, Progress, Wanted
from dscgen.support.arrays import Array, Integers

_STEPS_BETWEEN_CHECKS = 512  # for a failure on any rank, which takes a collective call
_BATCH = 1 << 13  # cells whose addresses are listed at once, to bound the memory for that


class Slots(Protocol):
    """Some values of an engine's state, which it copies to or from a flat `message`."""

    message: Array

    def pack(self) -> None:
        """Copies the values to the message."""

    def unpack(self) -> None:
        """Copies the message to the values."""


class PartEngine(Engine, Protocol):
    """An engine that can step a rank's part while its halo travels."""

    pass_steps: int
    """The most steps that `advance_around` takes."""

    def best_order(self, wanted: Wanted) -> Any:
        """That in which it would like to receive these values."""

    def slots(self, batches: Iterable[tuple[Wanted, Any]]) -> Slots:
        """Each batch of values comes with the receiver's `best_order`."""

    def advance_around(
        self,
        steps: int,
        limit: float,
        outputs: Collection[str],
        every: int,
        midway: Callable[[], None] | None,
    ) -> Progress:
        """Calls `midway` before it reads the halo. No cell of the halo counts as failed."""


def reach_of_outputs(cycle: Cycle) -> int:
    """The layers of the halo that outputs read after a step: one if a wall has two sides."""
    return int(any(wall.two_sided for wall in cycle.walls))


def crossing(cycle: Cycle, state: Collection[Var], mesh: Mesh, depth: int) -> dict[Var, Array]:
    """For each variable of the state, in which cells of the halo it bears on `depth` steps.

    The inner layers take steps themselves, so they need all. Of the outermost, only the messages
    that the connection map reads across a face towards the inside have any effect.
    """
    assert mesh.division
    halo, layers = mesh.division.cells.halo, mesh.division.layers
    if not any(var.role == Role.SENT for var in state):  # a stencil: its messages are its state
        return dict.fromkeys(state, layers <= depth)
    terms = [
        *cycle.connection[0],
        *(t for w in cycle.walls for t in (*w.returns, *w.outputs.values())),
    ]
    read = {v.at[1] for v in variables(terms) if v.role == Role.SENT and v.side}
    read = {
        orientation.messages[position][0] for position in read for orientation in cycle.orientations
    }
    outermost = np.flatnonzero(layers == depth)
    across = mesh.uncut.neighbours(halo[outermost])[0]
    looks_in = np.zeros((len(cycle.faces), len(halo)), bool)
    looks_in[:, outermost] = ((across >= 0) & (positions_in(halo[layers >= depth], across) < 0)).T
    inner = layers < depth
    return {
        var: inner | looks_in[var.at[0]] if var.role == Role.SENT and var.at[1] in read else inner
        for var in state
    }


def shared(engine: PartEngine, cycle: Cycle, mesh: Mesh) -> Engine:
    """Returns the engine, with its halo renewed if the mesh is a rank's part."""
    return SharedEngine(engine, cycle, mesh) if mesh.division else engine


class _Stop(NamedTuple):
    step: int
    rows: int
    cell: int
    in_newton: bool


class SharedEngine:
    """Steps a rank's part. Its values are the rank's own; a failed cell has its global number."""

    def __init__(self, engine: PartEngine, cycle: Cycle, mesh: Mesh) -> None:
        assert mesh.division
        self._engine, self._ownership = engine, mesh.division.cells
        reach = reach_of_outputs(cycle)
        self._pass_steps = min(
            mesh.division.depth - reach, *mesh.communicator.gather(engine.pass_steps)
        )
        self.state, self.output, self.wall_output = engine.state, engine.output, engine.wall_output
        self.get, self.set, self.sample = engine.get, engine.set, engine.sample
        self.get_transform, self.set_transform = engine.get_transform, engine.set_transform
        self.storage, self.stored_in = engine.storage, engine.stored_in
        self.take_inputs = engine.take_inputs
        ownership = self._ownership
        needed = crossing(cycle, engine.state, mesh, self._pass_steps + reach)
        is_needed = np.array(list(needed.values()))

        def batches(cells: Integers, masks: Array) -> Iterator[Wanted]:
            for part in slices(max(len(cells), 1), _BATCH):
                rows = zip(needed, masks[:, part], strict=True)
                yield {var: cells[part][row] for var, row in rows}

        def slots(cells: Integers, masks: Array, orders: list[Any]) -> Slots:
            return engine.slots(zip(batches(cells, masks), orders, strict=True))

        wishes = {}
        for rank, cells in ownership.copied.items():
            masks = is_needed[:, ownership.halo.searchsorted(cells)]
            wishes[rank] = masks, [engine.best_order(batch) for batch in batches(cells, masks)]
        asked = ownership.communicator.deliver(wishes)
        self._sent = {rank: slots(ownership.lent[rank], *wish) for rank, wish in asked.items()}
        self._received = {
            rank: slots(ownership.copied[rank], *wish) for rank, wish in wishes.items()
        }
        # The rest of the halo is put back to its start, lest it drift out of range.
        idle = batches(ownership.halo, ~is_needed)
        self._idle = engine.slots((batch, engine.best_order(batch)) for batch in idle)
        self._idle.pack()

    @property
    def steps(self) -> int:
        return self._engine.steps

    @steps.setter
    def steps(self, steps: int) -> None:
        self._engine.steps = steps

    def would_lose(self, var: Var, values: Array) -> bool:
        return self._engine.would_lose(var, values)

    def advance(self, steps: int, limit: float, outputs: Collection[str], every: int) -> Progress:
        communicator, parts, stop = self._ownership.communicator, list[Progress](), None
        communicator.wait()  # for no rank that has failed, in an exchange
        while steps and not stop:
            count = min(steps, _STEPS_BETWEEN_CHECKS)
            steps -= count
            own = self._stretch(count, limit, () if steps else outputs, every, parts)
            stop = min(filter(None, communicator.gather(own)), default=None)
        values = np.concatenate([part.values for part in parts])
        if not stop:
            return Progress(values)
        self.steps = stop.step
        return Progress(values[: stop.rows], stop.cell, stop.in_newton)

    def _stretch(
        self, steps: int, limit: float, outputs: Collection[str], every: int, parts: list[Progress]
    ) -> _Stop | None:
        """A rank that can step no further goes on exchanging, or its neighbours would hang."""
        stop, error = None, None
        while steps:
            finish, count = self._start_exchange(), min(steps, self._pass_steps)
            steps -= count
            try:
                if not (stop or error):
                    kept = () if steps else outputs
                    parts.append(
                        last := self._engine.advance_around(count, limit, kept, every, finish)
                    )
                    if last.failed_cell is not None:
                        cell = int(self._ownership.numbers(last.failed_cell))
                        rows = sum(len(part.values) for part in parts)
                        stop = _Stop(self.steps, rows, cell, last.in_newton)
            except Exception as raised:
                error = raised
            if stop or error:
                finish()
        if error:
            raise error
        return stop

    def _start_exchange(self) -> Callable[[], None]:
        for slots in self._sent.values():
            slots.pack()
        outgoing, incoming = (
            {rank: slots.message for rank, slots in side.items()}
            for side in (self._sent, self._received)
        )
        wait = self._ownership.communicator.exchange(outgoing, incoming)

        def finish() -> None:
            wait()
            for slots in (self._idle, *self._received.values()):
                slots.unpack()

        return finish
