"""The order in which segments take their steps: tiled in time, and shared among threads.

A segment may take step `k` when all its neighbours have taken step `k - 1`. Any order that obeys
this gives the same bits. A *pass* takes every segment a few steps on. In each of its *phases* the
threads own parts of the mesh and go as far as they can without each other, which leaves a wedge at
each seam for later phases. Within a part, the order is by tiles that lean backwards in time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dscgen.codegen.plan.plan import PREFETCH_PIECES
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.runtime.cpu.tiles import Tiles
from dscgen.support.arrays import Integers

_LEAD = 12  # visits by which a fetch is early, since neighbours read a segment before its turn
_PARALLEL_PHASES = 4  # each leaves far less than the one before, and one thread does the rest
_WORTH_SHARING = 20_000  # cell updates: fewer take less time than a barrier


class Graph(NamedTuple):
    """Segments, with each pair of neighbours listed both ways."""

    sources: Integers
    targets: Integers
    weights: Integers
    places: Integers

    def spread(self, values: Integers, among: NDArray[np.bool_] | slice) -> Integers:
        """The largest of each segment's value and those of its neighbours over some edges."""
        result = values.copy()
        np.maximum.at(result, self.targets[among], values[self.sources[among]])
        return result


class Schedule(NamedTuple):
    """Thread `t` of `T` makes the visits `order[parts[i] : parts[i + 1]]` in phase `i // T`.

    A visit is the segment to step, and the piece of a segment to prefetch meanwhile.
    """

    order: NDArray[np.int32]
    parts: Integers
    phases: int
    early_phases: int


def make_schedule(
    graph: Graph,
    tiles: Tiles,
    threads: int,
    late: NDArray[np.bool_] | None = None,
    spare: NDArray[np.bool_] | None = None,
) -> Schedule:
    """Orders the visits of a pass. Its early phases neither read nor write `late` segments.

    Those that are `spare` take only the steps on which the others depend.
    """
    done = np.zeros(len(graph.weights), np.int64)
    parts: list[Integers] = []
    needed = np.full(len(done), tiles.steps)
    if spare is not None:
        needed[spare] = 0
        for _ in range(tiles.steps):
            needed = np.maximum(needed, graph.spread(needed, slice(None)) - 1)

    def phases(frozen: NDArray[np.bool_]) -> None:
        goal = _reach(graph, done, np.where(frozen, -1, 0), tiles.steps)
        for phase in range(_PARALLEL_PHASES + 1):
            work = (goal - done) * graph.weights
            if not work.any():
                return
            is_shared = phase < _PARALLEL_PHASES and work.sum() > threshold(_WORTH_SHARING)
            owners = _shared(work, graph.places, phase, threads if is_shared else 1)
            reached = _reach(graph, done, owners, tiles.steps)
            if ((taken := np.minimum(reached, needed)) > done).any():
                parts.extend(_ordered(graph, done, taken, owners, tiles, threads))
            done[:] = reached

    if late is not None:
        phases(late)
    early_phases = len(parts) // threads
    phases(np.zeros(len(done), bool))
    ends = np.cumsum([0, *map(len, parts)])
    visits = [
        np.stack([part, _pieces(part, tiles.cached)], axis=1, dtype=np.int32) for part in parts
    ]
    return Schedule(np.concatenate(visits), ends, len(parts) // threads, early_phases)


def _pieces(segments: Integers, cached: int) -> Integers:
    """Spreads the fetching of segments that are not in the cache over the visits before."""
    by_segment = np.argsort(segments, kind="stable")
    is_cold = np.ones(len(segments), bool)
    is_cold[by_segment[1:]] = (np.diff(segments[by_segment]) != 0) | (np.diff(by_segment) > cached)
    # A visit fetches one piece. If there are too few visits for all pieces, the first must do.
    each = min(PREFETCH_PIECES, max(1, len(segments) // max(1, int(is_cold.sum()))))
    cold = np.repeat(np.flatnonzero(is_cold), each)
    count = np.arange(len(cold))
    latest = np.minimum.accumulate((cold - _LEAD - count)[::-1])[::-1] + count
    in_time = (latest >= 0) & (cold - latest < cached)
    pieces = segments * PREFETCH_PIECES
    pieces[latest[in_time]] = (pieces[cold] + count % each)[in_time]
    return pieces


def _shared(work: Integers, places: Integers, phase: int, threads: int) -> Integers:
    """Each segment's thread, or -1. Successive phases cut across each other."""
    order = np.lexsort(places[::-1] if phase % 2 else places)
    before = np.cumsum(work[order]) - work[order]
    owners = np.empty(len(work), np.int64)
    owners[order] = before * threads // work.sum()
    return np.where(work > 0, owners, -1)


def _reach(graph: Graph, done: Integers, owners: Integers, steps: int) -> Integers:
    """The steps that each segment has taken after a phase."""
    sources, targets = graph.sources, graph.targets
    is_coupling_input = owners[sources] != owners[targets]
    # A connection changes both its cells. So a neighbour that another thread owns must be a step
    # ahead already, and have made that connection.
    limit = np.where(owners < 0, done, steps)
    np.minimum.at(limit, targets[is_coupling_input], done[sources[is_coupling_input]])
    limit = np.maximum(limit, done)
    for _ in range(steps):
        limit = np.minimum(limit, 1 - graph.spread(-limit, slice(None)))
    return limit


def _ordered(
    graph: Graph, done: Integers, reached: Integers, owners: Integers, tiles: Tiles, threads: int
) -> list[Integers]:
    """Each thread's segments. Leaning each place towards those it needs keeps this legal."""
    is_inner = (owners[graph.sources] == owners[graph.targets]) & (owners[graph.sources] >= 0)
    leaning, columns = graph.places, []
    for step in range(tiles.steps):
        due = np.flatnonzero((done <= step) & (step < reached))
        columns.append([due, np.full(len(due), step), *leaning[:, due]])
        leaning = np.array([graph.spread(place, is_inner) for place in leaning])
    segments, steps, y, z = np.concatenate(columns, axis=1)
    keys = [owners[segments], *tiles.keys(y, z, steps)]
    combined = np.ravel_multi_index(keys, [key.max() + 1 for key in keys])
    segments = segments[np.argsort(combined, kind="stable")]
    return np.split(segments, owners[segments].searchsorted(np.arange(1, threads)))
