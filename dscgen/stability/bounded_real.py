"""When is a linear map with memory passive? Exactly stated conditions, from its equations.

With the equations that have no memory solved, the map from `a` to `b` is

    K(s) u = B a,    b = C u + D a,    s = (1 - q) / (1 + q).

Given a multiplier with `P B = -C^T Y D`, the power that it takes in is

    a Y a - b Y b = a (Y - D^T Y D) a + 2 u Q(s) u,    Q = P K - C^T Y C / 2.

So it is passive if the first matrix is positive semi-definite and `Q` is positive real. `Q` is
taken apart as `E s + G + the sum of N(s) / d(s)`: storage, loss, and relaxations or resonances.
"""

from collections.abc import Sequence
from typing import NamedTuple

from dscgen.algebra.terms import ONE, ZERO, Term, total
from dscgen.algebra.variables import Role, Var
from dscgen.stability.certificate import (
    Condition,
    Matrix,
    NoCertificate,
    blocks,
    conditions,
    symmetric_part,
)
from dscgen.stability.polynomials import (
    Polynomial,
    Row,
    added,
    bilinear,
    cancelled,
    coefficient,
    degree,
    entry,
    plus,
    product,
)

STORAGE = "a stub would have to store negative energy"
_GAIN = "the map may give out more than it takes in"
_UNKNOWN_FORM = "the memory of a map is not that of stubs, losses, relaxations and resonances"


class Port(NamedTuple):
    input: Var
    output: Row
    weight: Term


def bounded_real(
    rows: Sequence[Row], ports: Sequence[Port]
) -> tuple[list[Condition], list[Condition]]:
    """The conditions that may limit the step, and the others."""
    inputs = [port.input for port in ports]
    dynamic, outputs = _without_static(rows, [port.output for port in ports], inputs)
    dynamic, outputs = _shifted([bilinear(row) for row in dynamic], outputs, inputs)

    def gram(x: Var, y: Var) -> Term:
        pairs = zip(ports, outputs, strict=True)
        return total(port.weight * entry(b, x, 0) * entry(b, y, 0) for port, b in pairs)

    direct = [[p.weight * (p.input == a) - gram(p.input, a) for a in inputs] for p in ports]
    limits = conditions(_GAIN, direct, [port.weight for port in ports])
    seen = list(dict.fromkeys(var for b in outputs for var in b if var not in inputs))
    driven = [row for row in dynamic if any(a in row for a in inputs)]
    inner = [row for row in dynamic if not any(a in row for a in inputs)]
    if len(driven) != len(seen) or any(len(row.get(a, ())) > 1 for row in driven for a in inputs):
        raise NoCertificate(_UNKNOWN_FORM)
    balances = [_combination(driven, {a: gram(u, a) for a in inputs}) for u in seen]
    scale = [gram(u, u) / 2 for u in seen]
    whole = [
        [added(row.get(v, ()), (-gram(u, v) / 2,)) for v in seen]
        for u, row in zip(seen, balances, strict=True)
    ]
    fractions = _fractions(balances, inner, seen)
    for denominator, numerators in fractions.items():
        for i, row in enumerate(numerators):
            for j, numerator in enumerate(row):
                quotient, row[j] = _divided(numerator, denominator)
                whole[i][j] = added(whole[i][j], quotient)
    loss, premises = symmetric_part(_power(whole, 0)), []
    for denominator, numerators in fractions.items():
        if len(fractions) == 1 and len(denominator) == 2:  # with the loss in it, the test is exact
            for row, losses in zip(numerators, loss, strict=True):
                row[:] = map(added, row, (product((x,), denominator) for x in losses))
            loss = []
        premises += _fraction_conditions(numerators, denominator, scale)
    if any(len(polynomial) > 2 for row in whole for polynomial in row):
        raise NoCertificate(_UNKNOWN_FORM)
    storage = _power(whole, 1)
    if storage != [list(column) for column in zip(*storage, strict=True)]:
        premises += conditions("its storage is not symmetric and positive", storage, scale, True)
    limits += conditions(STORAGE, storage, scale)
    return limits, premises + conditions(_GAIN, loss, scale)


def _power(matrix: Sequence[Sequence[Polynomial]], power: int) -> list[list[Term]]:
    return [[coefficient(polynomial, power) for polynomial in row] for row in matrix]


def _without_static(
    rows: Sequence[Row], outputs: list[Row], inputs: Sequence[Var]
) -> tuple[list[Row], list[Row]]:
    """Solves the equations without memory. For channels' totals first, then by numbers as pivots."""
    left = [cancelled(row) for row in rows]
    while choices := [
        (var.role != Role.NODE or not var.at, not row[var][0].is_number, i, var)
        for i, row in enumerate(left)
        if not degree(row)
        for var in row
        if var not in inputs
    ]:
        *_, i, var = min(choices)
        pivot = left.pop(i)
        value = plus({}, pivot, (-1 / pivot[var][0],))
        left = [cancelled(plus(row, value, row[var])) if var in row else row for row in left]
        outputs = [plus(row, value, row.get(var, ())) for row in outputs]
    return left, outputs


def _shifted(
    rows: list[Row], outputs: list[Row], inputs: Sequence[Var]
) -> tuple[list[Row], list[Row]]:
    """Takes from each unknown what follows the inputs at once, so that `B` is free of `s`."""
    leading = [{v: p[1:2] for v, p in row.items() if coefficient(p, 1)} for row in rows]
    unknowns = [v for v in dict.fromkeys(v for row in leading for v in row) if v not in inputs]
    if any(a in row for row in leading for a in inputs):
        _, values = _without_static(leading, [{var: (ONE,)} for var in unknowns], inputs)
        for var, value in zip(unknowns, values, strict=True):
            follows = {a: p for a, p in value.items() if a in inputs}
            rows, outputs = ([plus(r, follows, r.get(var, ())) for r in x] for x in (rows, outputs))
    return rows, outputs


def _combination(rows: Sequence[Row], wanted: dict[Var, Term]) -> Row:
    """The combination of the rows in which the inputs have the wanted factors."""
    result: Row = {}
    left = list(rows)
    while left:
        row = left.pop()
        if candidates := [a for a in wanted if a in row]:
            a = max(candidates, key=lambda a: row[a][0].is_number)
            result = plus(result, row, ((wanted[a] - entry(result, a, 0)) / row[a][0],))
            left = [plus(other, row, (-entry(other, a, 0) / row[a][0],)) for other in left]
    if any(entry(result, a, 0) != factor for a, factor in wanted.items()):
        raise NoCertificate("no stored energy matches this alpha")
    return result


def _fractions(
    balances: Sequence[Row], inner: Sequence[Row], seen: Sequence[Var]
) -> dict[Polynomial, list[list[Polynomial]]]:
    """What the unknowns that the ports do not see add to `Q`: numerators by denominator."""
    hidden = [[var for var in row if var not in seen] for row in inner]
    fractions: dict[Polynomial, list[list[Polynomial]]] = {}
    for block in blocks(len(inner), lambda i, j: not set(hidden[i]).isdisjoint(hidden[j])):
        unknowns = list(dict.fromkeys(var for i in block for var in hidden[i]))
        if len(unknowns) != len(block) or len(block) > 2:
            raise NoCertificate(_UNKNOWN_FORM)
        rows = [inner[i] for i in block]
        if len(rows) == 2:
            rows = [
                plus(plus({}, rows[0], rows[1].get(v, ())), rows[1], _negated(rows[0].get(v, ())))
                for v in reversed(unknowns)
            ]
        for var, row in zip(unknowns, rows, strict=True):
            row = plus({}, row, (1 / total(row[var]),))
            matrix = fractions.setdefault(row[var], [[() for _ in seen] for _ in seen])
            for balance, numerators in zip(balances, matrix, strict=True):
                factor = _negated(balance.get(var, ()))
                for j, u in enumerate(seen):
                    numerators[j] = added(numerators[j], product(factor, row.get(u, ())))
    return fractions


def _negated(polynomial: Polynomial) -> Polynomial:
    return product((-ONE,), polynomial)


def _divided(numerator: Polynomial, denominator: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The part that grows with `s`, and the numerator that is left."""
    quotient: Polynomial = ()
    while len(numerator) > len(denominator) or (numerator and len(denominator) == 1):
        lead = (*[ZERO] * (len(numerator) - len(denominator)), numerator[-1] / denominator[-1])
        quotient = added(quotient, lead)
        numerator = added(numerator[:-1], _negated(product(lead, denominator[:-1])))
    return quotient, numerator


def _fraction_conditions(
    numerators: Sequence[Sequence[Polynomial]], denominator: Polynomial, scale: Sequence[Term]
) -> list[Condition]:
    """No pole may lie on the right, and the real part on the axis has no negative coefficient."""
    if len(denominator) > 3:
        raise NoCertificate(_UNKNOWN_FORM)
    d0, d1, d2 = (coefficient(denominator, k) for k in range(3))
    n0, n1, n2 = (_power(numerators, k) for k in range(3))
    middle: Matrix = [
        [y * d1 - x * d2 - z * d0 for x, y, z in zip(*rows, strict=True)]
        for rows in zip(n0, n1, n2, strict=True)
    ]
    poles = [c for d in denominator for c in conditions("its memory grows by itself", [[d]], [ONE])]
    return poles + [
        condition
        for n in (n0, n1, n2, middle)
        for condition in conditions(_GAIN, n, [x + n[i][i] for i, x in enumerate(scale)], True)
    ]
