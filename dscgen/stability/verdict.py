"""Whether a problem is stable at a step, and how sure that is."""

import math
import textwrap
from dataclasses import dataclass
from numbers import Real

from dscgen.problem.lookups import describe_cell
from dscgen.problem.problem import Problem
from dscgen.stability.examination import Examination
from dscgen.stability.guard import Guard
from dscgen.stability.spectral.tracing import Cause, Growth
from dscgen.stability.step.margins import STEPS_WITHOUT_LIMIT
from dscgen.support.blas import one_blas_thread
from dscgen.support.errors import InputError


@dataclass(frozen=True)
class Stability:
    """What `check_stability` finds. Printing it gives the report."""

    verdict: str
    """`proven`, `estimated` or `unstable`."""
    reason: str
    time_step: float
    """The step that the verdict is about."""
    step_bound: float
    """The longest step that every cell allows. It is certified only if the verdict is `proven`."""
    limiting_cell: int | None
    limiting_place: tuple[float, ...] | None
    typical_bound: float
    """The median over the cells of each one's own bound."""
    growth: float | None = None
    """The factor per step of a mode that grows."""
    growing_cell: int | None = None
    smaller_step_helps: bool | None = None

    def __str__(self) -> str:
        lines = [textwrap.fill(f"{self.verdict}: {self.reason}", 96)]
        lines.append(f"time step      {self.time_step:.6g} s")
        if math.isfinite(self.step_bound):
            is_useless = self.verdict == "unstable" and not self.smaller_step_helps
            label = "certified bound" if self.verdict == "proven" else "cells' estimate"
            lines[-1] += "" if is_useless else f" ({label} {self.step_bound:.6g} s)"
        if self.limiting_place is not None:
            ratio = self.typical_bound / self.step_bound
            where = ", ".join(f"{x:.6g}" for x in self.limiting_place)
            lines.append(f"limiting cell  {self.limiting_cell} at ({where})")
            alike = "the same step" if ratio < 1.005 else f"a step {ratio:.3g} times as long"
            lines.append(f"typical cell   allows {alike}")
        return "\n".join(lines)


@one_blas_thread()
def check_stability(
    problem: Problem, *, step: float | None = None, end: float | None = None
) -> Stability:
    """Judge whether a problem is stable.

    Args:
        problem: What is judged.
        step: The step in seconds; by default, the one that a run would take.
        end: The end of the run. Values that vary in time are followed up to it.

    Returns:
        The verdict with its reason, the bound on the step, and any growth that was seen.

    Raises:
        InputError: If a time is not positive, or a cell does not suit the scheme.

    Examples:
        >>> import dscgen
        >>> plate = dscgen.Problem("heat", dscgen.box_mesh([4, 4], [4, 4]))
        >>> plate = plate.with_material(conductivity=1, heat_capacity=1)
        >>> [dscgen.check_stability(plate, step=step).verdict for step in (0.25, 0.4)]
        ['proven', 'unstable']
    """
    require_times(step=step, end=end)
    examination = Examination(problem, step, end)
    time_step, of_limiters = examination.first_step(step)
    analysis, growth = examination.analysis, None
    failures = examination.gaps(time_step, everywhere=not analysis.obstacle)
    if analysis.certificate and not analysis.obstacle and not failures:
        verdict, reason = "proven", f"{analysis.certificate.argument}, in every cell and wall."
    else:
        growth = examination.growth(time_step, failures)
        if growth and growth.stable_step and step is None:
            time_step = examination.landed(growth.stable_step)
            growth = examination.growth(time_step, failures)
        if of_limiters and (not growth or growth.cause == Cause.EQUATIONS):
            growth = of_limiters
        when = ""
        if step and not growth and examination.bound_moves:
            growth = Guard(examination).growth_in_first_steps(time_step)
            when = "once the first steps have moved the fields, " * bool(growth)
        excused = not growth or (growth.cause == Cause.EQUATIONS and analysis.linear.is_nonlinear)
        verdict = "estimated" if excused else "unstable"
        seen = growth_text(examination, time_step, growth) if growth else _no_growth(examination)
        cause = analysis.obstacle or failures[0].reason
        reason = f"{when}{seen} There is no proof, because {cause}."
        if step is None and examination.takes_many_steps(time_step):
            reason += (
                f" The run takes {STEPS_WITHOUT_LIMIT:,} steps, more than the bound asks, as the "
                "fields may leave their known range."
            )
    bound = examination.bound
    place = None
    if bound.cell is not None:
        place = tuple(problem.mesh.centres(slice(bound.cell, bound.cell + 1))[0].tolist())
    return Stability(
        verdict=verdict,
        reason=reason,
        time_step=time_step,
        step_bound=bound.time_step,
        limiting_cell=bound.cell,
        limiting_place=place,
        typical_bound=bound.typical,
        growth=growth.factor if growth else None,
        growing_cell=growth.cell if growth else None,
        smaller_step_helps=growth.stable_step is not None if growth else None,
    )


def require_times(**times: float | None) -> None:
    """Raise `InputError` unless each of the times is None or a positive number."""
    for name, value in times.items():
        if value is not None and not (isinstance(value, Real) and 0 < value < math.inf):
            raise InputError(f"{name} must be a positive number of seconds, not {value!r}.")


def growth_text(examination: Examination, time_step: float, growth: Growth) -> str:
    """Say what grows, where, and what may help."""
    where = describe_cell(examination.problem, growth.cell)
    if math.isinf(growth.factor) and not growth.stable_step:
        return f"the maps are not finite in {where}. Check that cell's shape and values."
    if math.isinf(growth.factor):
        return f"the maps are not finite in {where}, but they are at {growth.stable_step:.3g} s."
    if growth.cause == Cause.EQUATIONS:
        rate = math.log(growth.factor) / time_step
        about = " linearised" if examination.analysis.linear.is_nonlinear else ""
        return (
            f"the{about} equations themselves grow, at a rate of {rate:.3g} per second and most in "
            f"{where}. That is no fault of the step, and a smaller one would not stop it."
        )
    digits = 3 + max(0, int(-math.log10(growth.factor - 1)))
    factor = f"grows by a factor of {growth.factor:.{digits}g} a step"
    text = f"a disturbance {factor}, most in {where}."
    match growth.cause:
        case Cause.VON_NEUMANN:
            return (
                f"the step is beyond von Neumann's bound: among cells like {where}, a wave "
                f"{factor} until a wall stops it. A smaller step helps: none grows at "
                f"{growth.stable_step:.3g} s."
            )
        case Cause.LIMITER:
            remedy = "No smaller step was found to end it. Use another limiter."
            if growth.stable_step:
                remedy = f"A smaller step helps: it is gone at {growth.stable_step:.3g} s."
            return (
                f"the limiters are unstable: among cells like {where}, the roughness of a field "
                f"{factor}. {remedy}"
            )
        case Cause.STEP:
            return f"{text} A smaller step helps: it is gone at {growth.stable_step:.3g} s."
        case Cause.FADING:
            return (
                f"{text} A smaller step slows the growth, but none was found to end it. "
                "Damp the equations, or use another scheme."
            )
    why = (
        f"it grows at each one tried, down to {growth.shortest_tried:.3g} s, so"
        if growth.shortest_tried
        else "the maps are the same for any step that the scheme allows, so"
    )
    return (
        f"{text} A smaller step does not help: {why} no time step is stable. Mend the cells or the "
        "values there, or use another scheme."
    )


def _no_growth(examination: Examination) -> str:
    examined, total = examination.examined_cells, examination.problem.mesh.n_cells
    if not examined:
        return "growth was not looked for, as the equations have no regular linearisation there."
    part = "whole mesh" if examined == total else f"worst {examined:,} of {total:,} cells"
    return f"the spectrum of a step on the {part} shows no growth."
