"""What a run must read at each step, and how that becomes a row of probe values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.problem.probes.probe import Probe
from dscgen.problem.probes.stencils import ProbeStencil, Weighted
from dscgen.support.arrays import Integers
from dscgen.support.communicator import Communicator


class Sampler:
    """Read `cell_components` in `cells` and `face_components` on `faces`, then `combine` them."""

    def __init__(
        self, probes: Sequence[Probe], stencils: Sequence[ProbeStencil], communicator: Communicator
    ) -> None:
        self._communicator = communicator
        self.groups = {probe.name: (probe.field, tuple(probe.columns)) for probe in probes}
        columns = [
            (name, component, stencil)
            for probe, stencil in zip(probes, stencils, strict=True)
            for name, component in probe.columns.items()
        ]
        self.columns = tuple(name for name, _, _ in columns)
        self._in_cells = _Sums([(component, s.cells) for _, component, s in columns])
        self._on_faces = _Sums([(component, s.faces) for _, component, s in columns])
        self.cells, self.cell_components = self._in_cells.numbers, self._in_cells.components
        self.faces, self.face_components = self._on_faces.numbers, self._on_faces.components

    def combine(self, cell_samples: NDArray[Any], face_samples: NDArray[Any]) -> NDArray[Any]:
        """From `[..., component, cell]` and `[..., component, face]` to `[..., column]`."""
        in_cells, on_faces = np.asarray(cell_samples), np.asarray(face_samples)
        leading = (on_faces if len(self.faces) else in_cells).shape[:-2]
        rows = np.zeros((*leading, len(self.columns)), np.result_type(float, in_cells, on_faces))
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported elsewhere
            self._in_cells.add_to(rows, in_cells)
            self._on_faces.add_to(rows, on_faces)
        return self._communicator.sum(rows)


class _Sums:
    def __init__(self, columns: Sequence[tuple[str, Weighted]]) -> None:
        used = {k: column for k, column in enumerate(columns) if len(column[1].numbers)}
        self.components = tuple(dict.fromkeys(component for component, _ in used.values()))
        self.numbers: Integers = np.unique(
            np.concatenate([Weighted().numbers, *(part.numbers for _, part in used.values())])
        )
        self._terms = [
            (k, self.components.index(name), self._positions(part.numbers), part.weights)
            for k, (name, part) in used.items()
        ]

    def _positions(self, numbers: Integers) -> Integers | None:
        """None for all the samples in their order, which need no copy."""
        return None if np.array_equal(numbers, self.numbers) else self.numbers.searchsorted(numbers)

    def add_to(self, rows: NDArray[Any], samples: NDArray[Any]) -> None:
        # The order of summation must not depend on how many steps are combined at once, or a
        # resumed run would differ in its last bits. So: no BLAS, and contiguous rows.
        for column, component, positions, weights in self._terms:
            chosen = samples[..., component, :]
            if positions is not None:
                chosen = chosen.take(positions, axis=-1)
            rows[..., column] += np.multiply(chosen, weights, order="C").sum(axis=-1)
