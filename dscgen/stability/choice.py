"""The step of a run."""

import math
from typing import NamedTuple

from dscgen.errors import InputError
from dscgen.problem.modelled import model_of
from dscgen.problem.problem import Problem
from dscgen.stability.analysis import analysis_of
from dscgen.stability.bound import step_bound
from dscgen.stability.demands import check_requirements, fixed_step
from dscgen.stability.limits import LimitTest
from dscgen.stability.places import START


class Choice(NamedTuple):
    time_step: float
    limiting_cell: int | None


def choose_step(
    problem: Problem, *, step: float | None = None, end: float | None = None, force: bool = False
) -> Choice:
    model = model_of(problem.check())
    step, cell = fixed_step(problem, model, step) or step, None
    if step is None:
        certificate = analysis_of(model).certificate
        if certificate is None:
            raise InputError(f"no step is known for the scheme {model.name!r}. Give one.")
        test = LimitTest(problem, certificate)
        bound = step_bound(problem, test, [START])
        step, cell = bound.time_step, bound.cell
        if not test.empties_memory(bound):
            step *= certificate.margin
            step = end / math.ceil(end / step) if end else step
    check_requirements(problem, model, step)
    return Choice(step, cell)
