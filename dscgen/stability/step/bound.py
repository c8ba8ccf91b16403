"""The longest step that every cell allows."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from dscgen.ir.terms import Term
from dscgen.mesh.base import CHUNK, Cells
from dscgen.problem.lookups import State, spread
from dscgen.problem.problem import Problem
from dscgen.support.arrays import Flags, Floats, Integers, median
from dscgen.support.threads import threaded_map

SHORTEST, LONGEST = 1e-30, 1e30  # in seconds; their eighth powers are still floats
_SUSPECTS = 16  # more than a search for growth has room for
_CHEAP_BATCH = 100  # a test that takes fewer cells at once solves eigenvalue problems for each
_MUCH_SHORTER = 1e-3  # of the bound so far: a cell that fails there, and at SHORTEST, has none


class CellTest(Protocol):
    """A way to find the step that each cell allows."""

    batch: int
    """How many cells `steps` should be given at once."""
    terms: Sequence[Term]
    """All that the test evaluates."""
    is_alike: bool
    """Whether one cell stands for all."""

    def steps(self, cells: Integers, state: State) -> Floats:
        """The longest step that each cell allows; NaN if it allows none."""

    def allows(self, cells: Integers, state: State, time_step: float) -> bool:
        """Tell whether all these cells are quickly seen to allow a step. False says nothing."""

    def screen(self, cells: Cells, state: State, time_step: float) -> tuple[Any, Any]:
        """More cheaply: whether each cell allows this step, and how strained it is."""


class StepBound(NamedTuple):
    """The longest step that every cell allows, with the cell and the state that set it."""

    time_step: float = math.inf
    cell: int | None = None
    typical: float = math.inf
    """The median of the cells' own bounds."""
    state: State = State()
    suspects: tuple[int, ...] = ()
    """The most strained cells, the worst first."""
    is_whole: bool = False
    """Whether every cell allows some step."""


def step_bound(problem: Problem, test: CellTest, states: Sequence[State]) -> StepBound:
    """Find the least bound of all cells, on all ranks, in any of the states."""
    bounds: list[StepBound] = []
    for state in states:
        earlier = min(bounds, key=lambda bound: bound.time_step, default=StepBound())
        bounds.append(_agreed(problem, _in_state(problem, test, state, earlier)))
    return min(bounds, key=lambda bound: bound.time_step)._replace(is_whole=bounds[0].is_whole)


def _agreed(problem: Problem, own: StepBound) -> StepBound:
    """The least of all ranks' bounds. Only one rank keeps its cell."""
    communicator = problem.mesh.communicator
    found = communicator.gather((own.time_step, own.cell is None, communicator.rank, own.is_whole))
    time_step, _, rank, _ = min(found)
    cell = own.cell if rank == communicator.rank else None
    return own._replace(time_step=time_step, cell=cell, is_whole=all(f[-1] for f in found))


def _in_state(problem: Problem, test: CellTest, state: State, earlier: StepBound) -> StepBound:
    """A sample gives a first bound, and only the cells that fail it are looked at closely.

    Nothing above the `earlier` bound, of other states, has to be searched for. If a costly test
    finds none lower in the sample or in the cell that set it, no other cell is screened again.
    """
    mesh, ownership = problem.mesh, problem.mesh.ownership()
    sample = ownership.own_places(spread(1 if test.is_alike else ownership.total, test.batch))
    least = earlier.time_step
    sample = sample if earlier.cell is None else np.union1d(sample, [earlier.cell])
    is_settled = not len(sample) or (least < math.inf and test.allows(sample, state, least))
    steps = np.full(len(sample), least) if is_settled else test.steps(sample, state)
    sampled = np.concatenate(mesh.communicator.gather(steps))
    known = sampled[~np.isnan(sampled)]
    bound = StepBound(typical=float(median(known)) if len(known) else math.inf, state=state)
    bound = _lowered(bound, sample, steps) if len(sample) else bound
    bound = _agreed(problem, bound._replace(is_whole=len(known) == len(sampled)))
    if test.is_alike or (test.batch < _CHEAP_BATCH and least <= bound.time_step < math.inf):
        return bound

    def failing(cells: Integers, time_step: float) -> Flags:
        return np.broadcast_to(test.screen(cells, state, time_step)[0] == 0, cells.shape)

    strained = []
    doubtful = np.zeros(0, dtype=np.int64)
    screen = partial(test.screen, state=state, time_step=_just_under(bound))
    for chunk, (passes, strain) in zip(
        mesh.chunks(), threaded_map(screen, mesh.chunks()), strict=True
    ):
        cells = mesh.numbers(chunk)
        strain = np.nan_to_num(np.broadcast_to(strain, cells.shape), nan=np.inf)
        strained.append((strain.max(), int(cells[strain.argmax()])))
        doubtful = np.concatenate([doubtful, cells[np.broadcast_to(passes == 0, cells.shape)]])
        if len(doubtful) > CHUNK or (len(doubtful) and chunk.stop == mesh.n_cells):
            hopeless = failing(doubtful, SHORTEST)
            if hopeless.any() and math.isfinite(bound.time_step):
                hopeless = hopeless & failing(doubtful, _MUCH_SHORTER * bound.time_step)
            if hopeless.any():
                bound, doubtful = bound._replace(is_whole=False), doubtful[~hopeless]
            while len(doubtful):
                chosen = spread(len(doubtful), test.batch)
                bound = _lowered(bound, doubtful[chosen], test.steps(doubtful[chosen], state))
                if len(doubtful := np.delete(doubtful, chosen)):
                    doubtful = doubtful[failing(doubtful, _just_under(bound))]
    return bound._replace(suspects=tuple(cell for _, cell in sorted(strained)[::-1][:_SUSPECTS]))


def _just_under(bound: StepBound) -> float:
    """Equal cells differ by round-off, and must not all be looked at."""
    return min(bound.time_step, LONGEST) * (1 - 1e-12)


def _lowered(bound: StepBound, cells: Integers, steps: Floats) -> StepBound:
    best = int(np.nan_to_num(steps, nan=np.inf, posinf=np.inf).argmin())
    if steps[best] < bound.time_step:
        return bound._replace(time_step=float(steps[best]), cell=int(cells[best]))
    return bound


def longest_passing(passes: Callable[[Floats], Any], count: int, precision: float) -> Floats:
    """Find by bisection the longest step that passes a test, for `count` cells at once.

    Returns:
        The steps, to a relative `precision`: infinite if any passes, and NaN if none does.
    """
    low, high = np.full(count, SHORTEST), np.full(count, LONGEST)
    never = np.broadcast_to(np.logical_not(passes(low)), count)
    always = np.asarray(passes(high), dtype=bool)
    for step in np.geomspace(LONGEST, SHORTEST, 61)[1:-1]:  # round-off may spoil the shortest
        if not never.any():
            break
        found = never & np.asarray(passes(np.full(count, step)), dtype=bool)
        low, high = np.where(found, step, low), np.where(found, 10 * step, high)
        never = never & ~found
    for _ in range(math.ceil(math.log2(math.log(LONGEST / SHORTEST) / precision))):
        middle = np.sqrt(low * high)
        good = np.asarray(passes(middle), dtype=bool)
        low, high = np.where(good, middle, low), np.where(good, high, middle)
    return np.where(never, np.nan, np.where(always, np.inf, low))
