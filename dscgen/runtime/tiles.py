"""The size of tiles, from that of the caches."""

import math
import os
from typing import NamedTuple

from dscgen.cell import Integers


class Tiles(NamedTuple):
    steps: int
    outer: int
    depth: int
    inner_steps: int
    inner: int

    def keys(self, y: Integers, z: Integers, steps: Integers) -> list[Integers]:
        outer = [y // self.outer, z // self.depth]
        return [*outer, steps // self.inner_steps, y // self.inner, z, steps]


def choose_tiles(segment_bytes: float, places: Integers, threads: int) -> Tiles:
    budget = int(os.environ.get("DSCGEN_TILE_BYTES", 6 << 20))
    rows = max(4, int(budget / segment_bytes))
    steps = min(16, math.isqrt(rows))
    return Tiles(steps, rows // steps, 1, steps, rows // steps)
