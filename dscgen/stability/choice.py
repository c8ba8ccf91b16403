"""The step of a run."""

import math
import warnings
from typing import NamedTuple

from dscgen.problem.lookups import describe_cell
from dscgen.problem.problem import Problem
from dscgen.stability.examination import Examination
from dscgen.stability.lattice_growth import HARMFUL_AMPLIFICATION
from dscgen.stability.spectral.tracing import Cause
from dscgen.stability.step.limits import LimitTest
from dscgen.stability.verdict import growth_text, require_times
from dscgen.support.errors import DscgenWarning, RunError


class Choice(NamedTuple):
    """A time step, and the cell that keeps it from being longer, if one does."""

    time_step: float
    limiting_cell: int | None


def choose_step(
    problem: Problem, *, step: float | None = None, end: float | None = None, force: bool = False
) -> Choice:
    """Choose the step that a run would take.

    Args:
        problem: What is to be run.
        step: A step to check and keep, in seconds.
        end: The end of the run, which the step then divides.
        force: Whether growth only warns, as a doubt always does.

    Returns:
        The step, and the cell that limits it.

    Raises:
        InputError: If a time is not positive, or a cell does not suit the scheme.
        RunError: If a disturbance is seen to grow, unless `force` is set.

    Examples:
        >>> import dscgen
        >>> plate = dscgen.Problem("heat", dscgen.box_mesh([4, 4], [4, 4]))
        >>> plate = plate.with_material(conductivity=1, heat_capacity=1)
        >>> dscgen.choose_step(plate, end=9.5).time_step
        0.2375
    """
    require_times(step=step, end=end)
    return examined_choice(problem, step, end, force)[0]


def examined_choice(
    problem: Problem, step: float | None, end: float | None, force: bool
) -> tuple[Choice, Examination]:
    """Do as `choose_step` does, and return the examination too. All ranks make the call."""
    communicator, ownership = problem.mesh.communicator, problem.mesh.ownership()
    with communicator.together(), communicator.pooling_warnings():
        examination = Examination(problem, step, end)
        time_step, cell = _own_choice(examination, step, force)
        choices = communicator.gather(
            Choice(time_step, cell if cell is None else int(ownership.numbers(cell)))
        )
    return min(choices, key=lambda each: (each.time_step, each.limiting_cell is None)), examination


def _own_choice(examination: Examination, step: float | None, force: bool) -> Choice:
    """Each rank looks for growth in its own part."""
    problem = examination.problem
    time_step, of_limiters = examination.first_step(step)
    if force and step is not None:
        return Choice(time_step, None)

    bound = examination.bound
    stated = examination.stated[1].time_step if examination.stated else math.inf
    is_beyond = time_step > bound.time_step * (1 + 1e-9)
    # With a layer the search is made anyway, and a certificate would take longer than it does.
    failures = [] if examination.has_layers else examination.gaps(time_step, everywhere=False)
    growth = None
    if is_beyond or failures or examination.has_layers or not examination.analysis.certificate:
        # A certificate's limits are a good guide even where its premises fail. Others are not.
        is_guided = isinstance(examination.test, LimitTest) and not is_beyond
        if not is_guided or examination.grows(time_step, failures):
            growth = examination.growth(time_step, failures)
    if growth and growth.stable_step and step is None:
        return Choice(examination.landed(growth.stable_step), growth.cell)
    if growth and growth.amplification < HARMFUL_AMPLIFICATION:
        growth = None  # on this mesh, the wave has no room to grow
    is_physical = growth is not None and growth.cause == Cause.EQUATIONS
    if growth and not is_physical and not force:
        raise RunError(
            f"the scheme {problem.scheme.name!r} is unstable at a step of {time_step:.6g} s: "
            f"{growth_text(examination, time_step, growth)} To run it regardless, use --force."
        )
    if growth and not (is_physical and examination.analysis.linear.is_nonlinear):
        _warn(growth_text(examination, time_step, growth))
    elif of_limiters:
        _warn(growth_text(examination, time_step, of_limiters))
    elif is_beyond and bound.cell is not None:
        _warn(
            f"the step of {time_step:.6g} s is longer than the {bound.time_step:.6g} s that "
            f"{describe_cell(problem, bound.cell)} allows. No growth was found, but it may diverge."
        )
    elif time_step > stated * (1 + 1e-9):
        _warn(f"the step of {time_step:.6g} s passes the scheme's own limit of {stated:.6g} s.")
    elif step is None and math.isinf(bound.time_step) and math.isinf(stated):
        _warn(f"stability sets no step, so it is {time_step:.6g} s. Give one that is accurate.")
    return Choice(time_step, bound.cell)


def _warn(message: str) -> None:
    warnings.warn(message, DscgenWarning, stacklevel=5)
