"""The size of tiles, from that of the caches."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dscgen.support.arrays import Integers
from dscgen.support.passes import PASS_LENGTHS

# What a thread can count on of the last-level cache, which it shares.
_SHARED_CACHE_BYTES = 6 << 20
_USUAL_OWN_CACHE_BYTES = 1 << 20


class Tile(NamedTuple):
    """A front of `rows` along y, at each of `steps` times, that travels along z."""

    steps: int
    rows: int

    @classmethod
    def holding(cls, segments: float, most_steps: int) -> "Tile":
        fitting = [n for n in PASS_LENGTHS if n <= min(math.sqrt(segments), most_steps)]
        steps = max(fitting, default=PASS_LENGTHS[0])
        return cls(steps, max(2, int(segments / steps)))


class Tiles(NamedTuple):
    """Tiles for the shared cache, walked in smaller ones for the core's own cache."""

    outer: Tile
    inner: Tile

    @property
    def steps(self) -> int:
        return self.outer.steps

    @property
    def cached(self) -> int:
        """After this many visits to others, a segment has left the caches."""
        return 4 * self.outer.steps * self.outer.rows

    def keys(self, y: Integers, z: Integers, steps: Integers) -> list[Integers]:
        """Visits go in the order of these."""
        outer, inner = self
        slab = [y // outer.rows, z // (inner.steps + inner.steps // 2)]
        return [*slab, steps // inner.steps, y // inner.rows, z, steps]


def choose_tiles(
    size: float, places: Integers, threads: int, most_steps: int | None, in_rows: bool
) -> Tiles:
    """DSCGEN_TILE_BYTES sets the size of the outer tiles."""
    rows = len(np.unique(places[0] + (places[1] << 32))) if in_rows else places.shape[1]
    segment_bytes = size / rows  # the pieces of a row that is cut are visited together
    asked = os.environ.get("DSCGEN_TILE_BYTES", "")
    shared = int(asked) if asked.isdigit() else _SHARED_CACHE_BYTES
    if not in_rows:  # pencils are uneven, and reach their neighbours' whole state
        shared //= 2
    # The wedges at the seams between threads must stay a small part of the work.
    thickness = (int(places.max()) + 1) // threads
    outer = Tile.holding(shared / segment_bytes, 24 if threads == 1 else min(24, thickness // 3))
    outer = outer._replace(steps=min(outer.steps, most_steps or outer.steps))
    if not in_rows:
        return Tiles(outer, outer)
    inner = Tile.holding(min(shared, _own_cache_bytes()) / 2 / segment_bytes, outer.steps)
    return Tiles(Tile(outer.steps, max(1, outer.rows // inner.rows) * inner.rows), inner)


def _own_cache_bytes() -> int:
    with suppress(OSError, ValueError):
        size = Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text()
        return 1024 * int(size.strip().removesuffix("K"))
    return _USUAL_OWN_CACHE_BYTES
