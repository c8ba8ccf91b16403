"""Following a growing mode to shorter steps, to learn whether any of them ends it."""

import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from dscgen.stability.spectral.spectrum import Mode

ModeAt = Callable[[float, int], Mode | None]
"""Searches at a step, with a multiple of the usual patience."""

_SHARES = (0.75, 0.5, 0.3, 0.15, 0.05, 0.01)  # close at first, where the answer usually lies
_SHORTEST = 1e-30  # seconds
_UNSEEN = 1e-3  # growth in a step that a search can miss
# Growth that never ends goes as the step's square, or at most its fourth power.
_USUAL_POWER, _STEEPEST_POWER = 2, 4.5
# The logarithm of 1 + rate * step goes as a power of the step between these, while it is below 2.
_PHYSICAL_POWERS = (0.74, 1.25)
_SETTLED_POWER = 0.05  # growth that changes less with the step has reached its limit
_CLOSE = 2.1  # the ratio to which a stable step is brought to one that is not
_CLEARANCE = 0.8  # of a step found by bisection, which may lie where growth is too slow to see


class Cause(Enum):
    """Why a disturbance grows."""

    STEP = auto()
    """A shorter step ends it."""
    EQUATIONS = auto()
    """Its rate per second stays as the step shrinks."""
    FADING = auto()
    """Shorter steps slow it until it cannot be seen, with no sign that it ends."""
    SCHEME = auto()
    """It was seen at every step that the scheme allows."""
    VON_NEUMANN = auto()
    """It grows in cells repeated without end, though no mode of the mesh was seen to."""
    LIMITER = auto()
    """It grows in such cells only where the fields are rough."""


class Growth(NamedTuple):
    """A growing disturbance, and what shorter steps make of it."""

    factor: float
    """Per step."""
    cell: int
    cause: Cause
    stable_step: float | None = None
    """A shorter step at which no growth is seen, but that of the equations themselves."""
    shortest_tried: float | None = None
    amplification: float = math.inf
    """How many times larger a disturbance gets on the mesh than it does at `stable_step`."""


def traced(mode: Mode, mode_at: ModeAt, step: float, bound: float) -> Growth:
    """Search the steps below one at which a mode grows.

    Args:
        mode: What grows at `step`.
        mode_at: The search at any step.
        step: The step that is judged.
        bound: What the cells suggest, or infinity. Without it no step is too short to try.
    """
    seen = {step: mode.factor}
    if mode.factor < 2 and (halved := mode_at(step / 2, 3)):
        seen[step / 2] = halved.factor
        if _is_physical(seen, 1):
            return Growth(*mode, Cause.EQUATIONS)
    longest = min(step, 1.25 * bound)
    for trial in _trials(longest):
        if trial >= min(seen):
            continue
        if not (found := mode_at(trial, 1)):
            if _fades(seen, trial):
                return Growth(*mode, Cause.FADING)
            return Growth(*mode, Cause.STEP, _raised(trial, min(*seen, longest), mode_at))
        seen[trial] = found.factor
        # The equations' own growth may be left. One pair of steps could look so by chance.
        is_slower = math.log(found.factor) / trial < math.log(mode.factor) / step / 2
        if _is_physical(seen, 2) and (is_slower or mode.factor >= 2):
            return Growth(*mode, Cause.STEP, sorted(seen)[2])
        is_far_below = trial <= _SHARES[-1] * longest and math.isfinite(bound)
        if is_far_below and not _powers(seen)[0] > _SETTLED_POWER:
            break
    return Growth(*mode, Cause.SCHEME, shortest_tried=min(seen))


def _trials(longest: float) -> Iterator[float]:
    yield from (longest * share for share in _SHARES)
    trial = longest * _SHARES[-1]
    while (trial := trial / 10) > _SHORTEST:
        yield trial


def _raised(stable: float, unstable: float, mode_at: ModeAt) -> float:
    """Bring a stable step near to the unstable one, by bisection."""
    low, high = stable, unstable
    while high > _CLOSE * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if mode_at(middle, 1) else (middle, high)
    return max(stable, _CLEARANCE * low)


def _powers(seen: dict[float, float]) -> list[float]:
    """Of the step, as which the growth goes between the three shortest. NaN if it is infinite."""
    return [
        math.log(math.log(seen[b]) / math.log(seen[a])) / math.log(b / a)
        if math.isfinite(seen[a] + seen[b])
        else math.nan
        for a, b in pairwise(sorted(seen)[:3])
    ]


def _is_physical(seen: dict[float, float], pairs: int) -> bool:
    """Whether the rate per second is the same over this many pairs of the shortest steps."""
    low, high = _PHYSICAL_POWERS
    is_resolved = len(seen) > pairs and seen[sorted(seen)[pairs]] < 2
    return is_resolved and all(low < power < high for power in _powers(seen)[:pairs])


def _fades(seen: dict[float, float], unseen_at: float) -> bool:
    """Whether growth goes as a power of the step, and has only become too slow to be seen.

    Growth that sets in at some step falls ever more steeply towards it.
    """
    if len(seen) < 2 or math.isinf(seen[sorted(seen)[:3][-1]]):
        return False
    last, before, *_ = *_powers(seen), _USUAL_POWER
    expected = math.log(seen[min(seen)]) * (unseen_at / min(seen)) ** last
    return last < min(1.2 * before, _STEEPEST_POWER) and expected < _UNSEEN
