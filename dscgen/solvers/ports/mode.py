"""Choosing one mode among a section's waves, with a scale, a sign and an impedance."""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from dscgen.solvers.ports.congruence import is_isotropic
from dscgen.solvers.ports.propagation import Guide, Waves
from dscgen.support.arrays import Array, Floats, distinct
from dscgen.support.errors import InputError

_SPARE_MODES = 2  # for a twin, and to see whether one more propagates
_TWINS = 2e-3  # a mesh without the guide's symmetry splits degenerate modes by about this much
_CLEAR_OVERLAP = 0.45  # of the best; no symmetric shape has just this ratio
_SYMMETRIC = 1e-8  # a line with less asymmetry at one frequency has none at any
_DEGREE = 3
_CANDIDATES = 4  # a layer's own modes may lie nearer than the guide's
_GUIDED = 0.02  # a wave that loses more nepers a radian to the layers is radiation
_SHORTED = 0.05  # a wall of less than this share of the wave impedance is a conductor
_ONE_WAY = 0.5  # the share of a conductor's current that must be net and along the line


class Mode(NamedTuple):
    """The fields on the port are `effort` and `admittance * flow`, each `[face, component]`.

    The integrals of `effort * effort`, `effort * dual_flow` and `dual_effort * flow` are 1, without
    conjugates, and the duals give 0 with other modes. Only in absorbing layers do they differ from
    the fields themselves.
    """

    gamma: complex
    admittance: complex
    effort: Array
    flow: Array
    dual_effort: Array
    dual_flow: Array
    impedance_ratio: complex
    """The line's impedance over the wave impedance. It is 1 in a hollow guide."""
    squares: Floats
    """The real part of `gamma^2` of the lowest modes, which is negative if one propagates."""


class ModeFinder:
    """One mode of a guide at any frequency, the highest first."""

    def __init__(self, guide: Guide, number: int, highest: int) -> None:
        self._guide, self._index, self._count = guide, number - 1, highest + _SPARE_MODES
        mesh = guide.section.problem.mesh
        self._areas = np.linalg.norm(mesh.face_vectors(mesh.boundary_faces), axis=1)
        self.areas: Floats = self._areas[guide.front]
        self.thickness = guide.section.thickness
        self.leakage = 0.0
        """The most that absorbing layers have taken from the mode, in nepers a radian."""
        self.asymmetry = 0.0
        """By about how much the line's materials spoil the parting of its two waves."""
        self._may_be_asymmetric = not is_isotropic(guide.section.problem)
        self._is_line: bool | None = None

    def __call__(self, frequency: float) -> Mode:
        waves = self._guide.waves(frequency, self._count)
        if len(waves.gamma) <= self._index:
            raise InputError(
                f"its faces carry {len(waves.gamma)} modes at {frequency:g} Hz, so there is no "
                f"mode {self._index + 1}. Check the frequency and the units, or use a finer mesh."
            )
        front, squares = self._guide.front, np.full(self._count, np.inf)
        squares[: len(waves.gamma)] = (waves.gamma**2).real
        wave = self._chosen(waves, self._index, self._shapes(waves.effort.shape[2]))
        duals = [wave.effort[front], wave.flow[front]]
        if self._may_be_asymmetric:
            self.asymmetry = max(self.asymmetry, self._asymmetry(frequency, wave))
            self._may_be_asymmetric = self.asymmetry > _SYMMETRIC
        if self._guide.layered:
            closed, wave = wave, self._opened(frequency, wave.gamma, wave.effort)
            self.leakage = max(self.leakage, abs((wave.gamma - closed.gamma).real / wave.gamma))
            duals = self._duals(wave)
            for other in np.flatnonzero(squares < 0):
                leaky = self._opened(frequency, waves.gamma[other], waves.effort[other]).gamma
                if abs(leaky.real) > _GUIDED * leaky.imag:
                    squares[other] = np.inf
        gamma, effort, flow, _ = wave
        admittance = self._product(effort[front], duals[1])
        duals[0] = duals[0] * admittance / self._product(duals[0], flow[front])
        current = self._line_current(gamma, effort, flow, admittance)
        sign = -1 if (current / admittance).real < 0 else 1
        return Mode(
            complex(gamma),
            complex(admittance),
            sign * effort[front],
            sign * flow[front] / admittance,
            sign * duals[0],
            sign * duals[1] / admittance,
            complex(admittance / current) ** 2 if current else 1.0,
            squares,
        )

    def _asymmetry(self, frequency: float, wave: Waves) -> float:
        """The share of a mode's square by which it misses its dual, or its backward wave's image.

        It is zero if the line is reciprocal and looks alike from both ends.
        """
        front, root = self._guide.front, np.sqrt(self.areas)[:, None, None]
        effort, flow = wave.effort[front], wave.flow[front]
        balance = (np.linalg.norm(flow) / np.linalg.norm(effort)) ** np.array([[0.5], [-0.5]])
        own = (np.stack([effort, flow], axis=1) * root * balance).ravel()

        def missed(fields: Array, gammas: Array) -> float:
            twins = (fields * root * balance)[self._are_twins(gammas, gammas[:1])]
            span = twins.reshape(len(twins), len(own)).T
            rest = own - span @ np.linalg.lstsq(span, own)[0]
            return float(np.linalg.norm(rest) / np.linalg.norm(own)) ** 2

        gamma = complex(wave.gamma)
        forth, back = (self._guide.waves(frequency, _CANDIDATES, near) for near in (gamma, -gamma))
        assert forth.duals is not None
        images = np.stack([back.effort, -back.flow], axis=2)[:, front]
        return max(
            missed(forth.duals[:, :, ::-1] / root**2, forth.gamma), missed(images, back.gamma)
        )

    def _are_twins(self, gammas: Array, gamma: Any) -> Array:
        scale = abs(gamma**2) + 1 / self.areas.sum() ** (2 / (len(self._guide.section.axis) - 1))
        return abs(gammas**2 - gamma**2) < _TWINS * scale

    def _duals(self, wave: Waves) -> list[Array]:
        """Those of the effort and of the flow, which equal them outside the layers."""
        assert wave.duals is not None
        found, inside = [], self._is_outside_layers[:, None]
        for field, weights in zip(wave[1:3], wave.duals.swapaxes(0, 1)[::-1], strict=True):
            own, dual = field[self._guide.front], weights / self.areas[:, None]
            test = own.conj() * inside
            found.append(dual * self._product(test, own) / self._product(test, dual))
        return found

    def _product(self, a: Array, b: Array) -> Array:
        return np.einsum("...fc,...fc,f->...", a, b, self.areas)

    def _opened(self, frequency: float, gamma: Any, effort: Array) -> Waves:
        """What becomes of a mode between walls when the absorbing layers are put before them."""
        assert self._guide.layered
        waves, front = self._guide.layered.waves(frequency, _CANDIDATES, gamma), self._guide.front
        efforts, shape = waves.effort[:, front], effort[front] * self._is_outside_layers[:, None]
        sizes = np.sqrt(self._product(efforts.conj(), efforts).real)
        best = int((abs(self._product(efforts.conj(), shape)) / sizes).argmax())
        return self._chosen(waves, best, (shape * np.sqrt(self.areas)[:, None]).reshape(-1, 1))

    @cached_property
    def _is_outside_layers(self) -> Array:
        problem = self._guide.section.layered
        assert problem
        return ~np.any([problem.layer_cells(kind) for kind in problem._thick_layers], axis=0)

    def _chosen(self, waves: Waves, index: int, shapes: Array) -> Waves:
        """The mode, as a shape that depends on no numbering and on no eigensolver.

        Of the space of its twins, which mostly is the mode alone, the first mode is the projection
        of the first of the `shapes` that has a clear one, and the next is orthogonal to that.
        """
        efforts, flows = waves.effort[:, self._guide.front], waves.flow[:, self._guide.front]
        admittances = self._product(efforts.conj(), flows) / self._product(efforts.conj(), efforts)
        admittance = admittances[index]
        twins = np.flatnonzero(
            self._are_twins(waves.gamma, waves.gamma[index])
            & (abs(admittances - admittance) <= 10 * _TWINS * abs(admittance))
        )
        root = np.sqrt(self.areas)[:, None]
        basis, triangle = np.linalg.qr((efforts[twins] * root).reshape(len(twins), -1).T)
        overlaps = basis.conj().T @ shapes
        for _ in range(min(1 + twins.tolist().index(index), shapes.shape[1])):
            sizes = np.linalg.norm(overlaps, axis=0)
            first = np.argmax(sizes >= _CLEAR_OVERLAP * sizes.max())
            unit = overlaps[:, first] / sizes[first]
            overlaps = overlaps - np.outer(unit, unit.conj() @ overlaps)
        weights = np.linalg.solve(triangle, unit)
        effort, flow = (np.tensordot(weights, field[twins], 1) for field in waves[1:3])
        size = np.sqrt(self._product(effort[self._guide.front], effort[self._guide.front]))
        shares = abs(weights * np.linalg.norm(triangle, axis=0)) ** 2
        duals = None if waves.duals is None else np.tensordot(weights.conj(), waves.duals[twins], 1)
        gamma = np.average(waves.gamma[twins], weights=shares)
        return Waves(gamma, effort / size, flow / size, duals)

    def _shapes(self, components: int) -> Floats:
        """Columns of monomials along each axis, the simplest first, weighted by root areas."""
        mesh = self._guide.section.problem.mesh
        centres = mesh.face_centres(mesh.boundary_faces[self._guide.front])
        centres = centres - np.average(centres, axis=0, weights=self.areas)
        centres /= max(abs(centres).max(), self.thickness)
        monomials = [
            centres[:, list(axes)].prod(axis=1) * np.sqrt(self.areas / self.areas.sum())
            for degree in range(_DEGREE + 1)
            for axes in combinations_with_replacement(range(mesh.dimension), degree)
        ]
        sized = [(m, np.linalg.norm(m)) for m in monomials]
        columns = [m / size for m, size in sized if size > 1e-9]  # the rest lie along the normal
        return np.kron(np.transpose(columns), np.eye(components))

    def _line_current(self, gamma: Any, effort: Array, flow: Array, admittance: Array) -> Array:
        """The current on the signal conductor, or 0 if this is no mode of a line.

        That conductor carries the largest current, or of two equal ones is the smaller.
        """
        section = self._guide.section
        if flow.shape[1] == 1 or self._is_line is False:
            return np.zeros(())
        mesh = section.problem.mesh
        is_metal = np.zeros(len(flow), bool)
        for wall in section.problem.walls:
            at = mesh.boundary_faces.searchsorted(wall.faces)
            sizes = np.linalg.norm(effort[at] * admittance), np.linalg.norm(flow[at])
            is_metal[at] = sizes[0] < _SHORTED * sizes[1]
        labels = self._pieces(np.flatnonzero(is_metal))
        if len(set(labels)) < 2:
            self._is_line = False
            return np.zeros(())
        # The side walls lie half a layer behind the port.
        widths = self._areas[is_metal] / self.thickness * np.exp(gamma * self.thickness / 2)
        members = np.equal.outer(distinct(labels), labels)
        currents = -(members * widths) @ flow[is_metal] @ section.axis
        largest = np.flatnonzero(abs(currents) > 0.95 * abs(currents).max())
        if not len(largest):
            return np.zeros(())
        sizes = members[largest] @ self._areas[is_metal]
        smallest = largest[sizes <= 1.001 * sizes.min()]
        signal = smallest[(currents[smallest] / admittance).real.argmax()]
        if self._is_line is None:
            whole = (members[signal] * abs(widths)) @ np.linalg.norm(flow[is_metal], axis=1)
            self._is_line = bool(abs(currents[signal]) > _ONE_WAY * whole)
        return currents[signal] * self._is_line

    def _pieces(self, positions: Array) -> Array:
        """For some boundary faces, a label that is the same for those that hang together."""
        points = self._corners[positions]
        labels = np.arange(self._corners.max() + 1)
        while np.ptp(own := labels[points], axis=1).any():  # scipy would take longer to import
            np.minimum.at(labels, own, own.min(axis=1, keepdims=True))
            labels = labels[labels]
        return own[:, 0]

    @cached_property
    def _corners(self) -> Array:
        mesh = self._guide.section.problem.mesh
        points = mesh.face_points(mesh.boundary_faces)
        numbers = np.unique(points.reshape(-1, mesh.dimension), axis=0, return_inverse=True)[1]
        return numbers.reshape(points.shape[:2])
