"""Watching the step of a run: whether it suits the values, and whether it stays stable."""

import math
import warnings
from typing import TYPE_CHECKING

from dscgen.run.stepper import Stepper
from dscgen.support.errors import Diverged, DscgenWarning

if TYPE_CHECKING:
    from dscgen.stability.guard import Guard


from dscgen.problem.problem import Problem

_HEADROOM = 0.85  # the bound goes on moving between two checks
_MARGIN = 0.5
_MOST_SHORTENING = 4096
# Equations that blow up by themselves do so at about the same time, whatever the step.
_LATER, _MOST_STALLS = 1.05, 2


class StepTooLong(Exception):
    """The run is to start again at a shorter step."""

    def __init__(self, reason: str, time_step: float) -> None:
        super().__init__(reason)
        self.time_step = time_step


class StepWatch:
    """A step that is `free` is given up when its bound comes near. Any other gets one warning."""

    def __init__(self, guard: "Guard", time_step: float, free: bool) -> None:
        self._guard, self.fields = guard, guard.fields
        self._shortest = time_step / _MOST_SHORTENING if free else math.inf
        self._has_warned = False
        self._diverged_at, self._stalls = 0.0, 0

    def check(self, stepper: Stepper) -> None:
        step, time = stepper.time_step, stepper.steps * stepper.time_step
        is_free = step > self._shortest
        wanted = step / _HEADROOM if is_free else step
        if self._has_warned or not (found := self._guard.bound_below(wanted, time, stepper.field)):
            return
        bound, cell = found
        reason = f"by t = {time:.6g} s, {cell} allows a step of only {bound:.6g} s"
        if is_free:
            # Past the bound the fields may be nonsense already, and so may the bound.
            raise StepTooLong(reason, max(_MARGIN * bound, step / 8))
        self._has_warned = True
        _warn(f"{reason}, but the run takes {step:.6g} s. It may diverge: give a shorter step.")

    def next_step(self, stop: StepTooLong | Diverged, time_step: float) -> float:
        """The longest step for another try. Raises `stop` if none is likely to help."""
        if isinstance(stop, StepTooLong):
            reason, shorter = str(stop), stop.time_step
        else:
            time = stop.step * time_step
            self._stalls = self._stalls + 1 if time < _LATER * self._diverged_at else 0
            self._diverged_at = time
            if self._stalls == _MOST_STALLS:
                where = str(stop).partition(". ")[0]
                stop.args = (
                    f"{where}. Longer steps failed at about the same time, so the likely cause is "
                    "that the equations themselves blow up. Check the start values and sources.",
                )
                raise stop
            if time_step <= self._shortest:
                raise stop
            reason, shorter = f"the run diverged by t = {time:.6g} s", time_step / 4
        _warn(f"{reason}. The run starts again, with a step of at most {shorter:.6g} s.")
        return shorter


_MANY_STEPS = 20_000
_FLOAT32_ROUNDING = 2.0**-24


def warn_of_step(problem: Problem, precision: str, time_step: float, steps: int) -> None:
    communicator = problem.mesh.communicator
    with communicator.together(), communicator.pooling_warnings():
        for value in problem._unresolved(time_step, steps):
            _warn(
                f"{value} changes too quickly for the step of {time_step:.6g} s, which takes it "
                "only once. Give a shorter step in [time]."
            )
        if precision == "float32" and steps > _MANY_STEPS and not _carries_waves(problem):
            _warn(
                f"float32 loses what changes a field by less than {_FLOAT32_ROUNDING:.0e} of its "
                f"size in a step, which in {steps:,} steps can add up to "
                f"{steps * _FLOAT32_ROUNDING:.1%}. Use float64 if slow changes matter."
            )


def _carries_waves(problem: Problem) -> bool:
    """A wave changes by a good part of itself in every step."""
    from dscgen.derivation.maps.derive import has_link_lines
    from dscgen.pipeline import model_of

    return has_link_lines(model_of(problem))


def _warn(message: str) -> None:
    warnings.warn(message, DscgenWarning, stacklevel=3)
