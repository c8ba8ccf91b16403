"""The size of tiles, from that of the caches and their speed."""

import math
import os
from typing import NamedTuple

from dscgen.runtime.cpu.caches import SHARED_SIZES, own_bytes, shared_costs
from dscgen.support.arrays import Integers
from dscgen.support.passes import PASS_LENGTHS

_MOST_STEPS = 24  # in a pass: beyond that, main memory no longer counts
_WORTH_MEASURING = 64 << 20  # bytes: less than this stays in some cache, whatever the tiles
_OWN_SHARE = 0.8  # of the core's own cache, for a tile that is alone in it


class Tile(NamedTuple):
    """A front of `rows` along y, at each of `steps` times, that travels along z."""

    steps: int
    rows: int

    @classmethod
    def holding(cls, segments: float, most_steps: int) -> "Tile":
        """Returns the squarest tile of about this many segments."""
        fitting = [n for n in PASS_LENGTHS if n <= min(math.sqrt(segments), most_steps)]
        steps = max(fitting, default=PASS_LENGTHS[0])
        return cls(steps, max(2, int(segments / steps)))


class Tiles(NamedTuple):
    """Tiles for the shared cache, walked in smaller ones for the core's own cache."""

    outer: Tile
    inner: Tile
    pieces: int = 1
    """The segments at each place."""

    @property
    def steps(self) -> int:
        """The steps in a pass."""
        return self.outer.steps

    @property
    def cached(self) -> int:
        """After this many visits to others, a segment has left the caches."""
        return 4 * self.outer.steps * self.outer.rows * self.pieces

    def keys(self, y: Integers, z: Integers, steps: Integers) -> list[Integers]:
        """Visits go in the order of these."""
        outer, inner = self.outer, self.inner
        slab = [y // outer.rows, z // (inner.steps + inner.steps // 2)]
        return [*slab, steps // inner.steps, y // inner.rows, z, steps]


def choose_tiles(
    size: float, places: Integers, threads: int, most_steps: int | None, in_rows: bool
) -> Tiles:
    """Fits tiles to the caches. DSCGEN_TILE_BYTES sets the size of the outer ones instead.

    Args:
        size: The bytes that a step touches.
        places: `[(y, z), segment]`.
        threads: How many share the work.
        most_steps: A limit on the steps in a pass, if there is one.
        in_rows: Whether most cells are in blocks.
    """
    rows = len(set((places[0] + (places[1] << 32)).tolist())) if in_rows else places.shape[1]
    segment_bytes = size / rows  # the pieces of a row that is cut are visited together
    asked = os.environ.get("DSCGEN_TILE_BYTES", "")
    shared = int(asked) if asked.isdigit() else SHARED_SIZES[-1]
    if in_rows and size >= _WORTH_MEASURING and not asked.isdigit():
        shared = _best_size(segment_bytes, shared_costs(threads))
    if not in_rows:  # pencils are uneven, and reach their neighbours' whole state
        shared //= 2
    # The wedges at the seams between threads must stay a small part of the work.
    thickness = (int(places.max()) + 1) // threads
    longest = _MOST_STEPS if threads == 1 else min(_MOST_STEPS, thickness // 3)
    outer = Tile.holding(shared / segment_bytes, longest)
    outer = outer._replace(steps=min(outer.steps, most_steps or outer.steps))
    pieces = -(-places.shape[1] // rows)
    if not in_rows:
        return Tiles(outer, outer, pieces)
    inner = Tile.holding(min(shared, own_bytes()) / 2 / segment_bytes, outer.steps)
    return Tiles(Tile(outer.steps, max(1, outer.rows // inner.rows) * inner.rows), inner, pieces)


def _best_size(segment_bytes: float, costs: list[float]) -> int:
    """The size of outer tile with the least traffic, weighed by the `costs` of the shared cache."""

    def loads(size: float) -> float:
        """How often a tile of this size is filled in each step."""
        return 1 / min(max(math.sqrt(size / segment_bytes), 1), _MOST_STEPS)

    alone = int(_OWN_SHARE * own_bytes())
    traffic = {alone: loads(alone)}
    for size, cost in zip(SHARED_SIZES, costs, strict=True):
        traffic[size] = loads(size) + cost * loads(own_bytes() / 2)
    return min(traffic, key=traffic.__getitem__)
