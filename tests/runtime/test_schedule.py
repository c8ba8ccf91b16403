"""Schedules on random graphs: complete, in a legal order, and free of races."""

import numpy as np
import pytest

from dscgen.runtime.cpu.schedule import Graph, make_schedule
from dscgen.runtime.cpu.tiles import Tile, Tiles


def random_graph(random):
    ny, nz = random.integers(1, 25, 2)
    numbers = np.arange(ny * nz).reshape(nz, ny)
    far = random.integers(numbers.size, size=(2, random.integers(4)))
    low = np.concatenate([numbers[:-1].ravel(), numbers[:, :-1].ravel(), far[0]])
    high = np.concatenate([numbers[1:].ravel(), numbers[:, 1:].ravel(), far[1]])
    low, high = low[low != high], high[low != high]
    places = np.array(np.divmod(numbers.ravel(), ny))[::-1]
    return Graph(np.r_[low, high], np.r_[high, low], random.integers(1, 900, numbers.size), places)


@pytest.mark.parametrize("seed", range(25))
def test_every_visit_has_what_it_needs_and_no_thread_disturbs_another(seed):
    random = np.random.default_rng(seed)
    graph, threads = random_graph(random), int(random.integers(1, 6))
    tiles = Tiles(*(Tile(*random.integers(1, 8, 2).tolist()) for _ in range(2)))
    count = len(graph.weights)
    late = random.random(count) < 0.03 if seed % 2 else None
    schedule = make_schedule(graph, tiles, threads, late)
    neighbours = [graph.targets[graph.sources == segment] for segment in range(count)]
    done = np.zeros(count, int)
    for phase in range(schedule.phases):
        before, ends = done.copy(), schedule.parts[phase * threads :][: threads + 1]
        for thread in range(threads):
            seen = before.copy()  # a thread can rely on no other within a phase
            others = np.r_[ends[0] : ends[thread], ends[thread + 1] : ends[-1]]
            is_others = np.isin(np.arange(count), schedule.order[others, 0])
            for segment in schedule.order[ends[thread] : ends[thread + 1], 0]:
                around = neighbours[segment]
                assert not is_others[segment] and (seen[around] >= seen[segment]).all()
                connected = around[seen[around] == seen[segment]]
                assert not is_others[connected].any()
                if phase < schedule.early_phases:
                    assert not late[segment] and not late[around].any()
                seen[segment] += 1
                done[segment] += 1
    assert (done == tiles.steps).all()
