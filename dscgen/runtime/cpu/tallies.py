"""Where compiled code leaves the sums and extremes of each step: a tally for each thread."""

import math
from collections.abc import Sequence

import numpy as np

from dscgen.codegen.emit.render import TALLY_LEVELS
from dscgen.runtime.monitors import NEUTRAL, UFUNCS
from dscgen.support.arrays import Array, Floats, Integers

_LARGEST = 1e300  # beyond which an exact sum may overflow


class Tallies:
    """The real results that make up the terms of a request, which have these `operations`."""

    def __init__(self, operations: Sequence[str], threads: int) -> None:
        self._operations, self.threads = operations, threads
        self._positions: dict[tuple[int, complex], int] = {}
        self._array = np.zeros((0, threads, 0, TALLY_LEVELS))

    def position(self, term: int, factor: complex) -> int:
        """Returns which tally adds to a term with this factor. All are named before any step."""
        return self._positions.setdefault((term, factor), len(self._positions))

    @property
    def record_size(self) -> int:
        """How many values a step leaves."""
        return self.threads * len(self._positions) * TALLY_LEVELS

    def begin(self, steps: int) -> Array:
        """Returns the empty `[step, thread, tally, level]`."""
        if len(self._array) < steps:
            self._array = np.empty((steps, self.threads, len(self._positions), TALLY_LEVELS))
        array = self._array[:steps]
        array[:] = 0
        array[..., 0] = [NEUTRAL[self._operations[term]] for term, _ in self._positions]
        return array

    def add_to(self, rows: Array, steps: Integers) -> None:
        """Enters the results of some of those steps in their `[step, term]`."""
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported elsewhere
            for (term, factor), position in self._positions.items():
                levels, combine = self._array[steps, :, position], UFUNCS[self._operations[term]]
                found = combine.reduce(levels[..., 0], axis=1)
                if combine is np.add:
                    is_finite = abs(levels[..., 0]).max(axis=1) < _LARGEST
                    found[is_finite] = _rounded(levels[is_finite])
                rows[:, term] = combine(rows[:, term], factor * found)


def _rounded(levels: Floats) -> list[float]:
    """The exact sums of `[step, thread, level]`, each rounded once."""
    used = levels[..., levels.any(axis=(0, 1))]
    return list(map(math.fsum, used.reshape(len(used), math.prod(used.shape[1:])).tolist()))
