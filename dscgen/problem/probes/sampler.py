"""What a run must read at each step, and how that becomes a row of probe values."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from dscgen.mesh.groups import as_group
from dscgen.problem.probes.monitors import Reduction, Weighted
from dscgen.problem.probes.probe import Probe
from dscgen.support.arrays import Array, Integers
from dscgen.support.communicator import Communicator

_EXTREMES = {"min": (np.min, np.inf), "max": (np.max, -np.inf)}


class Sampler:
    """The probes of a problem, as one of `reductions` for each of `columns`.

    Either read `cell_components` in `cells` and `face_components` on `faces` and `combine` them,
    or have a kernel compute the reductions.

    Args:
        probes: The probes, in the order of their columns.
        reductions: What each column computes, of this rank's own places.
        communicator: The ranks that share the mesh.
        amplitudes: Gives the components that are linear in the fields. If they are complex,
            their extremes are those of the modulus.
    """

    def __init__(
        self,
        probes: Sequence[Probe],
        reductions: Sequence[Reduction],
        communicator: Communicator,
        amplitudes: Callable[[], Collection[str]] = tuple,
    ) -> None:
        self._communicator, self.amplitudes = communicator, amplitudes
        self.groups = {probe.name: (probe.field, tuple(probe.columns)) for probe in probes}
        self.columns = tuple(name for probe in probes for name in probe.columns)
        self.reductions = tuple(reductions)
        self._in_cells, self._on_faces = _Samples(reductions, False), _Samples(reductions, True)
        self.cells, self.cell_components = self._in_cells.numbers, self._in_cells.components
        self.faces, self.face_components = self._on_faces.numbers, self._on_faces.components

    def combine(self, cell_samples: Array, face_samples: Array) -> Array:
        """Turn `[..., component, cell]` and `[..., component, face]` into `[..., column]`."""
        in_cells, on_faces = np.asarray(cell_samples), np.asarray(face_samples)
        leading = (on_faces if len(self.faces) else in_cells).shape[:-2]
        rows = np.zeros((*leading, len(self.columns)), np.result_type(float, in_cells, on_faces))
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported elsewhere
            for column, reduction in enumerate(self.reductions):
                terms = [*self._in_cells.of(column, in_cells), *self._on_faces.of(column, on_faces)]
                if terms:
                    rows[..., column] = self._reduced(reduction.operation, terms)
        return self._joined(rows)

    def _joined(self, rows: Array) -> Array:
        """Turn each rank's own `[..., column]` into the values on the whole mesh.

        A rank gives 0 in a column of which it holds no place.
        """
        extremes = [k for k, r in enumerate(self.reductions) if r.operation != "sum"]
        if not extremes or self._communicator.size == 1:
            return self._communicator.sum(rows)
        own = rows[..., extremes].real
        for at, column in enumerate(extremes):
            terms, operation = self.reductions[column]
            if not terms:
                own[..., at] = _EXTREMES[operation][1]
        found, rows = np.array(self._communicator.gather(own)), self._communicator.sum(rows)
        for at, column in enumerate(extremes):
            rows[..., column] = _EXTREMES[self.reductions[column].operation][0](found[..., at], 0)
        return rows

    def _reduced(self, operation: str, terms: list[tuple[Weighted, Array]]) -> Any:
        if operation == "sum":
            # The order of summation must not depend on how many steps are combined at once, or a
            # resumed run would differ in its last bits. So: no BLAS, and contiguous rows.
            return sum(np.multiply(v, term.weights, order="C").sum(axis=-1) for term, v in terms)
        values = np.concatenate([values for _, values in terms], axis=-1)
        if np.iscomplexobj(values):
            values = np.abs(values) if terms[0][0].component in self.amplitudes() else values.real
        return _EXTREMES[operation][0](values, axis=-1)


class _Samples:
    """The cells, or the faces, that any column reads, and where each term's are among them."""

    def __init__(self, reductions: Sequence[Reduction], on_boundary: bool) -> None:
        self._terms = [[t for t in r.terms if t.on_boundary == on_boundary] for r in reductions]
        terms = [term for column in self._terms for term in column]
        self.components = tuple(dict.fromkeys(term.component for term in terms))
        self.numbers: Integers = as_group(
            np.concatenate([np.empty(0, np.int64), *(term.places for term in terms)])
        )
        self._positions = [[self._positions_of(t.places) for t in each] for each in self._terms]

    def of(self, column: int, samples: Array) -> Iterator[tuple[Weighted, Array]]:
        """Yield a column's terms, each with its own samples."""
        for term, positions in zip(self._terms[column], self._positions[column], strict=True):
            chosen = samples[..., self.components.index(term.component), :]
            yield term, chosen if positions is None else chosen.take(positions, axis=-1)

    def _positions_of(self, numbers: Integers) -> Integers | None:
        """None for all the samples in their order, which need no copy."""
        return None if np.array_equal(numbers, self.numbers) else self.numbers.searchsorted(numbers)
