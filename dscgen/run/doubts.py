"""Warnings of a step that is stable, but unfit for the case's values or precision."""

import warnings

from dscgen.errors import DscgenWarning
from dscgen.problem.problem import Problem

_MANY_STEPS = 20_000
_FLOAT32_ROUNDING = 2.0**-24


def warn_of_step(problem: Problem, precision: str, time_step: float, steps: int) -> None:
    team = problem.mesh.team
    with team.together(), team.pooling_warnings():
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
    from dscgen.maps.derive import has_lines
    from dscgen.pipeline import model_of

    return has_lines(model_of(problem))


def _warn(message: str) -> None:
    warnings.warn(message, DscgenWarning, stacklevel=3)
