"""What shorter steps make of a mode that grows."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from dscgen.stability.spectrum import Mode

ModeAt = Callable[[float, int], Mode | None]
"""Searches at a step, with a multiple of the usual patience."""

_SHARES = (0.75, 0.5, 0.3, 0.15, 0.05, 0.01)
_UNSEEN = 1e-3  # growth in a step that a search can miss
_USUAL_POWER, _STEEPEST_POWER = 2, 4.5


class Growth(NamedTuple):
    factor: float
    """Per step."""
    cell: int
    stable_step: float | None
    """A shorter step at which no growth is seen."""
    is_physical: bool
    """Whether the rate per second stays as the step shrinks: the equations themselves grow."""
    fades: bool = False
    """Whether shorter steps slow it until it cannot be seen, with no sign that it ends."""


def traced(mode: Mode, mode_at: ModeAt, step: float, longest: float) -> Growth:
    """`mode` grows at `step`. A stable step is looked for below `longest`."""
    halved = mode_at(step / 2, 3) if mode.factor < 2 else None
    if halved and 0.42 < math.log(halved.factor) / math.log(mode.factor) < 0.6:
        return Growth(*mode, None, True)
    if mode_at(longest * _SHARES[-1], 1):
        return Growth(*mode, None, False)
    seen = {step: mode.factor} | ({step / 2: halved.factor} if halved else {})
    for trial in (longest * share for share in _SHARES):
        if trial < min(seen):
            if not (found := mode_at(trial, 1)):
                break
            seen[trial] = found.factor
    if _fades(seen, trial):
        return Growth(*mode, None, False, fades=True)
    return Growth(*mode, trial, False)


def _fades(seen: dict[float, float], unseen_at: float) -> bool:
    """Whether growth goes as a power of the step, and has only become too slow to be seen.

    Growth that sets in at some step falls ever more steeply towards it.
    """
    steps = sorted(seen)[:3]
    if len(steps) < 2 or math.isinf(seen[steps[-1]]):
        return False
    rates = {step: math.log(seen[step]) for step in steps}
    powers = [math.log(rates[b] / rates[a]) / math.log(b / a) for a, b in pairwise(steps)]
    last, before, *_ = *powers, _USUAL_POWER
    expected = rates[steps[0]] * (unseen_at / steps[0]) ** last
    return last < min(1.2 * before, _STEEPEST_POWER) and expected < _UNSEEN
