"""A start and a step with which a short run magnifies neither its fields nor its round-off."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from dscgen.derivation.maps.cycle import Cycle
from dscgen.derivation.model.model import Model
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import postorder, varies
from dscgen.ir.terms import Term
from dscgen.ir.variables import CHANGING
from dscgen.mesh.base import ALL
from dscgen.problem.inputs import CellInputs
from dscgen.problem.problem import Problem
from dscgen.support.errors import RunError
from dscgen.verify.record import Record, record
from dscgen.verify.report import relative
from dscgen.verify.samples import Sample

AMPLIFICATION = 30  # allows an ordinary transient, and costs round-off under two digits

_DISTURBANCE = 1e-9  # far above round-off, and small enough to grow linearly
_CLEARANCE = 1.1  # that keeps such a matrix's condition near ten
_SHRINKING = (1, 1 / 3, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6)


@dataclass(frozen=True)
class Run:
    """A problem with its initial values, and what the interpreter made of it."""

    problem: Problem
    record: Record
    shrinking: float
    """The step, over that of the sample."""
    restarted: Problem
    """The same with other random fields."""


def bounded_run(
    sample: Sample,
    cycle: Cycle,
    steps: int,
    is_linear: bool,
    fixed_step: float | None = None,
    longest: float = 1,
) -> Run:
    """Shrink the step, and at last the run: some schemes grow on some meshes at any step.

    `longest` is the first factor on the sample's step to try.
    """
    # Fields of both signs test the most, but roots, logarithms and Newton's method may need one.
    starts: list[tuple[Any, ...]]
    starts = [(-1.0, 1.0)] if is_linear else [(-1.0, 1.0), (0.5, 1.0), (0.5, 0.1), (0.5, 4.0)]
    if _iterates(cycle):
        del starts[0]
    # A difference of fields may have to be positive, as an energy less its kinetic part.
    fields = list(sample.problem.declarations.fields)
    starts += [(0.5, 1.0, name) for name in fields if not is_linear and len(fields) > 1]
    factors = [factor for factor in _SHRINKING if factor <= longest]
    best: Run | None = None
    for shrinking, start in product(factors[: 1 if fixed_step else None], starts):
        problem, time_step = sample.started(*start), fixed_step or shrinking * sample.time_step
        with np.errstate(all="ignore"):  # the last state holds part of the step after it
            plain, disturbed = (
                record(cycle, problem, time_step, steps + 1, change) for change in (0, _DISTURBANCE)
            )
            tame = _bounded_steps(plain, disturbed) - 1
        if tame == steps:
            return Run(problem, plain.until(steps), shrinking, sample.started(*start))
        if tame > (1.5 * best.record.steps if best else 0):  # a smaller step must earn its place
            best = Run(problem, plain.until(tame), shrinking, sample.started(*start))
    if best is None:
        raise RunError(
            f"{cycle.name} cannot be verified: on random values its first steps fail or magnify "
            "errors, however small they are. Declare the range of each parameter with `default`, "
            "`above` or `at_most`, and check that the equations have a solution there."
        )
    return best


def within_limits(sample: Sample, model: Model) -> float:
    """Return the largest factor on the sample's step that keeps clear of the spec's own limits.

    Near such a limit a matrix that the equations invert is singular, which magnifies round-off.
    """
    terms = [[x for row in matrix for x in row] for matrix in model.step_limits]
    constant = [matrix for matrix in terms if not any(x.depends & CHANGING for x in matrix)]

    def holds(matrix: list[Term], factor: float) -> bool:
        inputs = CellInputs(sample.problem, ALL, _CLEARANCE * factor * sample.time_step)
        values, size = np.broadcast_arrays(*evaluate(matrix, inputs)), math.isqrt(len(matrix))
        return np.linalg.eigvalsh(np.real(values).T.reshape(-1, size, size)).min() >= 0

    return next((x for x in _SHRINKING if all(holds(matrix, x) for matrix in constant)), 1)


def _iterates(cycle: Cycle) -> bool:
    terms = [*cycle.node_totals.values(), *cycle.connection[0]]
    terms += [term for wall in cycle.walls for term in wall.returns]
    return any(node.op == "newton" for node in postorder(terms, varies))


def _bounded_steps(plain: Record, disturbed: Record) -> int:
    is_bounded = np.ones(plain.steps + 1, dtype=bool)
    differences = plain.differences(disturbed)
    for name, sizes in plain.sizes().items():
        first = max(sizes[:2].max(), sizes[np.argmax(sizes > 0)])
        largest = np.maximum(sizes, differences[name] / _DISTURBANCE)
        is_bounded &= relative(largest, first) <= AMPLIFICATION
    for values in plain.outputs.values():
        is_bounded[1:] &= np.isfinite(values[1:]).all(axis=1)
    return int(np.cumprod(is_bounded[1:]).sum())
