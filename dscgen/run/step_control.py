"""Choosing and watching the step of a run: whether it suits the values, and stays stable."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from dscgen.problem.problem import Problem
from dscgen.run.output.checkpoint import Checkpoint
from dscgen.run.stepper import Stepper
from dscgen.support.errors import Diverged, DscgenWarning

if TYPE_CHECKING:
    from dscgen.stability.guard import Guard

Result = TypeVar("Result")

_HEADROOM = 0.85  # the bound goes on moving between two checks
_MARGIN = 0.5  # of a bound that has been seen to tighten, and may do so again
_AFTER_DIVERGENCE = 1 / 4  # all failed tries then cost less than a third of the last
# The search ends when the step is this much shorter than the first, and the run this many steps.
_MOST_SHORTENING, _MOST_STEPS = 4096, 1_000_000
# Equations that blow up by themselves do so at about the same time, whatever the step. A step that
# is too long fails after about the same number of steps, and so ever earlier.
_SAME_TIME, _MOST_STALLS = 0.15, 2
_FEW_STEPS = 10  # the error is of first order, and about a fifth of the change over their number
_MANY_STEPS = 20_000  # in which float32's rounding can add up to 0.1%
_FLOAT32_ROUNDING = 2.0**-24


class StepTooLong(Exception):
    """The run is to start again at a shorter step."""

    def __init__(self, reason: str, time_step: float) -> None:
        super().__init__(reason)
        self.time_step = time_step


class StepControl:
    """The step of an explicit run, and the tries that it takes to find one that lasts.

    A resumed run goes on at its checkpoint's step, and is watched as the unbroken run would be.

    Args:
        problem: What is run.
        step: The step that the case gives, if any.
        end: The end that the case gives, if any.
        force: Whether to run though growth is seen.
        checkpoint: Where the run goes on from, if it does.

    Attributes:
        time_step: The step of the first try.
        limiting_cell: The cell that sets it, if one does.

    Raises:
        RunError: If the step is seen to be unstable, unless `force` is set.
    """

    def __init__(
        self,
        problem: Problem,
        step: float | None,
        end: float | None,
        force: bool,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        from dscgen.stability.choice import examined_choice
        from dscgen.stability.examination import Examination
        from dscgen.stability.guard import Guard

        self._checkpoint, self._watch = checkpoint, None
        if checkpoint is None:
            (self.time_step, cell), examination = examined_choice(problem, step, end, force)
            self.limiting_cell = cell if step is None else None
        else:  # a later end must not change the step
            self.time_step, self.limiting_cell = checkpoint.time_step, checkpoint.limiting_cell
            examination = Examination(problem, step, end)
        self._landed = examination.landed
        if not examination.has_free_step:
            return
        with problem.mesh.communicator.together():
            if not examination.analysis.linear.loss and not examination.states.levels:
                return
            if step is None:
                shortest = examination.default_step() / _MOST_SHORTENING
                shortest = min(shortest, (end or math.inf) / _MOST_STEPS)
                self._watch = StepWatch(Guard(examination), shortest)
            elif examination.bound_moves and not force:
                self._watch = StepWatch(Guard(examination), math.inf)

    def run(
        self,
        attempt: Callable[[float, int | None, Checkpoint | None, "StepWatch | None"], Result],
    ) -> Result:
        """Call `attempt(time_step, limiting_cell, checkpoint, watch)` until a try lasts.

        Raises:
            Diverged: If the run diverges, and no shorter step is likely to help.
        """
        time_step, checkpoint = self.time_step, self._checkpoint
        while True:
            try:
                return attempt(time_step, self.limiting_cell, checkpoint, self._watch)
            except (StepTooLong, Diverged) as stop:
                if self._watch is None:
                    raise
                time_step, checkpoint = self._landed(self._watch.next_step(stop, time_step)), None


class StepWatch:
    """Gives up a step above `shortest` when its bound comes near. Any other gets one warning."""

    def __init__(self, guard: "Guard", shortest: float) -> None:
        self._guard, self.fields, self._shortest = guard, guard.fields, shortest
        self._has_warned = False
        self._longest = 0.0
        self._failures: list[float] = []

    def check(self, stepper: Stepper) -> None:
        """Test the step against the fields that the run has reached.

        Raises:
            StepTooLong: If the run is to start again.
        """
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
        """Return the longest step for another try. Raises `stop` if none is likely to help."""
        self._longest = max(self._longest, time_step)
        if isinstance(stop, StepTooLong):
            reason, shorter = str(stop), stop.time_step
        else:
            self._failures.append(time := stop.step * time_step)
            self._give_up_if_hopeless(stop, time_step)
            reason, shorter = f"the run diverged by t = {time:.6g} s", time_step * _AFTER_DIVERGENCE
        _warn(f"{reason}. The run starts again, with a step of at most {shorter:.6g} s.")
        return shorter

    def _give_up_if_hopeless(self, stop: Diverged, time_step: float) -> None:
        *earlier, time = self._failures[-1 - _MOST_STALLS :]
        stalls = sum(abs(other - time) < _SAME_TIME * time for other in earlier)
        if stalls == _MOST_STALLS and self._guard.equations_grow(self._longest):
            cause = (
                "it failed at about the same time, and disturbances grew before that at a rate "
                "that no step changes. So the equations themselves blow up"
            )
        elif time_step > self._shortest:
            return
        elif time_step == self._longest:
            raise stop
        else:
            cause = "it failed too. The cause is unknown"
        stop.args = (
            f"{str(stop).partition('. ')[0]}. With steps from {self._longest:.3g} s down to "
            f"{time_step:.3g} s {cause}. Check the start values, sources and laws.",
        )
        raise stop


def warn_of_step(problem: Problem, precision: str, time_step: float, steps: int) -> None:
    """Warn of values that change too quickly for the step, and of changes that float32 loses."""
    communicator = problem.mesh.communicator
    with communicator.together(), communicator.pooling_warnings():
        for value in problem._unresolved(time_step, steps):
            _warn(
                f"{value} changes too quickly for the step of {time_step:.6g} s, which takes it "
                f"only once. Give a shorter step in [time]{_other_method(problem)}."
            )
        if precision == "float32" and steps > _MANY_STEPS and not _carries_waves(problem):
            _warn(
                f"float32 loses what changes a field by less than {_FLOAT32_ROUNDING:.0e} of its "
                f"size in a step, which in {steps:,} steps can add up to "
                f"{steps * _FLOAT32_ROUNDING:.1%}. Use float64 if slow changes matter."
            )


def warn_of_accuracy(problem: Problem, steps: int, tolerance: float | None) -> None:
    """Warn where a user who gives no step may expect more of it than stability."""
    if tolerance:
        _warn(
            "explicit steps have no error estimate, so [time] tolerance is not used. Give a "
            f"step{_other_method(problem)}."
        )
    elif steps < _FEW_STEPS and not _carries_waves(problem):
        _warn(
            f"stability allows so long a step that the run takes only {steps}, and may be off by "
            f"several percent of its change. Give a shorter step{_other_method(problem)}."
        )


def _other_method(problem: Problem) -> str:
    return "" if _carries_waves(problem) else ', or set method = "implicit"'


def _carries_waves(problem: Problem) -> bool:
    """Tell whether it has link lines. A wave changes by a good part of itself in every step."""
    from dscgen.derivation.maps.derive import has_link_lines
    from dscgen.pipeline import model_of

    return has_link_lines(model_of(problem))


def _warn(message: str) -> None:
    warnings.warn(message, DscgenWarning, stacklevel=3)
