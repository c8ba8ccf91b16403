"""Gradients of fields with ports, exact for linear fields on any cell, as in `heat_hein`."""

from typing import Any

from sympy import Matrix, Max, diag, sqrt

from dscgen.spec import Face, Spec, Value, largest_eigenvalue, new, old, total


class Gradients:
    """The gradient of a scalar or vector field, in a cell and across its faces."""

    def __init__(self, s: Spec) -> None:
        self._cell, faces = s.cell, s.cell.faces
        along = s.let("along", Matrix([f.vector.T for f in faces]) * s.cell.B_inverse)

        def weight(i: Face, j: Face) -> Value:
            return j.sign * along[i, j.axis] * (2 * (i == j) if i.axis == j.axis else 1)

        self._W = W = s.let("W", [[weight(i, j) for j in faces] for i in faces])
        # Ports are found by a Jacobi sweep, which converges only while this is below 2 w.
        scale = diag(*(1 / sqrt(W[f, f]) for f in faces))
        w = s.let("w", Max(1, largest_eigenvalue(scale * W * scale) / 1.6))
        self.y = s.let("y", [w * W[f, f] for f in faces])
        """What a change of each port adds to `across` its face."""

    def in_cell(self, u: Any, step: int) -> Value:
        """Return the gradient of a scalar, from its ports at that step."""
        rises = [u.p(f)[step] - u.p(f.opposite)[step] for f in self._cell.faces[1::2]]
        return self._cell.B_inverse * Matrix(rises)

    def lagged(self, u: Any, f: Face) -> Value:
        """Return the face vector times the gradient, all from the old step."""
        return total(self._W[f, j] * (u.p(j)[old] - u.n[old]) for j in self._cell.faces)

    def across(self, u: Any, f: Face) -> Value:
        """Return the face vector times the gradient, with the face's own port of the new step."""
        return self.lagged(u, f) + self.y[f, 0] * (u.p(f)[new] - u.p(f)[old])
