"""Checking a problem's values where and when they apply."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

import numpy as np

from dscgen.problem.places import Places
from dscgen.problem.values.formula import Formula, number
from dscgen.problem.values.piecewise import PiecewiseField
from dscgen.support.arrays import Floats
from dscgen.support.threads import threaded_map

Quantities = Iterable[tuple[PiecewiseField, Places]]

# Samples that find the usual slips, and cost less than the rest of a set-up.
_LATER_TIMES = 32
_WATCHED_STEPS = 10_000
_WATCHED_PLACES = 8
_TIMES_IN_A_STEP = 15  # odd, so that one is the middle
_MOST_MISSED = 0.05  # of a value's mean size: a smooth signal of ten steps a period misses less


def check_start(quantities: Quantities, start: Mapping[str, Formula], cells: Places) -> None:
    """Check start values everywhere, in one pass that ends early if they are uniform."""
    waiting = []
    for piecewise, places in quantities:
        when = " at the start" if any(formula.varies for formula in piecewise.formulas) else ""
        if places.on_boundary:
            piecewise.substituted(start).check(places, when)
        else:
            waiting.append((piecewise.substituted(start), when))

    def varying(chunk: Places) -> list[tuple[PiecewiseField, str]]:
        return [(piecewise, when) for piecewise, when in waiting if piecewise.check(chunk, when)]

    chunks = cells.chunks()
    for first in islice(chunks, 1):
        waiting = varying(first)
    if waiting:
        list(threaded_map(varying, chunks))


def check_later(quantities: Quantities, start: Mapping[str, Formula], end: float) -> None:
    """Check values at a sample of times and places, with the fields as they start."""
    for piecewise, places in quantities:
        if any("t" in formula.names for formula in piecewise.formulas):
            sample = places.sample()
            for time in np.linspace(0, end, _LATER_TIMES + 1)[1:].tolist():
                state = {**start, "t": number(time)}
                piecewise.substituted(state).check(sample, f" at t = {time:g}")


def unresolved(
    quantities: Quantities, start: Mapping[str, Formula], time_step: float, steps: int
) -> Iterator[str]:
    """Name the values whose means over the first steps differ from those at the steps' middles."""
    count = min(steps, _WATCHED_STEPS) * _TIMES_IN_A_STEP
    times = (np.arange(count) + 0.5) * (time_step / _TIMES_IN_A_STEP)
    state = {**start, "t": Formula("number", value=times.reshape(-1, _TIMES_IN_A_STEP, 1))}
    for piecewise, places in quantities:
        for piece in piecewise.pieces if len(places) else ():
            varying = (part.substituted(state) for part in piece.components if "t" in part.names)
            if any(_is_missed(part.evaluate(places.sample(_WATCHED_PLACES))) for part in varying):
                yield f"{piece.origin}: {piecewise.quantity.name}"


def _is_missed(values: Floats) -> bool:
    """Whether the middles miss the means of `[step, time within it, place]`."""
    with np.errstate(all="ignore"):
        missed = np.abs(values.mean(axis=1) - values[:, _TIMES_IN_A_STEP // 2]).mean()
        return bool(missed > _MOST_MISSED * np.abs(values).mean())
