"""When is a linear map with memory passive? Sufficient conditions, from its equations.

With the equations that have no memory solved, the map from `a` to `b` is

    K(s) u = B a,    b = C u + D a,    s = (1 - q) / (1 + q).

Given a multiplier with `P B = -C^T Y D`, the power that it takes in is

    a Y a - b Y b = a (Y - D^T Y D) a + 2 u Q(s) u,    Q = P K - C^T Y C / 2.

So it is passive if the first matrix is positive semi-definite and `Q` is positive real.
"""

from collections.abc import Sequence

import numpy as np

from dscgen.ir.terms import ONE, Term, total
from dscgen.ir.variables import Role, Var
from dscgen.stability.certificates.certificate import (
    STORAGE,
    UNDECIDED,
    Condition,
    NoCertificate,
    conditions,
)
from dscgen.stability.certificates.linear_map import Port
from dscgen.stability.certificates.links import in_plain_cell
from dscgen.stability.certificates.polynomials import (
    Row,
    added,
    bilinear,
    cancelled,
    coefficient,
    degree,
    entry,
    plus,
)
from dscgen.stability.certificates.positive_real import (
    GAIN,
    UNKNOWN_FORM,
    fractions_of,
    positive_real,
)


def bounded_real(
    rows: Sequence[Row], ports: Sequence[Port]
) -> tuple[list[Condition], list[Condition]]:
    """Derive conditions for passivity: those that may limit the step, and the others.

    If memory that the ports do not see has no known form, the others are `UNDECIDED`, and the
    limits are a guess.

    Raises:
        NoCertificate: If not even that is found.
    """
    inputs = [port.input for port in ports]
    dynamic, outputs = _without_static(rows, [port.output for port in ports], inputs)
    dynamic, outputs = _shifted([bilinear(row) for row in dynamic], outputs, inputs)

    def gram(x: Var, y: Var) -> Term:
        return total(
            weight * entry(first, x, 0) * entry(second, y, 0)
            for port, first in zip(ports, outputs, strict=True)
            if x in first
            for weight, second in zip(port.weights, outputs, strict=True)
        )

    direct = [[x - gram(p.input, a) for x, a in zip(p.weights, inputs, strict=True)] for p in ports]
    limits = conditions(GAIN, direct, [port.weights[i] for i, port in enumerate(ports)])
    seen = list(dict.fromkeys(var for b in outputs for var in b if var not in inputs))
    driven = [row for row in dynamic if any(a in row for a in inputs)]
    inner = [row for row in dynamic if not any(a in row for a in inputs)]
    if len(driven) != len(seen) or any(len(row.get(a, ())) > 1 for row in driven for a in inputs):
        raise NoCertificate(UNKNOWN_FORM)
    balances = [_combination(driven, {a: gram(u, a) for a in inputs}) for u in seen]
    scale = [gram(u, u) / 2 for u in seen]
    whole = [
        [added(row.get(v, ()), (-gram(u, v) / 2,)) for v in seen]
        for u, row in zip(seen, balances, strict=True)
    ]
    stubs = [[coefficient(polynomial, 1) for polynomial in row] for row in whole]
    try:
        storage, premises = positive_real(whole, fractions_of(balances, inner, seen), scale)
    except NoCertificate:  # memory of other forms seldom stores anything at the highest frequency
        return limits + conditions(STORAGE, stubs, scale), [UNDECIDED]
    if storage != [list(column) for column in zip(*storage, strict=True)]:
        premises += conditions("its storage is not symmetric and positive", storage, scale, True)
    limits += conditions(STORAGE, storage, scale)
    return limits, premises


def _without_static(
    rows: Sequence[Row], outputs: list[Row], inputs: Sequence[Var]
) -> tuple[list[Row], list[Row]]:
    """Solve the equations without memory. Channels' totals go first, then numeric pivots."""
    left = [cancelled(row) for row in rows]
    while choices := [
        (var.role != Role.NODE or not var.at, not row[var][0].is_number, i, var)
        for i, row in enumerate(left)
        if not degree(row)
        for var in row
        if var not in inputs
    ]:
        choices.sort()
        *_, i, var = choices[_first_sound([left[i][var][0] for *_, i, var in choices])]
        pivot = left.pop(i)
        value = plus({}, pivot, (-1 / pivot[var][0],))
        left = [cancelled(plus(row, value, row[var])) if var in row else row for row in left]
        outputs = [plus(row, value, row.get(var, ())) for row in outputs]
    return left, outputs


def _first_sound(pivots: Sequence[Term]) -> int:
    """Find the first pivot that does not vanish in a plain cell, or else the first of all."""
    if pivots[0].is_number:
        return 0
    sizes = np.nan_to_num(np.abs(in_plain_cell(pivots)), posinf=0)
    return int(np.argmax(sizes > 0))


def _shifted(
    rows: list[Row], outputs: list[Row], inputs: Sequence[Var]
) -> tuple[list[Row], list[Row]]:
    """Take from each unknown what follows the inputs at once, so that `B` is free of `s`."""
    leading = [{v: p[1:2] for v, p in row.items() if coefficient(p, 1)} for row in rows]
    unknowns = [v for v in dict.fromkeys(v for row in leading for v in row) if v not in inputs]
    if any(a in row for row in leading for a in inputs):
        _, values = _without_static(leading, [{var: (ONE,)} for var in unknowns], inputs)
        for var, value in zip(unknowns, values, strict=True):
            follows = {a: p for a, p in value.items() if a in inputs}
            rows, outputs = ([plus(r, follows, r.get(var, ())) for r in x] for x in (rows, outputs))
    return rows, outputs


def _combination(rows: Sequence[Row], wanted: dict[Var, Term]) -> Row:
    """Find the combination of the rows in which the inputs have the wanted factors."""
    result: Row = {}
    left = list(rows)
    while left:
        row = left.pop()
        if candidates := [a for a in wanted if a in row]:
            candidates.sort(key=lambda a: not row[a][0].is_number)
            a = candidates[_first_sound([row[a][0] for a in candidates])]
            result = plus(result, row, ((wanted[a] - entry(result, a, 0)) / row[a][0],))
            left = [plus(other, row, (-entry(other, a, 0) / row[a][0],)) for other in left]
    if any(entry(result, a, 0) != factor for a, factor in wanted.items()):
        raise NoCertificate("no stored energy matches this alpha")
    return result
