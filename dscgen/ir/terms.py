"""Terms: immutable expression graphs that know when they are equal.

Each term carries its value at one pseudo-random point, in exact arithmetic modulo a large prime.
Rational expressions with equal keys are the same function (Schwartz and Zippel; a false match has
odds near 1e-25), so zero tests and common subexpressions cost one comparison, where sympy would
have to simplify. Other functions count as independent unknowns.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cache, lru_cache, reduce
from hashlib import blake2b
from operator import add
from typing import Any

import numpy as np

from dscgen.ir.functions import FUNCTIONS
from dscgen.ir.lookup import Table
from dscgen.ir.variables import FIELD, ITERATE, PAST, TIMELESS, Role, Var

PRIME = 10**30 + 57

# A float is a measured value: within this of zero or of a simple ratio, it is taken to be that.
ROUND_OFF = 1e-12
_SIMPLE_LIMIT = 48  # of a simple ratio's terms: a hexahedron's formulas have none larger

Number = int | float | Fraction


class Term:
    """A node of an expression graph. Arithmetic operators build new ones.

    Attributes:
        op: number, var, add, neg, mul, div, call, sum, held, newton or root.
        args: The operands.
        value: A number's value, a variable's `Var`, or the name or `Table` that a call applies.
        key: The value at the pseudo-random point. Terms are equal if their keys are.
        depends: What it depends on, as the bits in `variables`.
        lag: The half steps since the newest value that it reads.
    """

    __slots__ = ("args", "depends", "key", "lag", "op", "value")

    def __init__(self, op: str, args: tuple[Term, ...], value: Any, key: int) -> None:
        self.op, self.args, self.value, self.key = op, args, value, key
        self.depends, self.lag = 0, TIMELESS
        for arg in args:
            self.depends |= arg.depends
            if arg.lag < self.lag:
                self.lag = arg.lag

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __bool__(self) -> bool:
        return self.key != 0

    def __repr__(self) -> str:
        return f"<{self.op} {self.value if self.value is not None else self.key % 10**6}>"

    @property
    def is_number(self) -> bool:
        """Whether it is a plain number."""
        return self.op == "number"

    def __add__(self, other: Term | Number) -> Term:
        other = as_term(other)
        if not self or not other:
            return self or other
        if self.is_number and other.is_number:
            total = self.value + other.value
            cancels = isinstance(total, float) and abs(total) < ROUND_OFF * abs(self.value)
            return ZERO if cancels else number(total)
        return _arithmetic("add", (self, other), self.key + other.key)

    def __neg__(self) -> Term:
        if self.is_number:
            return number(-self.value)
        return self.args[0] if self.op == "neg" else Term("neg", (self,), None, -self.key % PRIME)

    def __mul__(self, other: Term | Number) -> Term:
        other = as_term(other)
        if other.is_number:
            return _scaled(other, self)
        if self.is_number:
            return _scaled(self, other)
        if self.op == "neg":
            return -(self.args[0] * other)
        if other.op == "neg":
            return -(self * other.args[0])
        return _arithmetic("mul", (self, other), self.key * other.key)

    def __truediv__(self, other: Term | Number) -> Term:
        other = as_term(other)
        if not other:
            return self * number(math.inf)
        if other.is_number:
            return self * number(1 / other.value)
        return _arithmetic("div", (self, other), self.key * pow(other.key, -1, PRIME))

    def __sub__(self, other: Term | Number) -> Term:
        return self + -as_term(other)

    def __rsub__(self, other: Number) -> Term:
        return -self + other

    def __rtruediv__(self, other: Number) -> Term:
        return number(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


def _hashed(*parts: object) -> int:
    return int.from_bytes(blake2b(repr(parts).encode(), digest_size=16).digest()) % PRIME


def _residue(value: Fraction) -> int:
    return value.numerator * pow(value.denominator, -1, PRIME) % PRIME


def number(value: Number) -> Term:
    """Make a term of a number."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return Term("number", (), value, _hashed(value))
        simple = Fraction(value).limit_denominator(_SIMPLE_LIMIT)
        if abs(simple.numerator) > _SIMPLE_LIMIT or abs(simple - value) > ROUND_OFF * abs(value):
            return Term("number", (), value, _residue(Fraction(f"{value:.12e}")))
        value = simple
    value = Fraction(value)
    return Term("number", (), value, _residue(value))


_SIMPLE = {  # by their keys
    numerator * inverse % PRIME: (numerator, denominator)
    for denominator in range(1, _SIMPLE_LIMIT + 1)
    for inverse in [pow(denominator, -1, PRIME)]
    for numerator in range(-_SIMPLE_LIMIT, _SIMPLE_LIMIT + 1)
}
ZERO, ONE = number(0), number(1)


def as_term(value: Term | Number) -> Term:
    """Return a term as it is, and a number as a term."""
    return value if isinstance(value, Term) else number(value)


def total(terms: Iterable[Term]) -> Term:
    """Add terms up."""
    return reduce(add, terms, ZERO)


@cache
def _simple(key: int) -> Term:
    return number(Fraction(*_SIMPLE[key]))


def _arithmetic(op: str, args: tuple[Term, ...], key: int) -> Term:
    key %= PRIME
    if key in _SIMPLE:
        return _simple(key)
    for arg in args:
        for inner in arg.args:
            if inner.key == key and arg.op in ("add", "mul", "div"):
                return inner
    return Term(op, args, None, key)


def _scaled(factor: Term, term: Term) -> Term:
    if not factor or not term:
        return ZERO
    if term.is_number:
        return number(factor.value * term.value)
    if factor.value < 0:
        return -_scaled(-factor, term)
    if factor.value == 1:
        return term
    if term.op == "neg":
        return -_scaled(factor, term.args[0])
    if term.op == "mul" and term.args[0].is_number:
        return _scaled(factor * term.args[0], term.args[1])
    return _arithmetic("mul", (factor, term), factor.key * term.key)


@cache
def leaf(var: Var) -> Term:
    """Return the term of a variable, which is always the same object."""
    term = Term("var", (), var, _hashed(str(var.role), *var[1:]))
    term.depends, term.lag = var.depends, var.lag
    return term


def is_negative(term: Term) -> bool:
    """An arbitrary sign that tells a term from its negative."""
    return term.key > PRIME // 2


def call(name: str | Table, *args: Term) -> Term:
    """Apply a table, or one of `FUNCTIONS`. A call on numbers is computed at once."""
    if name == "interpolate":
        rows = [float(arg.value) for arg in args[1:]]
        name, args = Table(tuple(rows[: len(rows) // 2]), tuple(rows[len(rows) // 2 :])), args[:1]
    if name == "select" and (args[0].is_number or args[1] == args[2]):
        return args[1] if args[0] else args[2]
    if name == "mean_product" and not all(args):
        return ZERO
    if all(arg.is_number for arg in args):
        with np.errstate(all="ignore"):
            value = float(function_of(name)(*(float(arg.value) for arg in args)))
        exact = math.isfinite(value) and not any(isinstance(arg.value, float) for arg in args)
        return number(Fraction(value) if exact else value)
    if isinstance(name, Table):
        return Term("call", args, name, _lookup_key(name, args[0].key))
    keys = [arg.key for arg in args]
    if name == "abs":
        keys = [min(keys[0], PRIME - keys[0])]
    elif name in ("min", "max", "mean_product"):
        keys.sort()
    elif name == "largest_eigenvalue":
        keys = _power_traces(keys)
    return Term("call", args, name, _hashed(name, *keys))


def function_of(name: str | Table) -> Callable[..., Any]:
    """Return what a call means in NumPy."""
    return name if isinstance(name, Table) else FUNCTIONS[name]


# A derivation rebuilds the same few calls many times, and a long table is slow to hash.
@lru_cache(maxsize=256)
def _lookup_key(table: Table, argument: int) -> int:
    return _hashed("interpolate", argument, *_row_keys(table))


@lru_cache(maxsize=32)
def _row_keys(table: Table) -> list[int]:
    return [_residue(Fraction(repr(value))) for value in (*table.xs, *table.ys)]


def _power_traces(upper: list[int]) -> list[int]:
    """These fix a symmetric matrix's eigenvalues, however its rows are numbered."""
    size = math.isqrt(2 * len(upper))
    matrix = np.zeros((size, size), dtype=object)
    rows, columns = np.triu_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = upper
    traces, power = [], matrix
    for _ in range(size):
        traces.append(power.trace() % PRIME)
        power = power @ matrix % PRIME
    return traces


def _accumulating(op: str, term: Term, value: int | None, lag: int) -> Term:
    if not term:
        return ZERO
    if is_negative(term):
        return -_accumulating(op, -term, value, lag)
    result = Term(op, (term,), value, _hashed(op, term.key, value))
    result.depends |= FIELD
    result.lag = lag
    return result


def running_sum(increment: Term, delay: int = 0) -> Term:
    """The sum of `increment` over the steps so far, as it stood `delay` steps ago."""
    return _accumulating("sum", increment, delay, min(increment.lag, 2 * delay + 1))


def held(term: Term) -> Term:
    """The value that `term` had at the start."""
    return _accumulating("held", term, None, PAST)


def newton(iterates: tuple[Var, ...], *args: Term) -> Term:
    """An iteration. `args` are the first guesses, then the corrections to subtract each round."""
    term = Term("newton", args, iterates, _hashed("newton", *(arg.key for arg in args)))
    term.depends &= ~ITERATE
    return term


def root(iteration: Term, position: int) -> Term:
    """Return one unknown of a Newton iteration, as it has converged."""
    return Term("root", (iteration,), position, _hashed("root", iteration.key, position))


TIME_STEP, NOW, IMAGINARY_UNIT = (
    leaf(Var(role)) for role in (Role.STEP, Role.TIME, Role.IMAGINARY)
)
