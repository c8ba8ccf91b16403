"""The largest gain of a linear system over all frequencies, for memory of any order.

A singular value of the response equals a given level only at the angles of the eigenvalues of one
matrix pencil. Between two such angles the gain stays on one side of the level, so testing one
frequency in each interval decides them all.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dscgen.problem.lookups import ROUND_OFF
from dscgen.support.arrays import Array

_LEVEL = 1 + ROUND_OFF
# Beside a pole on the unit circle, such as that of a stub at its bound, round-off shows in the gain
# divided by the distance. A slight gain that near is judged again, at this radius and level.
_NEAR, _BESIDE_A_POLE = 1e-5, (1 + 1e-6, 1 + 1e-8)
_UNREACHED = 1e-12  # a state that the inputs drive no more than this is driven by round-off


class StateSpace(NamedTuple):
    """`x' = A x + B a` and `b = C x + D a`. The matrices may be stacked along leading axes."""

    A: Array
    B: Array
    C: Array
    D: Array

    def at(self, index: Any) -> "StateSpace":
        """Pick some of the stacked systems."""
        return StateSpace(*(matrix[index] for matrix in self))

    def is_finite(self) -> Array:
        """Tell for each system whether all its entries are."""
        return np.all([np.isfinite(matrix).all(axis=(-2, -1)) for matrix in self], axis=0)

    def radius(self) -> Array:
        """Return the largest factor by which the memory changes in a step when left alone."""
        return abs(np.linalg.eigvals(self.A)).max(axis=-1, initial=0)

    def gain(self, z: Any) -> Array:
        """Return the gain for inputs that change by the factor `z` in a step."""
        shifted = np.multiply.outer(z, np.eye(self.A.shape[-1])) - self.A
        driving = np.broadcast_to(self.B, (*shifted.shape[:-1], self.B.shape[-1]))
        response = self.D + self.C @ np.linalg.solve(shifted, driving)
        return np.linalg.svd(response, compute_uv=False)[..., 0]


class Activity(NamedTuple):
    """A gain above 1."""

    gain: float
    """Of the amplitude. It is infinite if the memory grows with no input."""
    angle: float = 0.0
    """The frequency of that gain, in radians a step."""


def activity(system: StateSpace) -> Activity | None:
    """Find a gain above 1. None means that outputs never hold more energy than the inputs did."""
    if not system.is_finite() or system.radius() > _LEVEL:
        return Activity(math.inf)
    system = _minimal(system)
    found = _excess(system, _LEVEL, _LEVEL)
    if found and found.gain < 1 + _NEAR:
        poles = np.linalg.eigvals(system.A)
        if any(abs(poles.real + 1j * abs(poles.imag) - np.exp(1j * found.angle)) < _NEAR):
            return _excess(system, *_BESIDE_A_POLE) and found
    return found


def _excess(system: StateSpace, radius: float, level: float) -> Activity | None:
    """Find the largest gain on the circle of this radius, if it is above the level."""
    A, B, C, D = system
    damped = StateSpace(A / radius, B / radius, C, D)
    poles = np.angle(np.linalg.eigvals(A))
    edges = np.unique([-np.pi, 0, np.pi, *poles, *_crossings(damped, level)])
    angles = np.concatenate([edges, (edges[1:] + edges[:-1]) / 2])
    gains = damped.gain(np.exp(1j * angles))
    worst = gains.argmax()
    return None if gains[worst] <= level else Activity(float(gains[worst]), abs(angles[worst]))


def surely_passive(systems: StateSpace) -> Array:
    """Prove many systems passive at once, where their memory is that of stubs. False is no verdict.

    A stored energy `x P x` proves it if no step raises it by more than the ports take in. Stubs
    lose nothing to a wave that alternates, and that fixes `P`.
    """
    proven = systems.is_finite()
    A, B, C, D = systems.at(proven)
    states, ports = B.shape[1:]
    if states > ports or not len(A):
        return proven & False
    one = np.eye(states)
    with np.errstate(all="ignore"):
        sizes = np.linalg.norm(B, axis=2, keepdims=True) + 1e-300  # the states come in any units
        A, B, C = A * sizes.mT / sizes, B / sizes, C * sizes.mT
        X = -solved(one + A, B)
        PX = solved(one + _adjoint(A), _adjoint(C) @ (C @ X + D))
        P = solved(X @ _adjoint(X), X @ _adjoint(PX))
        P = np.nan_to_num((P + _adjoint(P)) / 2, posinf=0, neginf=0)
        # In states that make P the identity, the whole step must not lengthen any vector.
        values, vectors = np.linalg.eigh(P)
        roots = np.sqrt(values)[:, None]
        into, back = _adjoint(vectors * roots), vectors / roots
        step = np.block([[into @ A @ back, into @ B], [C @ back, D]])
        gram = _adjoint(step) @ step
    is_sound = np.isfinite(gram).all(axis=(1, 2))
    largest = np.linalg.eigvalsh(np.where(is_sound[:, None, None], gram, 0))[:, -1]
    proven[proven] = is_sound & (largest <= _LEVEL**2)
    return proven


def solved(matrices: Array, known: Array) -> Array:
    """Solve a stack of systems. The result is not a number where a matrix is singular."""
    sizes = abs(matrices).max(axis=2, keepdims=True, initial=0)
    matrices, known = matrices / sizes, known / sizes
    is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
    solutions = np.linalg.solve(np.where(is_regular, matrices, np.eye(matrices.shape[1])), known)
    return np.where(is_regular, solutions, np.nan)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().mT


def _crossings(system: StateSpace, level: float) -> Array:
    """Find angles that include all at which a singular value equals the level."""
    from scipy.linalg import eigvals

    A, B, C, D = system
    Ah, Bh, Ch, Dh = (matrix.conj().T for matrix in system)
    one, none, wide = np.eye(len(A)), np.zeros_like(A), np.zeros_like(B)
    excess = Dh @ D - level**2 * np.eye(len(D))
    left = np.block([[A, none, B], [none, one, wide], [Dh @ C, Bh, excess]])
    right = np.block([[one, none, wide], [Ch @ C, Ah, Ch @ D], [wide.T, wide.T, 0 * D]])
    numerators, denominators = eigvals(left, right, homogeneous_eigvals=True)
    return np.angle(numerators * denominators.conj())


def _minimal(system: StateSpace) -> StateSpace:
    """Drop modes that no input reaches or no output shows. They may lie on the unit circle."""
    from scipy.linalg import matrix_balance

    A, B, C, D = system
    if len(A):  # the states come in any units
        sizes = np.block([[abs(A), abs(B).max(axis=1)[:, None]], [abs(C).max(axis=0), 0]])
        np.fill_diagonal(sizes, 0)
        scale = matrix_balance(sizes, permute=False, separate=True)[1][0]
        scale = scale[:-1] / scale[-1]
        A, B, C = A * scale / scale[:, None], B / scale[:, None], C * scale
    for _ in range(2):  # the second round treats the transposed system, and transposes it back
        basis = _reached(A, B)
        A, B, C = (basis.conj().T @ A @ basis).T, (C @ basis).T, (basis.conj().T @ B).T
    return StateSpace(A, B, C, D)


def _reached(A: Array, B: Array) -> Array:
    """Find an orthonormal basis of the states to which inputs can lead."""
    basis, front = B[:, :0], B
    while front.size and basis.shape[1] < len(A):
        for _ in range(2):  # once is not enough in floating point
            front = front - basis @ (basis.conj().T @ front)
        vectors, sizes, _ = np.linalg.svd(front, full_matrices=False)
        new = vectors[:, sizes > _UNREACHED]
        basis, front = np.hstack([basis, new]), A @ new
    return basis
