"""Keeping what a scheme conserves, though its equations are solved only roughly.

What is gained or lost in a stage is the sum of the residuals: over the cells, over the inner faces,
and over each wall. A constant added to each of those blocks of unknowns makes all the sums vanish.
"""

from contextlib import suppress

import numpy as np

from dscgen.solvers.numbering import Numbering
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array, Floats


class BlockSums:
    """The sums of a scalar field's equations. All ranks make each call."""

    def __init__(self, numbering: Numbering) -> None:
        self._communicator, self._size = numbering.mesh.communicator, numbering.size
        self._copies = numbering.copies
        self._parts = [
            slice(block.start + place, block.stop, block.width)
            for block in numbering.blocks
            if self._communicator.any(block.sites)
            for place in range(block.width)
        ]

    def response(self, matrix: Matrix) -> Floats:
        """Returns `[sum, block]`: how the sums follow each block's constant."""
        units = np.eye(len(self._parts))
        return np.transpose([self._sums(matrix @ self._spread(unit)) for unit in units])

    def correction(self, response: Floats, residual: Floats) -> Floats:
        """Returns the change that leaves no sum of this residual."""
        with suppress(np.linalg.LinAlgError):
            return self._spread(np.linalg.solve(response, self._sums(residual)))
        return 0 * residual

    def _sums(self, values: Floats) -> Floats:
        values[self._copies] = 0
        return self._communicator.sum(np.array([values[part].sum() for part in self._parts]))

    def _spread(self, constants: Array) -> Floats:
        values = np.empty(self._size)
        for part, constant in zip(self._parts, constants, strict=True):
            values[part] = constant
        return values
