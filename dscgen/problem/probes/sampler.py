"""What a run must read at each step, and how that becomes a row of probe values."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dscgen.problem.probes import monitors
from dscgen.problem.probes.probe import Probe
from dscgen.problem.probes.stencils import ProbeStencil, Weighted
from dscgen.support.arrays import Integers
from dscgen.support.communicator import Communicator

_EXTREMES = {"min": (np.min, np.inf), "max": (np.max, -np.inf)}


class _Column(NamedTuple):
    operation: str
    component: str
    cells: Weighted
    faces: Weighted

    def reduction(self) -> monitors.Reduction:
        terms = (
            monitors.Weighted(self.component, *part, on_boundary)
            for part, on_boundary in ((self.cells, False), (self.faces, True))
            if len(part.numbers)
        )
        return monitors.Reduction(tuple(terms), self.operation)


class Sampler:
    """The probes of a problem, as one of `reductions` for each of `columns`.

    Either read `cell_components` in `cells` and `face_components` on `faces` and `combine` them,
    or have a kernel compute the reductions.

    Args:
        probes: The probes, in the order of their columns.
        stencils: The places and weights of each.
        communicator: The ranks that share the mesh.
        amplitudes: Gives the components that are linear in the fields. If they are complex,
            their extremes are those of the modulus.
    """

    def __init__(
        self,
        probes: Sequence[Probe],
        stencils: Sequence[ProbeStencil],
        communicator: Communicator,
        amplitudes: Callable[[], Collection[str]] = tuple,
    ) -> None:
        self._communicator, self._amplitudes = communicator, amplitudes
        self.groups = {probe.name: (probe.field, tuple(probe.columns)) for probe in probes}
        self.columns = tuple(name for probe in probes for name in probe.columns)
        self._columns = [
            _Column(probe.reduce if probe.reduce in _EXTREMES else "sum", component, *stencil)
            for probe, stencil in zip(probes, stencils, strict=True)
            for component in probe.columns.values()
        ]
        self.reductions = tuple(column.reduction() for column in self._columns)
        self._in_cells = _Samples([(r.component, r.cells) for r in self._columns])
        self._on_faces = _Samples([(r.component, r.faces) for r in self._columns])
        self.cells, self.cell_components = self._in_cells.numbers, self._in_cells.components
        self.faces, self.face_components = self._on_faces.numbers, self._on_faces.components

    def combine(self, cell_samples: NDArray[Any], face_samples: NDArray[Any]) -> NDArray[Any]:
        """Turn `[..., component, cell]` and `[..., component, face]` into `[..., column]`."""
        in_cells, on_faces = np.asarray(cell_samples), np.asarray(face_samples)
        leading = (on_faces if len(self.faces) else in_cells).shape[:-2]
        rows = np.zeros((*leading, len(self.columns)), np.result_type(float, in_cells, on_faces))
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported elsewhere
            for column, reduction in enumerate(self._columns):
                for source, samples in ((self._in_cells, in_cells), (self._on_faces, on_faces)):
                    if column in source.terms:
                        rows[..., column] += self._reduced(reduction, *source.of(column, samples))
        return self._joined(rows)

    def _joined(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Turn each rank's own `[..., column]` into the values on the whole mesh.

        A rank gives 0 in a column of which it holds no place.
        """
        extremes = [k for k, r in enumerate(self._columns) if r.operation != "sum"]
        if not extremes or self._communicator.size == 1:
            return self._communicator.sum(rows)
        own = rows[..., extremes].real
        for at, column in enumerate(extremes):
            operation, _, cells, faces = self._columns[column]
            if not len(cells.numbers) and not len(faces.numbers):
                own[..., at] = _EXTREMES[operation][1]
        found, rows = np.array(self._communicator.gather(own)), self._communicator.sum(rows)
        for at, column in enumerate(extremes):
            rows[..., column] = _EXTREMES[self._columns[column].operation][0](found[..., at], 0)
        return rows

    def _reduced(self, reduction: _Column, values: NDArray[Any], weights: NDArray[Any]) -> Any:
        if reduction.operation == "sum":
            # The order of summation must not depend on how many steps are combined at once, or a
            # resumed run would differ in its last bits. So: no BLAS, and contiguous rows.
            return np.multiply(values, weights, order="C").sum(axis=-1)
        if np.iscomplexobj(values):
            values = np.abs(values) if reduction.component in self._amplitudes() else values.real
        return _EXTREMES[reduction.operation][0](values, axis=-1)


class _Samples:
    """The cells, or the faces, that any column reads, and where each column's are among them."""

    def __init__(self, columns: Sequence[tuple[str, Weighted]]) -> None:
        used = {k: column for k, column in enumerate(columns) if len(column[1].numbers)}
        self.components = tuple(dict.fromkeys(component for component, _ in used.values()))
        self.numbers: Integers = np.unique(
            np.concatenate([Weighted().numbers, *(part.numbers for _, part in used.values())])
        )
        self.terms = {
            k: (self.components.index(name), self._positions(part.numbers), part.weights)
            for k, (name, part) in used.items()
        }

    def of(self, column: int, samples: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return a column's own samples and their weights."""
        component, positions, weights = self.terms[column]
        chosen = samples[..., component, :]
        return (chosen if positions is None else chosen.take(positions, axis=-1)), weights

    def _positions(self, numbers: Integers) -> Integers | None:
        """None for all the samples in their order, which need no copy."""
        return None if np.array_equal(numbers, self.numbers) else self.numbers.searchsorted(numbers)
