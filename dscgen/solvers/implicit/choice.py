"""Choosing between explicit and implicit steps, by counts that do not depend on the machine."""

import math
from typing import NamedTuple

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.mesh.box import Box
from dscgen.mesh.partition.box_part import BoxPart
from dscgen.pipeline import model_of
from dscgen.problem.problem import Problem
from dscgen.stability.examination import Examination

_SMALL = 4e8  # cell updates, a second or two: the exact cycle with all its rows is then worth more
_OVERHEAD = 200  # cells' worth of work in any explicit step, with its row of the probes
_IMPLICIT_OVERHEAD = 1500  # the same for an implicit step, which runs in Python
_USUAL_STEPS = 60  # implicit ones, for diffusion from a sudden start
# The explicit steps that cost as much as an implicit one. A box collapses to a stencil.
_PRICE, _PRICE_ON_A_BOX = 300, 2000
_EXCHANGE = 10  # implicit steps that cost as much as new matrices for new values
_NONLINEAR = 2  # Newton's method raises that price, though the explicit kernel slows too


class Costs(NamedTuple):
    """What a run would take: so many explicit steps, for whose cost it gets so many implicit."""

    explicit_steps: int
    implicit_steps: float


def costs_of(problem: Problem, end: float) -> Costs | None:
    """Estimates the costs of a run to `end`, or returns None unless implicit steps should win."""
    model, mesh = model_of(problem.check()), problem.mesh
    if (
        model.time_step is not None
        or problem.is_complex
        or model.is_complex
        or has_link_lines(model)
    ):
        return None
    with mesh.communicator.together():
        bound = min(mesh.communicator.gather(Examination(problem, None, end).bound.time_step))
    if not 0 < bound < math.inf:
        return None
    steps, cells = math.ceil(end / bound), mesh.ownership().total
    is_box = mesh.communicator.all(isinstance(mesh.uncut, Box | BoxPart))
    price = (_PRICE_ON_A_BOX if is_box else _PRICE) * (_NONLINEAR if model.first_nonlinear else 1)
    work = steps * (cells + _OVERHEAD)
    affordable = work / (price * (cells + _IMPLICIT_OVERHEAD))
    return Costs(steps, affordable) if work > _SMALL and affordable > _USUAL_STEPS else None


def is_quicker(problem: Problem, end: float, exchanges: float = 0) -> bool:
    """Returns whether "auto" would take implicit steps to `end`, given new values so often."""
    costs = costs_of(problem, end)
    return costs is not None and costs.implicit_steps > _USUAL_STEPS + _EXCHANGE * exchanges
