"""Conditions for a matrix of rational functions of `s` to be positive real.

It is taken apart as `E s + G + the sum of N(s) / d(s)`: storage, loss, and relaxations or
resonances. It is positive real if each part is.
"""

from collections.abc import Sequence

from dscgen.ir.terms import ONE, ZERO, Term, total
from dscgen.ir.variables import Var
from dscgen.stability.certificates.certificate import (
    Condition,
    Matrix,
    NoCertificate,
    blocks,
    conditions,
    symmetric_part,
)
from dscgen.stability.certificates.polynomials import (
    Polynomial,
    Row,
    added,
    coefficient,
    plus,
    product,
)

Polynomials = list[list[Polynomial]]

GAIN = "the map may give out more than it takes in"
UNKNOWN_FORM = "the memory of a map is not that of stubs, losses, relaxations and resonances"


def positive_real(
    whole: Polynomials, fractions: dict[Polynomial, Polynomials], scale: Sequence[Term]
) -> tuple[list[list[Term]], list[Condition]]:
    """Return `E`, which must be semi-definite, and the other conditions. It alters its inputs."""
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
        raise NoCertificate(UNKNOWN_FORM)
    return _power(whole, 1), premises + conditions(GAIN, loss, scale)


def fractions_of(
    balances: Sequence[Row], inner: Sequence[Row], seen: Sequence[Var]
) -> dict[Polynomial, Polynomials]:
    """Find what unknowns hidden from the ports add to the balances: numerators by denominator."""
    hidden = [[var for var in row if var not in seen] for row in inner]
    fractions: dict[Polynomial, Polynomials] = {}
    for block in blocks(len(inner), lambda i, j: not set(hidden[i]).isdisjoint(hidden[j])):
        unknowns = list(dict.fromkeys(var for i in block for var in hidden[i]))
        if len(unknowns) != len(block) or len(block) > 2:
            raise NoCertificate(UNKNOWN_FORM)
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
    """Return the part that grows with `s`, and the numerator that is left."""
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
        raise NoCertificate(UNKNOWN_FORM)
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
        for condition in conditions(GAIN, n, [x + n[i][i] for i, x in enumerate(scale)], True)
    ]


def _power(matrix: Sequence[Sequence[Polynomial]], power: int) -> list[list[Term]]:
    return [[coefficient(polynomial, power) for polynomial in row] for row in matrix]
