"""Searching the most doubtful part of a mesh for growth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dscgen.problem.lookups import State
from dscgen.problem.problem import Problem
from dscgen.stability.spectral.spectrum import Mode, growing_mode, patches, peak
from dscgen.stability.spectral.stepping import LinearCycle, Step


class Effort(NamedTuple):
    """How hard to look."""

    cells: int
    patch: int
    """The cells around each seed."""
    updates: float
    """Of one value of the state, in all."""
    most_steps: int
    with_arnoldi: bool


# About a tenth of a second, which every run may pay, and about two seconds.
QUICK, THOROUGH = Effort(1800, 500, 2.5e6, 400, False), Effort(8000, 1500, 4e7, 4000, True)
_FEWEST_STEPS = 200  # in which growth of 5% a step is told from drift


class Search:
    """The linearised step on patches around some cells, or on the whole mesh if that is small.

    Args:
        problem: The mesh and values.
        cycle: The linearised maps.
        state: About which they are taken.
        seeds: The cells to look around, the most doubtful first.
        effort: How many cells and steps to take.
    """

    def __init__(
        self,
        problem: Problem,
        cycle: LinearCycle,
        state: State,
        seeds: Sequence[int],
        effort: Effort,
    ) -> None:
        self._problem, self._cycle, self._state, self._effort = problem, cycle, state, effort
        self.cells = patches(problem.mesh, seeds, effort.patch, effort.cells)

    def confirmed_mode(self, time_step: float, steps: int = 0) -> Mode | None:
        """Look for a mode, in at least `steps` steps, and again on a larger patch around it.

        That patch is kept for later searches. It shows that the first one's edge is not the cause.
        """
        mesh, size = self._problem.mesh, self._effort.cells
        mode = self.mode_at(time_step, steps=steps)
        if mode and len(self.cells) < mesh.ownership().total:
            self.cells = patches(mesh, [mode.cell], size, 2 * size)
            mode = self.mode_at(time_step, steps=steps)
        return mode

    def mode_at(self, time_step: float, patience: int = 1, steps: int = 0) -> Mode | None:
        """Look for a mode, for a multiple of the usual number of steps, or for `steps`."""
        step = self._step(time_step)
        count = max(patience * self._count(step), steps)
        with np.errstate(all="ignore"):
            return growing_mode(step, count, self._effort.with_arnoldi)

    def amplification(self, time_step: float, safe_step: float) -> float:
        """Return how much larger a disturbance gets at one step than at another, if only briefly.

        A wave that grows as it travels, and then leaves through a wall, is in no mode.
        """
        steps = [self._step(each) for each in (time_step, safe_step)]
        with np.errstate(all="ignore"):
            judged, safe = (peak(step, self._count(step)) for step in steps)
        return judged / safe

    def _step(self, time_step: float) -> Step:
        return Step(self._cycle, self._problem, self.cells, time_step, self._state)

    def _count(self, step: Step) -> int:
        return int(
            np.clip(self._effort.updates / step.size, _FEWEST_STEPS, self._effort.most_steps)
        )
