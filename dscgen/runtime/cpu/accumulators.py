"""Where compiled code leaves the sums and extremes of each step, thread by thread."""

import math
from collections.abc import Sequence

import numpy as np

from dscgen.codegen.emit.render import ACCUMULATOR_LEVELS, MOST_COMPONENTS
from dscgen.codegen.plan.plan import LINE_BYTES
from dscgen.runtime.cpu.storage import aligned
from dscgen.runtime.monitors import NEUTRAL, UFUNCS
from dscgen.support.arrays import Array, Floats, Integers

_ACCUMULATOR = np.dtype(
    [
        ("levels", np.float64, (ACCUMULATOR_LEVELS, MOST_COMPONENTS)),
        ("depth", np.float64),
        ("padding", np.float64, LINE_BYTES // 8 - 1),
    ]
)
_LEAST_DEPTH = 3  # levels, which every sum uses
_LARGEST = 1e300  # beyond which an exact sum may overflow


class Accumulators:
    """The real results that make up the terms of a request, which have these `operations`."""

    def __init__(self, operations: Sequence[str], threads: int) -> None:
        self._operations, self._threads = operations, threads
        self._positions: dict[tuple[tuple[int, ...], complex], int] = {}
        self._array = self._in_use = np.zeros((0, threads, 0), _ACCUMULATOR)

    def position(self, terms: Sequence[int], factor: complex) -> int:
        """Returns which one adds to these terms with this factor. All are named before any step."""
        return self._positions.setdefault((tuple(terms), factor), len(self._positions))

    @property
    def record_size(self) -> int:
        """How many values a step leaves."""
        return self._threads * len(self._positions) * _ACCUMULATOR.itemsize // 8

    def begin(self, steps: int) -> Array:
        """Returns the empty `[step, thread, accumulator]`."""
        self._in_use["levels"][..., : self._depth(), :] = 0
        self._in_use["depth"] = 0
        if len(self._array) < steps:
            room = aligned(steps * self.record_size, "float64").view(_ACCUMULATOR)
            self._array = room.reshape(steps, self._threads, len(self._positions))
        self._in_use = self._array[:steps]
        neutrals = [NEUTRAL[self._operations[terms[0]]] for terms, _ in self._positions]
        self._in_use["levels"][..., 0, :] = np.reshape(neutrals, (-1, 1))
        return self._in_use

    def add_to(self, rows: Array, steps: Integers) -> None:
        """Enters the results of some of those steps in their `[step, term]`."""
        used = self._in_use["levels"][steps, :, :, : self._depth()]
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported elsewhere
            for (terms, factor), position in self._positions.items():
                combine = UFUNCS[self._operations[terms[0]]]
                for component, term in enumerate(terms):
                    own = used[:, :, position, :, component]
                    found = _sums(own) if combine is np.add else combine.reduce(own[..., 0], axis=1)
                    rows[:, term] = combine(rows[:, term], factor * found)

    def _depth(self) -> int:
        return int(self._in_use["depth"].max(initial=_LEAST_DEPTH))


def _sums(levels: Floats) -> Floats:
    """The exact sums of `[step, thread, level]`, each rounded once."""
    totals = levels[..., :2]  # the others hold rounding errors
    found, is_finite = totals.sum(axis=(1, 2)), abs(totals).max(axis=(1, 2)) < _LARGEST
    terms = levels[is_finite].reshape(-1, math.prod(levels.shape[1:]))
    found[is_finite] = list(map(math.fsum, zip(*terms.T.tolist(), strict=True)))
    return found
