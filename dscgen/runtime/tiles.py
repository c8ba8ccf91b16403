"""The size of tiles, from that of the caches."""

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
        return [
            y // self.outer,
            z // self.depth,
            steps // self.inner_steps,
            y // self.inner,
            z,
            steps,
        ]


def choose_tiles(segment_bytes: float, places: Integers, threads: int) -> Tiles:
    return Tiles(*map(int, os.environ.get("T", "8,16,8,4,8").split(",")))
