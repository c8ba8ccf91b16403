"""How far under its bound a default step stays."""

import math

from dscgen.ir.variables import TIME
from dscgen.stability.certificates.certificate import MARGIN
from dscgen.stability.states import States, followed_levels
from dscgen.stability.step.bound import CellTest, StepBound
from dscgen.stability.step.limits import LimitTest
from dscgen.stability.step.passive_step import PassivityTest
from dscgen.support.communicator import Communicator

VON_NEUMANN_MARGIN = 0.9  # only some waves, in a sample of cells, have been tried
# For a bound that moves with the fields or the time, of which only some values are known.
_MOVING_MARGIN = 0.6
STEPS_WITHOUT_LIMIT = 1000  # a first-order scheme is then right to about 0.1%
_NEAR_BOUND = 0.995  # as near as landing on the end may bring a step


def step_under(
    test: CellTest, bound: StepBound, states: States, end: float | None, ranks: Communicator
) -> float:
    """Choose a step just under a finite bound, or the bound itself if a cell then stores less."""
    if end and states.may_leave_range(test.terms):
        # The bound may soon tighten, and a few long steps would be wrong without diverging.
        return landed(min(_MOVING_MARGIN * bound.time_step, end / STEPS_WITHOUT_LIMIT), end)
    if moves(test):
        margin = _MOVING_MARGIN
    elif not isinstance(test, LimitTest):
        margin = MARGIN if isinstance(test, PassivityTest) else VON_NEUMANN_MARGIN
    elif ranks.any(test.empties_memory(bound)) and bound.time_step < (end or math.inf):
        return bound.time_step
    else:
        margin = test.margin
    step = landed(margin * bound.time_step, end)
    if end and margin > VON_NEUMANN_MARGIN > step / bound.time_step and step < end:
        longer = end / (round(end / step) - 1)
        return longer if longer < _NEAR_BOUND * bound.time_step else step
    return step


def landed(step: float, end: float | None) -> float:
    """Return the longest step up to this one that divides the run."""
    return end / math.ceil(end / step * (1 - 1e-12)) if end else step


def moves(test: CellTest) -> bool:
    """Tell whether a test's bound follows the fields or the time."""
    return bool(followed_levels(test.terms)) or any(term.depends & TIME for term in test.terms)
