"""What a scheme demands of every cell: its requirements, and a step of its own."""

import numpy as np

from dscgen.derivation.model.model import Model
from dscgen.ir.evaluate import Evaluator
from dscgen.ir.graph import varies
from dscgen.ir.variables import TIME
from dscgen.problem.lookups import START, describe_cell, every_cell, in_cells
from dscgen.problem.problem import Problem
from dscgen.support.errors import InputError

AGREEMENT = 1e-6  # of the steps of equal cells: mesh files may hold only seven digits


def check_requirements(problem: Problem, model: Model, time_step: float) -> None:
    """Refuse a cell that misses a requirement. Those on fields need a linearised model."""
    requirements = {text: term for text, term in model.requirements.items() if not varies(term)}
    terms = list(requirements.values())
    evaluator = Evaluator(terms)
    for chunk in every_cell(problem, terms) if terms else ():
        values = evaluator(START.lookup(in_cells(problem, chunk, time_step)))
        for message, value in zip(requirements, values, strict=True):
            if not np.all(value):
                cell = chunk.start + int(np.argmin(np.asarray(value) != 0))
                raise InputError(
                    f"{describe_cell(problem, cell)} does not suit the scheme {model.name!r}: "
                    f"{message.removesuffix('.')}."
                )


def fixed_step(problem: Problem, model: Model, given: float | None) -> float | None:
    """Return the step that the scheme fixes, if it does. All cells and `given` must agree."""
    if model.time_step is None:
        return None
    evaluator = Evaluator([model.time_step])
    step = None
    for chunk in every_cell(problem, [model.time_step]):
        steps = np.real(evaluator(START.lookup(in_cells(problem, chunk, np.nan)))[0]).reshape(-1)
        if step is None:
            _, step = min(
                problem.mesh.communicator.gather(
                    (problem.mesh.ownership().numbers(0), steps.item(0))
                )
            )
        wrong = ~(abs(steps - step) < AGREEMENT * step)
        if wrong.any():
            check_requirements(problem, model, step)
            at = int(wrong.argmax())
            raise InputError(
                f"the scheme {model.name!r} fixes its step, which must be the same positive number "
                f"in all cells, but it is {step:.6g} s in cell 0 and {steps[at]:.6g} s in "
                f"{describe_cell(problem, chunk.start + at)}. Use equal cells of one material, or "
                "another scheme."
            )
    if step and given is not None and abs(given - step) > AGREEMENT * step:
        raise InputError(
            f"the scheme {model.name!r} fixes the step at {step:.9g} s on this mesh, so it cannot "
            f"be {given:.9g} s. Leave the step out."
        )
    return step


def require_timeless(problem: Problem, model: Model, goal: str) -> None:
    """Refuse a problem whose values or equations depend on the time."""
    timed = problem.depending_on("t") or [
        f"the equation at {r.place}" for r in model.relations if r.term.depends & TIME
    ]
    if timed:
        raise InputError(
            f"{goal} needs values that do not change, but {' and '.join(timed)} depends on t. "
            "Remove t, or step through time."
        )


def require_real(model: Model, method: str) -> None:
    """Refuse a scheme whose equations make its fields complex."""
    if model.is_complex:
        raise InputError(
            f"{method} takes only real fields, and the equations of {model.name!r} are complex. "
            "Step through time explicitly."
        )
