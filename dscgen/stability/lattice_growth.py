"""Growth that von Neumann's analysis shows, though the spectrum of the mesh does not."""

import numpy as np

from dscgen.problem.lookups import spread
from dscgen.problem.problem import Problem
from dscgen.stability.spectral.search import QUICK, Search
from dscgen.stability.spectral.stepping import LinearCycle
from dscgen.stability.spectral.tracing import Cause, Growth
from dscgen.stability.step.bound import StepBound
from dscgen.stability.step.margins import VON_NEUMANN_MARGIN
from dscgen.stability.step.von_neumann import NO_GROWTH, VonNeumannTest

HARMFUL_AMPLIFICATION = 2.0
"""A passing growth of disturbances that spoils a result. Chance alone stays well below it."""


def lattice_growth(
    problem: Problem, cycle: LinearCycle, bound: StepBound, step: float
) -> Growth | None:
    """Find a wave that grows among copies of a cell, where the mesh is like such a lattice.

    One odd cell is no lattice, and other cells undo the slow growth of a sheared one.
    """
    mesh, state, lattice = problem.mesh, bound.state, VonNeumannTest(problem, cycle)
    if not (lattice.is_alike or step > bound.time_step):
        return None
    cells = spread(1 if lattice.is_alike else mesh.n_cells, lattice.batch)
    cells = cells if bound.cell is None else np.union1d(cells, [bound.cell])
    factors = np.nan_to_num(lattice.growth(cells, state, step), posinf=0)
    cell, factor = int(cells[factors.argmax()]), float(factors.max())
    if factor < 1 + NO_GROWTH or not step > (own := lattice.steps(np.array([cell]), state)[0]):
        return None
    safe = VON_NEUMANN_MARGIN * min(float(own), bound.time_step)
    amplification = Search(problem, cycle, state, [cell], QUICK).amplification(step, safe)
    growth = Growth(factor, cell, Cause.VON_NEUMANN, safe, amplification=amplification)
    if lattice.is_alike or amplification > HARMFUL_AMPLIFICATION:
        return growth
    around = np.setdiff1d(np.append(mesh.neighbours(np.array([cell]))[0], cell), [-1])
    is_widespread = all(lattice.growth(around, state, step) > 1 + NO_GROWTH)
    return growth if is_widespread and lattice.is_sharp(cell, state) else None
