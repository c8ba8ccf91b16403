"""Checking a problem's values where and when they apply."""

from collections.abc import Iterable, Mapping

import numpy as np

from dscgen.problem.formula import Formula, number
from dscgen.problem.patchwork import Patchwork
from dscgen.problem.places import Places

Quantities = Iterable[tuple[Patchwork, Places]]

_LATER_TIMES = 32


def check_start(quantities: Quantities, start: Mapping[str, Formula], cells: Places) -> None:
    """Everywhere, in one pass over the cells that ends early if the values are uniform."""
    waiting = []
    for patchwork, places in quantities:
        when = " at the start" if any(formula.varies for formula in patchwork.formulas) else ""
        if places.on_boundary:
            patchwork.substituted(start).check(places, when)
        else:
            waiting.append((patchwork.substituted(start), when))
    for chunk in cells.chunks():
        waiting = [(patchwork, when) for patchwork, when in waiting if patchwork.check(chunk, when)]
        if not waiting:
            break


def check_later(quantities: Quantities, start: Mapping[str, Formula], end: float) -> None:
    """At a sample of times and places, with the fields as they start."""
    for patchwork, places in quantities:
        if any("t" in formula.names for formula in patchwork.formulas):
            sample = places.sample()
            for time in np.linspace(0, end, _LATER_TIMES + 1)[1:].tolist():
                state = {**start, "t": number(time)}
                patchwork.substituted(state).check(sample, f" at t = {time:g}")
