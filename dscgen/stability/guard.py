"""Testing a step again during a run, where its bound moves with the fields or the time."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dscgen.problem.lookups import State, describe_cell, spread
from dscgen.runtime.simulation import Simulation
from dscgen.stability.examination import Examination
from dscgen.stability.linear import SLOPE
from dscgen.stability.spectral.tracing import Cause, Growth
from dscgen.stability.states import field_of, steepest
from dscgen.support.arrays import Floats
from dscgen.support.errors import Diverged

_FIRST_STEPS, _MOST_CELLS = (1, 4, 16, 64), 20_000  # a few seconds of the interpreter


class Guard:
    """Tests a sample of cells, those that limited the start, and those at the fields' extremes.

    Attributes:
        fields: The outputs that it has to be shown.
    """

    def __init__(self, examination: Examination) -> None:
        self._examination, problem = examination, examination.problem
        followed = examination.states.levels
        names, dimension = set(map(field_of, followed)), problem.mesh.dimension
        self._components = {
            name: components
            for name in problem.declarations.fields
            for components in [problem.declarations.outputs[name].components(dimension)]
            if not names.isdisjoint(components)
        }
        self.fields = tuple(self._components)
        self._state, self._extremes = examination.states.start, [0]

    def bound_below(
        self, time_step: float, time: float, field: Callable[[str], Floats]
    ) -> tuple[float, str] | None:
        """Return the bound now and the cell that sets it, if that is less than `time_step`.

        Args:
            time_step: What is to be tested.
            time: The time that the run has reached.
            field: Gives each of `fields` at that time.
        """
        examination, mesh = self._examination, self._examination.problem.mesh
        self._look(time, field)
        found = (math.inf, "")
        with mesh.communicator.together(), np.errstate(all="ignore"):
            for test, start in examination.tests if examination.bound_moves else ():
                known = [c for c in (start.cell, *start.suspects, *self._extremes) if c is not None]
                cells = np.union1d(spread(mesh.n_cells, test.batch), np.array(known, np.int64))
                passes = test.screen(cells, self._state, time_step)[0]
                if len(cells := cells[np.broadcast_to(passes == 0, cells.shape)]):
                    steps = test.steps(cells, self._state)
                    steps = np.nan_to_num(steps, nan=math.inf, posinf=math.inf)
                    cell = describe_cell(examination.problem, cells[steps.argmin()])
                    found = min(found, (float(steps.min()), cell))
            found = min(mesh.communicator.gather(found))
        return found if found[0] < time_step else None

    def equations_grow(self, time_step: float) -> bool:
        """Tell whether the equations themselves grow about the fields that were last seen."""
        examination = self._examination
        with examination.problem.mesh.communicator.together():
            growth = examination.growth(time_step, [], self._state, self._extremes)
            is_physical = growth is not None and growth.cause == Cause.EQUATIONS
            return examination.problem.mesh.communicator.any(is_physical)

    def growth_in_first_steps(self, time_step: float) -> Growth | None:
        """Take a few steps, and search for growth about the fields if they outrun the step.

        A start at rest hides the bound that an inflow or a source brings at once.
        """
        examination, problem = self._examination, self._examination.problem
        if not self.fields or problem.mesh.n_cells > _MOST_CELLS:
            return None
        with warnings.catch_warnings(action="ignore"), suppress(Diverged):
            run = Simulation(problem, time_step, backend="interpreter")
            for steps in _FIRST_STEPS:
                if examination.end and steps * time_step > examination.end:
                    break
                run.advance(steps - run.steps)
                if found := self.bound_below(time_step, run.time, run.field):
                    growth = examination.growth(
                        time_step, [], self._state, self._extremes, found[0]
                    )
                    if growth and growth.stable_step:
                        return growth
        return None

    def _look(self, time: float, field: Callable[[str], Floats]) -> None:
        mesh, start = self._examination.problem.mesh, self._examination.states.start
        levels = {name: value for name, value in start.levels.items() if field_of(name) != name}
        fields = {
            component: np.real(values)
            for name, components in self._components.items()
            for component, values in zip(components, np.atleast_2d(field(name).T), strict=True)
        }
        for name, values in fields.items():
            if SLOPE + name in levels:
                levels[SLOPE + name] = mesh.communicator.max(steepest(mesh, values.__getitem__))
        self._state = State(time, levels, fields)
        self._extremes = [int(f(x)) for x in fields.values() for f in (np.argmin, np.argmax)]
