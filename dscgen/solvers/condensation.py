"""Static condensation: eliminating each cell's own unknowns, which leaves those on faces."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dscgen.solvers.numbering import Numbering
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array


class Condensation:
    """`lift` takes the unknowns on faces to all, where the cells' equations have no source."""

    def __init__(self, matrix: Matrix, numbering: Numbering) -> None:
        count, width = numbering.blocks[0].stop, numbering.blocks[0].width
        blocks = matrix[:count, :count].tobsr((width, width))
        blocks.data = np.linalg.inv(blocks.data)
        self._matrix, self._inverse = matrix, blocks.tocsr()
        on_faces = sparse.eye_array(matrix.shape[0] - count)
        self.lift = sparse.vstack([-self._inverse @ matrix[:count, count:], on_faces]).tocsr()

    def solve(self, right: Array, refinements: int = 2) -> Array:
        """Solve the whole system by elimination.

        Raises:
            RuntimeError: If it is singular.
        """
        count = self._inverse.shape[0]
        rest = self._matrix[count:]
        factors = splu((rest @ self.lift).tocsc())
        state = np.zeros(len(right), complex)
        for _ in range(1 + refinements):
            state[:count] += self._inverse @ (right - self._matrix @ state)[:count]
            state += self.lift @ factors.solve(right[count:] - rest @ state)
        return state
