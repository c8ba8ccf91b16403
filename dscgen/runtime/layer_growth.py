"""Noticing fields that grow in an absorbing layer, which is not passive."""

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dscgen.problem.lookups import spread
from dscgen.problem.problem import Problem
from dscgen.support.arrays import Array, Integers
from dscgen.support.errors import DscgenWarning
from dscgen.support.passes import WHOLE_PASSES

_SAMPLES = 20_000  # cells of the mesh, of which a look reads those in a layer
# Looks are this many passes apart, or an eighth of the run.
_LEAST_PASSES, _SHARE = 20, 8
# Growth counts when it lasts for three looks, keeps its rate, triples the field, and is no longer
# lost beside the largest field so far. A driven resonance slows down, and a pulse passes.
_LOOKS, _KEPT_RATE, _GAIN, _NOTICEABLE = 3, 0.7, 3.0, 1e-2


class LayerWatch:
    """Follows the size of the state in a problem's layers, and warns once if it grows steadily."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._mesh, self._layers = problem, problem.mesh, problem._thick_layers
        self._is_driven = bool(problem.depending_on("t"))
        self._looks: list[tuple[int, float]] = []

    def steps_to_look(self, steps: int) -> float:
        """Return how many steps may be taken, from this one, before the next look."""
        if not self._layers:
            return np.inf
        last = self._looks[-1][0] if self._looks else 0
        passes = max(_LEAST_PASSES, last // (_SHARE * WHOLE_PASSES))
        return max(0, last + passes * WHOLE_PASSES - steps)

    def look(self, steps: int, sample: Callable[[Integers], Array]) -> None:
        """Take note of the state after these steps, if a look is due. All ranks call it."""
        if self._looks and steps < self._looks[-1][0]:  # the state was set back
            self._looks.clear()
        if self.steps_to_look(steps):
            return
        square = np.linalg.norm(sample(self._cells).astype(complex)) ** 2
        self._looks.append((steps, float(self._mesh.communicator.sum(square)) ** 0.5))
        if rate := self._steady_rate():
            warnings.warn(
                f"by step {steps:,} the fields in the layer {' and '.join(self._layers)} grow by "
                f"{rate:.1e} a step. Unless a source drives them, the layer feeds a trapped mode "
                "whose tail reaches it, and later results are wrong. Move the layer further off.",
                DscgenWarning,
                stacklevel=4,
            )
            self._layers = []

    @cached_property
    def _cells(self) -> Integers:
        ownership = self._mesh.ownership()
        cells = ownership.own_places(spread(ownership.total, _SAMPLES))
        values, is_inside = self._problem.cell_values(cells), np.zeros(len(cells), bool)
        for name in self._layers:
            for each in self._problem.declarations.layers[name].inputs.values():
                for component in each.quantity.components(self._mesh.dimension):
                    is_inside |= values[component] != 0
        return cells[is_inside]

    def _steady_rate(self) -> float | None:
        steps, sizes = np.transpose(self._looks)
        if len(sizes) <= _LOOKS or not sizes[-_LOOKS - 1 :].all():
            return None
        rates = np.diff(np.log(sizes[-_LOOKS - 1 :])) / np.diff(steps[-_LOOKS - 1 :])
        is_steady = rates.min() > 0 and rates[-1] > _KEPT_RATE * rates.max()
        is_large = sizes[-1] > max(_GAIN * sizes[-_LOOKS - 1], _NOTICEABLE * sizes.max())
        is_first_rise = self._is_driven and (np.diff(sizes) >= 0).all()
        return float(rates[-1]) if is_steady and is_large and not is_first_rise else None
