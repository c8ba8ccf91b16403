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
    """Make a polynomial, without zeros at its end."""
    result = list(coefficients)
    while result and not result[-1]:
        result.pop()
    return tuple(result)


def coefficient(polynomial: Polynomial, power: int) -> Term:
    """Return the factor of a power, which is zero past the degree."""
    return polynomial[power] if 0 <= power < len(polynomial) else ZERO


def added(*polynomials: Polynomial) -> Polynomial:
    """Add polynomials."""
    return trimmed(map(total, zip_longest(*polynomials, fillvalue=ZERO)))


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    """Multiply two polynomials."""
    powers = range(len(a) + len(b) - 1)
    return trimmed(total(x * coefficient(b, k - i) for i, x in enumerate(a)) for k in powers)


def plus(row: Row, other: Row, factor: Polynomial) -> Row:
    """Return `row + factor * other`."""
    sums = {v: added(row.get(v, ()), product(factor, other.get(v, ()))) for v in row | other}
    return {var: polynomial for var, polynomial in sums.items() if polynomial}


def degree(row: Row) -> int:
    """Return the highest power in a row, or -1 if it is empty."""
    return max(map(len, row.values()), default=0) - 1


def entry(row: Row, var: Var, power: int) -> Term:
    """Return the factor of a variable at one power."""
    return coefficient(row.get(var, ()), power)


def rows_of(equations: Sequence[Term]) -> list[Row]:
    """Turn equations into rows. Each running sum is one more unknown, whose row comes last."""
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
    """Divide out the common factors `1 - q`, as the derivation of the maps does."""
    while row and not any(map(total, row.values())):
        row = {var: trimmed(accumulate(polynomial)) for var, polynomial in row.items()}
    return row


def bilinear(row: Row) -> Row:
    """Rewrite a row in `s = (1 - q) / (1 + q)`, which takes decay to the left half plane."""
    order = degree(row)
    factors: list[Polynomial] = [*[(ONE, ONE)] * order, (ONE,), *[(ONE, -ONE)] * order]
    powers = [reduce(product, factors[k : k + order + 1]) for k in range(order + 1)]
    return {
        var: added(*(product((c,), power) for c, power in zip(polynomial, powers, strict=False)))
        for var, polynomial in row.items()
    }
