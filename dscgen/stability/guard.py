"""Testing a step again during a run, where its bound moves with the fields or the time."""

import math
from collections.abc import Callable

import numpy as np

from dscgen.problem.lookups import State, describe_cell, spread
from dscgen.stability.examination import Examination
from dscgen.stability.states import followed_fields
from dscgen.support.arrays import Floats


class Guard:
    """It looks at a sample of cells, those that limited the start, and the fields' extremes."""

    def __init__(self, examination: Examination) -> None:
        self._examination, problem = examination, examination.problem
        followed = followed_fields(examination.test.terms)
        outputs, dimension = problem.declarations.outputs, problem.mesh.dimension
        components = {
            name: outputs[name].components(dimension) for name in problem.declarations.fields
        }
        self._components = {n: c for n, c in components.items() if not set(c).isdisjoint(followed)}
        self.fields = tuple(self._components)

    def bound_below(
        self, time_step: float, time: float, field: Callable[[str], Floats]
    ) -> tuple[float, str] | None:
        """The bound now and the cell that sets it, if that is less than `time_step`."""
        problem, test, start = (
            self._examination.problem,
            self._examination.test,
            self._examination.bound,
        )
        fields = {
            component: np.real(values)
            for name, components in self._components.items()
            for component, values in zip(components, np.atleast_2d(field(name).T), strict=True)
        }
        extremes = [pick(values) for values in fields.values() for pick in (np.argmin, np.argmax)]
        known = [cell for cell in (start.cell, *start.suspects, *extremes) if cell is not None]
        cells = np.union1d(spread(problem.mesh.n_cells, test.batch), np.array(known, np.int64))
        state, found = State(time, fields=fields), (math.inf, "")
        with problem.mesh.communicator.together(), np.errstate(all="ignore"):
            cells = cells[
                np.broadcast_to(test.screen(cells, state, time_step)[0] == 0, cells.shape)
            ]
            if len(cells):
                steps = np.nan_to_num(test.steps(cells, state), nan=math.inf, posinf=math.inf)
                found = (float(steps.min()), describe_cell(problem, cells[steps.argmin()]))
            found = min(problem.mesh.communicator.gather(found))
        return found if found[0] < time_step else None
