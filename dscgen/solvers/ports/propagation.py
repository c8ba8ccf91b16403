"""The waves that a port's section carries, from the scheme's own equations.

A wave that is the same on the section's back as on its front, but for the factor
`exp(-gamma * thickness)`, is a mode of the endless guide made of such layers. That factor is the
eigenvalue of a sparse pencil. So the modes are the mesh's own, with its dispersion and impedance.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dscgen.solvers.ports.linear_maps import Blocks, LinearMaps
from dscgen.solvers.ports.section import FRONT, Section
from dscgen.support.arrays import Array, Floats, Integers
from dscgen.support.errors import InputError, RunError

_FIRST_PHASE = 1.0  # in radians a layer: a wave with more is not resolved
_MOST_SHIFTS = 12  # each is at least a quarter of the last, so this reaches 1e-7
_POWER_STEPS = 16  # enough to tell the distance to the nearest eigenvalue within a tenth
_LARGEST_DENSE = 128  # all the eigenvalues of so many take less time than importing scipy
_TOLERANCE = 1e-10


class Waves(NamedTuple):
    """Forward waves, the lowest mode first. Fields are `[wave, boundary face, component]`."""

    gamma: Array
    effort: Array
    flow: Array
    duals: Array | None = None
    """`[wave, port face, effort or flow, component]`. Summed with the effort and the flow on the
    port, they give this wave's share of any field, whatever weights keep the modes apart."""


class Guide:
    """The eigenproblem of a section, at any frequency. Its unknowns are the returned values."""

    def __init__(self, section: Section, time_step: float) -> None:
        self.section, self._time_step = section, time_step
        problem, mesh = section.problem, section.problem.mesh
        self._maps = maps = LinearMaps(problem, time_step)
        cycle, declared = maps.cycle, problem.declarations
        assert declared.wave_port is not None
        pair = [declared.wall_outputs[n].components(mesh.dimension) for n in declared.wave_port[:2]]
        self._names, self._width = [*pair[0], *pair[1]], len(pair[0])
        self._ends = [FRONT in wall.faces for wall in problem.walls].index(True)
        faces = problem.walls[self._ends].faces
        self._is_front = faces % (2 * mesh.dimension) == FRONT
        self.front = mesh.boundary_faces.searchsorted(faces[self._is_front])
        self._size = len(cycle.faces) * cycle.return_count * mesh.n_cells
        self._messages = len(cycle.faces) * cycle.message_count * mesh.n_cells
        self._is_dense = len(faces) * cycle.return_count <= _LARGEST_DENSE
        self._delay_per_layer = 0.0
        self.waves = cache(self._waves)
        self.layered = None
        """The guide with its absorbing layers, if it has any."""
        if section.layered:
            self.layered = Guide(section._replace(problem=section.layered, layered=None), time_step)

        returns = [maps.at_wall(i, wall.returns) for i, wall in enumerate(cycle.walls)]
        self._outputs = [
            maps.at_wall(i, [wall.outputs[name] for name in self._names])
            for i, wall in enumerate(cycle.walls)
        ]
        # The wave that is fed at an end is whatever gives the values that are returned there.
        kind, ends = cycle.walls[self._ends], returns.pop(self._ends)
        fed = declared.boundary_kinds[kind.kind]["incident"].components(mesh.dimension)
        terms = [*kind.returns, *(kind.outputs[name] for name in self._names)]
        slopes = np.split(maps.from_arguments(self._ends, terms, fed), [len(kind.returns)], axis=1)
        self._basis = basis = _free_directions(self._width, cycle.return_count, section.axis)
        direct = slopes[1] @ basis.T @ np.linalg.inv(slopes[0] @ basis.T)
        echoed = self._outputs[self._ends].values - direct @ ends.values
        self._outputs[self._ends] = ends._replace(values=echoed)
        self._direct = Blocks(ends.rows, ends.rows, direct)

        # Each cell's two ends have the rows of its returned values: the effort's, and the flow's.
        self._rows = np.hstack([ends.rows[self._is_front], ends.rows[~self._is_front]])
        others = np.ones(self._size, bool)
        others[self._rows] = False
        others = np.flatnonzero(others)[:, None]
        inner = [block._replace(values=-block.values) for block in (*maps.connection(), *returns)]
        identity = [Blocks(others, others, np.ones((len(others), 1, 1)))]
        self._left = self._sides(~self._is_front, np.kron(np.eye(2), basis), identity, inner)
        self._right = self._sides(self._is_front, np.kron(np.diag([1, -1]), basis), [], [])

    def _sides(
        self, chosen: Array, picking: Array, direct: list[Blocks], echoed: list[Blocks]
    ) -> tuple[Any, Any]:
        """One side of the pencil, as its matrices of the returned values and of the messages."""

        def at_ends(blocks: Blocks) -> Blocks:
            return Blocks(self._rows, blocks.columns[chosen], picking @ blocks.values[chosen])

        return (
            self._matrix([*direct, at_ends(self._direct)], self._size, self._size),
            self._matrix([*echoed, at_ends(self._outputs[self._ends])], self._size, self._messages),
        )

    def _matrix(self, parts: Iterable[Blocks], *shape: int) -> Any:
        entries = (np.broadcast_arrays(r[:, :, None], c[:, None, :], v) for r, c, v in parts)
        rows, columns, values = (
            np.concatenate([part.ravel() for part in column])
            for column in zip(*entries, strict=True)
        )
        if self._is_dense:
            matrix = np.zeros(shape, values.dtype)
            np.add.at(matrix, (rows, columns), values)
            return matrix
        from scipy.sparse import csr_array

        return csr_array((values[kept := values != 0], (rows[kept], columns[kept])), shape)

    def _waves(self, frequency: float, count: int, near: complex | None = None) -> Waves:
        """Return the `count` lowest modes, or as many as there are.

        The first call must have the highest frequency, where the slowest wave is searched for,
        unless the modes are to be `near` some gamma, which may be a backward one.
        """
        cells = self._maps.reflection(np.exp(2j * np.pi * frequency * self._time_step))
        left, right = (
            own + self._reflected(sent, cells) for own, sent in (self._left, self._right)
        )
        rows = self._rows.ravel()
        if near is not None:
            shift = np.exp(-near * self.section.thickness * (1 + 1e-3))
            solve = _Inverse(left - shift * right, rows)
        else:
            shift, solve = self._shift(left, right, frequency)
        right = right[rows]
        sought = len(rows) if self._is_dense else 2 * count
        inverses, vectors = _dominant(lambda y: right @ solve(y), len(rows), sought)
        with np.errstate(all="ignore"):
            exponents = -np.log(shift + 1 / inverses)
        # The condensed nodes also have spurious waves, which change sign from layer to layer.
        is_true = np.isfinite(exponents) & (abs(exponents.imag) < np.pi / 2)
        way = 1 if near is None else near.real + near.imag
        forward = np.flatnonzero(is_true & (way * (exponents.real + exponents.imag) > 0))
        order = (exponents**2).real if near is None else -abs(inverses)
        chosen = forward[np.argsort(order[forward])][:count]
        fields = self._on_walls(cells, solve(vectors[:, chosen]))
        waves = Waves(exponents[chosen] / self.section.thickness, *np.split(fields, 2, axis=2))
        if near is None:
            return waves
        lefts = _dominant(lambda y: solve.transposed(right.T @ y), len(rows), sought)[1]
        duals = (np.linalg.pinv(lefts.T @ vectors) @ lefts.T)[chosen]
        duals = duals.reshape(len(chosen), len(self.front), 2, -1) @ self._basis
        return waves._replace(duals=duals * [[1], [-1]])

    def _reflected(self, matrix: Any, cells: Blocks) -> Any:
        """A matrix of the messages, as one of the returned values."""
        if not self._is_dense:
            return matrix @ self._matrix([cells], self._messages, self._size)
        by_cell = matrix.reshape(len(matrix), *cells.rows.shape).swapaxes(0, 1)
        return (by_cell @ cells.values).swapaxes(0, 1).reshape(len(matrix), -1)

    def _on_walls(self, cells: Blocks, returns: Array) -> Array:
        """The effort and the flow, `[wave, boundary face, component]`."""
        problem = self.section.problem
        boundary, count = problem.mesh.boundary_faces, returns.shape[1]
        messages = (cells.values @ returns[cells.columns]).reshape(self._messages, count)
        fields = np.zeros((len(boundary), len(self._names), count), complex)
        for wall, outputs in zip(problem.walls, self._outputs, strict=True):
            fields[boundary.searchsorted(wall.faces)] = outputs.values @ messages[outputs.columns]
        ends = boundary.searchsorted(problem.walls[self._ends].faces)
        fields[ends] += self._direct.values @ returns[self._direct.columns]
        return fields.transpose(2, 0, 1)

    def _shift(self, left: Any, right: Any, frequency: float) -> tuple[complex, "_Inverse"]:
        """A factor a little beyond that of the slowest wave, and the solver shifted to it.

        Nothing says how slow a scheme's waves are. So the shift moves along the unit circle
        towards 1, each time by less than its distance from the nearest eigenvalue.
        """
        phase, rows = self._delay_per_layer * frequency or _FIRST_PHASE, self._rows.ravel()
        for _ in range(_MOST_SHIFTS):
            shift = np.exp(-1j * phase)
            solve = _Inverse(left - shift * right, rows)
            if self._is_dense:  # all eigenvalues are found
                return shift, solve
            if self._delay_per_layer:
                break
            distance = 1 / _growth(right[rows], solve)
            if not 0.6 * phase < distance < 1.5 * phase:  # it is near, or no wave propagates
                break
            phase = max(phase - 0.75 * distance, phase / 4)
        self._delay_per_layer = phase / frequency
        return shift, solve


class _Inverse:
    """Some columns of a matrix's inverse."""

    def __init__(self, matrix: Any, columns: Integers) -> None:
        self._size, self._columns, self._factors = matrix.shape[0], columns, None
        if isinstance(matrix, np.ndarray):
            self._dense = np.linalg.solve(matrix, self._padded(np.eye(len(columns))))
        else:
            from scipy.sparse.linalg import splu

            self._factors = splu(matrix.tocsc())

    def _padded(self, y: Array) -> Array:
        whole = np.zeros((self._size, *y.shape[1:]), complex)
        whole[self._columns] = y
        return whole

    def __call__(self, y: Array) -> Array:
        return self._factors.solve(self._padded(y)) if self._factors else self._dense @ y

    def transposed(self, x: Array) -> Array:
        return self._factors.solve(x, "T")[self._columns] if self._factors else self._dense.T @ x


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


def _growth(right: Any, solve: _Inverse) -> float:
    """About the largest modulus of an eigenvalue of `right @ solve`."""
    vector, gains = _start(right.shape[0]), []
    for _ in range(_POWER_STEPS):
        vector = right @ solve(vector / np.linalg.norm(vector))
        gains.append(np.linalg.norm(vector))
    return float(np.exp(np.log(gains[_POWER_STEPS // 2 :]).mean()))


def _dominant(operator: Callable[[Array], Array], size: int, count: int) -> tuple[Array, Array]:
    """At least the `count` largest eigenvalues, with their vectors."""
    if size <= 3 * count:  # ARPACK needs room beyond the eigenvalues that it seeks
        return np.linalg.eig(operator(np.eye(size, dtype=complex)))
    from scipy.sparse import linalg

    matrix = linalg.LinearOperator((size, size), operator, dtype=complex)
    try:
        return linalg.eigs(matrix, count, v0=_start(size), tol=_TOLERANCE)
    except linalg.ArpackError as error:
        raise RunError(f"the port's modes were not found, for an unknown cause: {error}") from None
