"""The range of each field, which errors are measured against."""

import numpy as np

from dscgen.solvers.system import System
from dscgen.support.arrays import Floats

_ROUND_OFF = 1e-11  # of a field's size: an estimate of its error cannot be told from noise below it
_OF_OTHERS = 1e-3  # of the largest field's round-off, which seeps into a field that stays zero
_LEAST = 1e-100  # where all is zero; its inverse can still be squared


class Ranges:
    """`extremes` holds each field's lowest and highest value so far, and its least range.

    The components of a vector count as one field.
    """

    def __init__(self, system: System, state: Floats) -> None:
        self._communicator = system.problem.mesh.communicator
        slots = system.equations.slots
        names = [s.value.name.partition(".")[0] if s.op == "var" else s for s in slots]
        fields = np.array([list(dict.fromkeys(names)).index(name) for name in names])
        self._fields = np.zeros(system.size, np.int16)
        self._fields[system.numbering.numbers] = fields[:, None]
        members = [np.flatnonzero(self._fields == field) for field in range(fields.max() + 1)]
        self._members = members if len(members) > 1 else [slice(None)]
        self.extremes = np.vstack([self._ends(state), np.zeros(len(members))])

    def include(self, state: Floats) -> None:
        """Widens the ranges to hold a state that has been reached."""
        self.extremes[:2] = self._widened(state)

    def expect(self, change: Floats) -> None:
        """Keeps the ranges from counting as smaller than a change that is to come."""
        self.extremes[2] = np.fmax(self.extremes[2], abs(self._ends(change)).max(axis=0))

    def weights(self, state: Floats, tolerance: float) -> Floats:
        """Returns, for each unknown of a trial state, one over the error that it may have."""
        low, high = self._widened(state)
        sizes = np.maximum(abs(low), abs(high))
        noise = _ROUND_OFF * np.maximum(sizes, _OF_OTHERS * sizes.max()) + _LEAST
        weights = 1 / np.maximum(tolerance * np.maximum(high - low, self.extremes[2]), noise)
        return weights[self._fields] if len(weights) > 1 else weights

    def _widened(self, state: Floats) -> tuple[Floats, Floats]:
        low, high = self._ends(state)
        return np.minimum(low, self.extremes[0]), np.maximum(high, self.extremes[1])

    def _ends(self, state: Floats) -> Floats:
        own = [(values.min(), values.max()) for values in map(state.__getitem__, self._members)]
        ends = np.array(self._communicator.gather(own))
        return np.array([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])
