"""Reading outputs from a vector of unknowns."""

from collections.abc import Iterable
from typing import NamedTuple

from dscgen.solvers.implicit.limit import SemiDiscrete
from dscgen.solvers.solution import probe_row, stacked_output
from dscgen.solvers.system import System
from dscgen.support.arrays import Array, Floats


class State(NamedTuple):
    """The unknowns at one time, and their rates of change where an output needs them."""

    system: System
    equations: SemiDiscrete
    time: float
    values: Floats
    slopes: Floats | None

    def probe_row(self) -> Array:
        """Returns the time and the probes' columns."""
        return probe_row(self.system.problem, self.time, self._in_cells, self._on_walls)

    def field(self, name: str) -> Array:
        """Returns an output, as `[cell]` or `[cell, component]`."""
        declared = self.system.problem.declarations
        return stacked_output(name, declared.outputs, declared.dimension, self._in_cells)

    def wall_field(self, name: str) -> Array:
        """Returns a wall output, on `mesh.boundary_faces`."""
        declared = self.system.problem.declarations
        values = stacked_output(name, declared.wall_outputs, declared.dimension, self._on_walls)
        return self.system.problem.with_layer_outputs(name, values, self.field)

    def _in_cells(self, names: Iterable[str]) -> dict[str, Array]:
        terms = {name: self.equations.outputs[name] for name in names}
        return self.system.in_cells(terms, self._after(0), self._after(-1), self.time)

    def _on_walls(self, names: Iterable[str]) -> dict[str, Array]:
        lead = 0 if self.equations.is_limit else 0.5  # the cycle's ports lag its nodes
        terms = {name: self.equations.wall_outputs[name] for name in names}
        return self.system.on_walls(terms, self._after(lead), self._after(lead - 1), self.time)

    def _after(self, steps: float) -> Floats:
        """So many of the scheme's own steps later."""
        if self.slopes is None or not steps:
            return self.values
        return self.values + steps * self.system.time_step * self.slopes
