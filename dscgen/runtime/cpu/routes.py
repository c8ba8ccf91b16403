"""Choosing each monitor's cheapest way out of a kernel, before that is planned.

The few places of a point probe are sampled and evaluated in NumPy, which needs no compiler. The
largest reductions over cells are fused with the sweep. All else is left to `Watches`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dscgen.codegen.emit.render import MOST_COMPONENTS
from dscgen.codegen.plan.complex_parts import part_of
from dscgen.codegen.plan.plan import Reduced
from dscgen.problem.probes.monitors import Transform, Weighted
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.runtime.engine import Request

_FEW_PLACES = 256  # NumPy takes a few microseconds a step for these, and compiling takes a second
_MOST_FUSED = 6  # results, unless one reduction has more: each holds registers throughout a sweep


class Route(NamedTuple):
    """A fused reduction, and the terms to which its results add with a `factor` of 1 or 1j."""

    terms: list[int]
    factor: complex
    reduced: Reduced


class Routes(NamedTuple):
    """The positions of a request's terms. Those in one list differ only in their components."""

    few: list[int]
    fused: list[Route]
    others: list[list[int]]
    watched: frozenset[str]
    """The outputs that sweeps are to give for the others, and for transforms."""


def choose_routes(request: Request) -> Routes:
    """Fuses the largest reduction over cells, and any of a like size for which there is room."""
    terms, transforms = request.monitors
    few = [i for i, (term, _) in enumerate(terms) if not is_large(term)]
    fused, others = list[Route](), list[list[int]]()
    groups = _alike(terms, [i for i, (term, _) in enumerate(terms) if is_large(term)])
    for group in sorted(groups, key=lambda group: -len(terms[group[0]][0].places)):
        term, more = terms[group[0]][0], _in_parts(request, group)
        has_room = not fused or (
            sum(len(route.terms) for route in (*fused, *more)) <= _MOST_FUSED
            and 2 * len(term.places) >= len(terms[fused[0].terms[0]][0].places)
        )
        is_plain = not (term.on_boundary or np.iscomplexobj(term.weights))
        if has_room and is_plain and has_distinct_places(term):
            fused += more
        else:
            others.append(group)
    left = [terms[i][0] for group in others for i in group]
    names = [term.component for term in left if not term.on_boundary]
    names += [c for t in transforms if not t.on_boundary and is_large(t) for c in t.components]
    return Routes(few, fused, others, frozenset(parts(names, request.is_complex)))


def is_large(asked: Weighted | Transform) -> bool:
    """Whether it has too many places for NumPy."""
    return len(asked.places) > threshold(_FEW_PLACES)


def has_distinct_places(asked: Weighted | Transform) -> bool:
    """Whether no place is named twice: a sweep has one weight for each."""
    return bool((np.diff(asked.places) > 0).all() or np.bincount(asked.places).max() == 1)


def parts(names: Sequence[str], is_complex: bool) -> list[str]:
    """Returns the outputs as a kernel names them."""
    return [part_of(name, i) for name in names for i in (0, 1)] if is_complex else list(names)


def _in_parts(request: Request, group: list[int]) -> list[Route]:
    """A complex sum is two real ones. An extreme compares the real parts."""
    terms = request.monitors.terms
    term, operation = terms[group[0]]
    names = [tuple(parts([terms[i][0].component], request.is_complex)) for i in group]
    if term.modulus:
        return [Route(group, 1, Reduced(operation, tuple(names), modulus=True))]
    factors = (1, 1j) if request.is_complex and operation == "sum" else (1,)
    return [
        Route(group, factor, Reduced(operation, tuple((each[i],) for each in names)))
        for i, factor in enumerate(factors)
    ]


def _alike(terms: Sequence[tuple[Weighted, str]], columns: list[int]) -> list[list[int]]:
    """Groups terms that differ only in their components, as those of one probe do."""

    def differ(a: int, b: int) -> bool:
        fields = ([terms[i][1], *terms[i][0][1:]] for i in (a, b))
        return not all(np.array_equal(x, y) for x, y in zip(*fields, strict=True))

    groups: list[list[int]] = []
    for column in columns:
        has_room = (group for group in groups if len(group) < MOST_COMPONENTS)
        if group := next((group for group in has_room if not differ(group[0], column)), None):
            group.append(column)
        else:
            groups.append([column])
    return groups
