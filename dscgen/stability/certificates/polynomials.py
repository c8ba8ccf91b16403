"""Linear equations whose coefficients are polynomials in the delay `q`."""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import accumulate, zip_longest

from dscgen.ir.linear import linear_form
from dscgen.ir.shifts import delayed
from dscgen.ir.terms import ONE, ZERO, Term, leaf, total
from dscgen.ir.variables import Role, Var

Polynomial = tuple[Term, ...]
"""Coefficients by ascending power, with no zero at the end."""
Row = dict[Var, Polynomial]


def trimmed(coefficients: Iterable[Term]) -> Polynomial:
    result = list(coefficients)
    while result and not result[-1]:
        result.pop()
    return tuple(result)


def coefficient(polynomial: Polynomial, power: int) -> Term:
    return polynomial[power] if 0 <= power < len(polynomial) else ZERO


def added(*polynomials: Polynomial) -> Polynomial:
    return trimmed(map(total, zip_longest(*polynomials, fillvalue=ZERO)))


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    powers = range(len(a) + len(b) - 1)
    return trimmed(total(x * coefficient(b, k - i) for i, x in enumerate(a)) for k in powers)


def plus(row: Row, other: Row, factor: Polynomial) -> Row:
    """`row + factor * other`."""
    sums = {v: added(row.get(v, ()), product(factor, other.get(v, ()))) for v in row | other}
    return {var: polynomial for var, polynomial in sums.items() if polynomial}


def degree(row: Row) -> int:
    return max(map(len, row.values()), default=0) - 1


def entry(row: Row, var: Var, power: int) -> Term:
    return coefficient(row.get(var, ()), power)


def rows_of(equations: Sequence[Term]) -> list[Row]:
    """Each running sum becomes one more unknown, whose row follows those of the equations."""
    sums: dict[Term, Var] = {}
    pending = list(equations)
    rows = []
    for equation in pending:
        row: Row = {}
        for atom, factor in linear_form(equation).items():
            if atom.op == "sum":
                increment = delayed(atom.args[0], -atom.value)
                if increment not in sums:
                    var = sums[increment] = Var(Role.UNKNOWN, "sum", (len(sums),))
                    pending.append(leaf(var) - leaf(var._replace(delay=1)) - increment)
                var = sums[increment]._replace(delay=atom.value)
            else:
                var = atom.value
            row = plus(row, {var._replace(delay=0): (*[ZERO] * var.delay, factor)}, (ONE,))
        rows.append(row)
    return rows


def cancelled(row: Row) -> Row:
    """Without the common factors `1 - q`, as the derivation of the maps leaves it."""
    while row and not any(map(total, row.values())):
        row = {var: trimmed(accumulate(polynomial)) for var, polynomial in row.items()}
    return row


def bilinear(row: Row) -> Row:
    """In `s = (1 - q) / (1 + q)`, which takes decay in time to the left half plane."""
    order = degree(row)
    factors: list[Polynomial] = [*[(ONE, ONE)] * order, (ONE,), *[(ONE, -ONE)] * order]
    powers = [reduce(product, factors[k : k + order + 1]) for k in range(order + 1)]
    return {
        var: added(*(product((c,), power) for c, power in zip(polynomial, powers, strict=False)))
        for var, polynomial in row.items()
    }
