"""The waves that a port's section carries, from the scheme's own equations.

A wave that is the same on the section's back as on its front, but for the factor
`exp(-gamma * thickness)`, is a mode of the endless guide made of such layers. That factor is the
eigenvalue of a sparse pencil. So the modes are the mesh's own, with its dispersion and impedance.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from dscgen.ir.evaluate import evaluate
from dscgen.problem.inputs import WallInputs
from dscgen.solvers.condensation import Condensation
from dscgen.solvers.equations import slopes
from dscgen.solvers.ports.section import FRONT, Section
from dscgen.solvers.system import Matrix, System
from dscgen.support.arrays import Array, Floats
from dscgen.support.errors import InputError, RunError

_FIRST_PHASE = 1.0  # in radians a layer: a wave with more is not resolved
_MOST_SHIFTS = 12  # each is at least a quarter of the last, so this reaches 1e-7
_POWER_STEPS = 16  # enough to tell the distance to the nearest eigenvalue within a tenth
_LARGEST_DENSE = 48  # ARPACK needs room beyond the eigenvalues that it seeks
_TOLERANCE = 1e-10


class Waves(NamedTuple):
    """Forward waves, the lowest mode first. Fields are `[wave, boundary face, component]`."""

    gamma: Array
    effort: Array
    flow: Array


class Guide:
    """The eigenproblem of a section, at any frequency."""

    def __init__(self, section: Section, time_step: float) -> None:
        self.section, self._time_step = section, time_step
        problem, mesh = section.problem, section.problem.mesh
        self._system = system = System(problem, time_step)
        declared, rest = problem.declarations, np.zeros(system.size, complex)
        assert declared.wave_port is not None
        pair = (declared.wall_outputs[name] for name in declared.wave_port[:2])
        self._components = [quantity.components(mesh.dimension) for quantity in pair]
        self._stiffness, self._mass = system.stiffness(rest), system.mass(rest)
        wall = [FRONT in each.faces for each in problem.walls].index(True)
        self._outputs = [_output_matrices(system, wall, names) for names in self._components]
        cells, ends = system.numbering.blocks[0], system.numbering.blocks[2 + wall]
        self._kept = np.r_[cells.stop : ends.start, ends.stop : system.size]
        faces = problem.walls[wall].faces
        is_front = faces % (2 * mesh.dimension) == FRONT
        self.front = mesh.boundary_faces.searchsorted(faces[is_front])
        basis = _free_directions(len(self._components[0]), ends.width, section.axis)
        every = sparse.eye_array(len(faces), format="csr")
        self._at_front, self._at_back = (
            sparse.kron(every[np.flatnonzero(chosen)], basis, "csr")
            for chosen in (is_front, ~is_front)
        )
        self._delay_per_layer = 0.0

    def waves(self, frequency: float, count: int) -> Waves:
        """Return the `count` lowest modes, or as many as there are.

        The first call must have the highest frequency, where the slowest wave is searched for.
        """
        delay = np.exp(-2j * np.pi * frequency * self._time_step)
        matrix = (self._stiffness + (1 - delay) * self._mass).tocsr()
        lift = Condensation(matrix, self._system.numbering).lift
        effort, flow = ((now + delay * before) @ lift for now, before in self._outputs)
        left = sparse.vstack(
            [matrix[self._kept] @ lift, self._at_back @ effort, self._at_back @ flow]
        )
        right = sparse.vstack([self._at_front @ effort, -self._at_front @ flow]).tocsr()
        shift, solve = self._shift(left, right, frequency)
        inverses, vectors = _dominant(lambda y: right @ solve(y), right.shape[0], 2 * count)
        with np.errstate(all="ignore"):
            exponents = -np.log(shift + 1 / inverses)
        # The condensed nodes also have spurious waves, which change sign from layer to layer.
        is_true = np.isfinite(exponents) & (abs(exponents.imag) < np.pi / 2)
        forward = np.flatnonzero(is_true & (exponents.real + exponents.imag > 0))
        chosen = forward[np.argsort((exponents[forward] ** 2).real)][:count]
        states = (lift @ solve(vectors[:, chosen])).T
        on_walls = [self._system.outputs(state, delay)[1] for state in states]
        fields = (
            np.array([np.transpose([values[name] for name in names]) for values in on_walls])
            for names in self._components
        )
        return Waves(exponents[chosen] / self.section.thickness, *fields)

    def _shift(
        self, left: Matrix, right: Matrix, frequency: float
    ) -> tuple[complex, Callable[[Array], Array]]:
        """A factor a little beyond that of the slowest wave, and the solver shifted to it.

        Nothing says how slow a scheme's waves are. So the shift moves along the unit circle
        towards 1, each time by less than its distance from the nearest eigenvalue.
        """
        padding = left.shape[0] - right.shape[0]
        padded = sparse.vstack([sparse.csr_array((padding, left.shape[1])), right])
        phase = self._delay_per_layer * frequency or _FIRST_PHASE
        for _ in range(_MOST_SHIFTS):
            shift = np.exp(-1j * phase)
            factors = linalg.splu((left - shift * padded).tocsc())

            def solve(y: Array, factors: Any = factors) -> Array:
                return factors.solve(np.concatenate([np.zeros((padding, *y.shape[1:])), y]))

            if self._delay_per_layer:
                break
            distance = 1 / _growth(lambda y: right @ solve(y), right.shape[0])
            if not 0.6 * phase < distance < 1.5 * phase:  # it is near, or no wave propagates
                break
            phase = max(phase - 0.75 * distance, phase / 4)
        self._delay_per_layer = phase / frequency
        return shift, solve


def _output_matrices(system: System, wall: int, components: Sequence[str]) -> list[Matrix]:
    """Outputs on a wall, `[face, component]` in a row, from the new unknowns and from the old."""
    view, faces = system.numbering.walls[wall], system.problem.walls[wall].faces
    inputs = WallInputs(system.problem, system.problem.walls[wall], system.time_step)
    matrices = []
    for delay in (0, 1):
        entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for k, component in enumerate(components):
            found = slopes(system.equations.wall_outputs[component], delay)
            rows = np.arange(len(faces)) * len(components) + k
            for var, slope in zip(found, evaluate([*found.values()], inputs), strict=True):
                columns, signs = system.numbering.locate(var, view)
                entries.append((rows, columns, np.broadcast_to(slope * signs, len(rows))))
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        shape = (len(faces) * len(components), system.size)
        matrices.append(sparse.csr_array((values, (rows, columns)), shape))
    return matrices


def _free_directions(components: int, channels: int, axis: Floats) -> Floats:
    """Rows that pick as many components of the effort as a face has channels."""
    if channels == components:
        return np.eye(components)
    if channels == components - 1 > 0:
        return np.linalg.svd(axis[None])[2][1:]
    raise InputError(
        f"a face of this scheme has {channels} channels, which the effort of s.wave_port does not "
        "determine. Mode ports need a scalar for one channel, or a vector for one a direction."
    )


def _start(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size).astype(complex)


def _growth(operator: Callable[[Array], Array], size: int) -> float:
    """About the largest modulus of an eigenvalue."""
    vector, gains = _start(size), []
    for _ in range(_POWER_STEPS):
        vector = operator(vector / np.linalg.norm(vector))
        gains.append(np.linalg.norm(vector))
    return float(np.exp(np.log(gains[_POWER_STEPS // 2 :]).mean()))


def _dominant(operator: Callable[[Array], Array], size: int, count: int) -> tuple[Array, Array]:
    """At least the `count` largest eigenvalues, with their vectors."""
    if size <= max(_LARGEST_DENSE, 3 * count):
        return np.linalg.eig(operator(np.eye(size, dtype=complex)))
    matrix = linalg.LinearOperator((size, size), operator, dtype=complex)
    try:
        return linalg.eigs(matrix, count, v0=_start(size), tol=_TOLERANCE)
    except linalg.ArpackError as error:
        raise RunError(f"the port's modes were not found, for an unknown cause: {error}") from None
