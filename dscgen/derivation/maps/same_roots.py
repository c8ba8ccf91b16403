"""Whether two systems of equations for a face agree, to far more digits than any term is small."""

import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import mpmath

from dscgen.ir.calculus import derivative
from dscgen.ir.graph import merging, postorder
from dscgen.ir.linear import depending_on
from dscgen.ir.lookup import Table
from dscgen.ir.precise import precise_values
from dscgen.ir.terms import Term
from dscgen.ir.variables import IMAGINARY, Role, Var

_DIGITS = 120
# Half of the digits are left to cancellation among values that are many decades apart.
_NEGLIGIBLE = 1e-60
# A difference that moves when the author's floats move by this much is their own round-off.
_JITTER = 1e-12
# Values near 1 show a fault of form. Those over all SI sizes cross thresholds too.
_PLAIN_SAMPLES, _WIDE_SAMPLES, _DECADES = 4, 32, 9
# A sample whose root takes Newton's method longer than this is left out.
_ROUNDS = 60


def have_same_roots(first: Sequence[Term], second: Sequence[Term], unknowns: Sequence[Var]) -> bool:
    """Return False if, for some sample of the data, a root of `first` is no root of `second`.

    One root is enough for each sample, so it does not matter if the equations have several.
    """
    count, merge = len(first), merging()
    systems = [
        merge.all([*equations, *(derivative(x, var) for x in equations for var in unknowns)])
        for equations in (first, second)
    ]
    nodes = postorder([*systems[0], *systems[1]])
    changing = list(map(id, filter(depending_on(set(unknowns), [*systems[0], *systems[1]]), nodes)))
    is_complex = any(term.depends & IMAGINARY for term in first)

    def difference(sample: Callable[[Var], float], number: Callable[[Any], Any]) -> Any:
        """What Newton's method on `second` adds to the root, relative to its size."""
        known: dict[int, Any] = {}
        root = mpmath.matrix([sample(var) for var in unknowns])

        def correction(system: Sequence[Term]) -> Any:
            iterates = dict(zip(unknowns, root, strict=True))
            values = precise_values(
                system, lambda var: iterates.get(var, mpmath.mpf(sample(var))), known, number
            )
            if not all(mpmath.isfinite(x) and (is_complex or not x.imag) for x in values):
                raise ArithmeticError
            rows = [values[count * i : count * (i + 1)] for i in range(1, count + 1)]
            return mpmath.lu_solve(rows, values[:count])

        try:
            for _ in range(_ROUNDS):
                step, size = correction(systems[0]), mpmath.norm(root, 1)
                if mpmath.norm(step, 1) <= _NEGLIGIBLE**1.5 * size:
                    return mpmath.norm(correction(systems[1]), 1) / (size or 1)
                root -= step
                for identity in changing:
                    known.pop(identity, None)
        except (ArithmeticError, TypeError):  # the latter is mpmath's, for a column of zeros
            pass
        return 0

    with mpmath.workdps(_DIGITS):
        marks = _thresholds(nodes)
        for seed in range(_PLAIN_SAMPLES + _WIDE_SAMPLES * any(n.op == "call" for n in nodes)):
            sample = _sampler(seed, marks if seed >= _PLAIN_SAMPLES else None)
            found = difference(sample, _exactly)
            if found > _NEGLIGIBLE and abs(difference(sample, _jittered) - found) < found / 100:
                return False
    return True


def _exactly(number: Fraction | float) -> Any:
    if isinstance(number, float):
        return mpmath.mpf(number)
    return mpmath.mpf(number.numerator) / number.denominator


def _jittered(number: Fraction | float) -> Any:
    is_simple = isinstance(number, Fraction) and max(map(abs, number.as_integer_ratio())) < 1000
    return _exactly(number) * (
        1 if is_simple else 1 + _JITTER * random.Random(str(number)).random()
    )


def _thresholds(nodes: Sequence[Term]) -> list[float]:
    """The numbers that functions are given, near which they may switch."""
    calls = [node for node in nodes if node.op == "call"]
    marks = {abs(float(n.value)) for n in postorder(calls) if n.is_number}
    marks |= {abs(x) for n in calls if isinstance(n.value, Table) for x in n.value.xs}
    return sorted(mark for mark in marks if 0 < mark < float("inf")) or [1.0]


def _sampler(seed: int, marks: list[float] | None) -> Callable[[Var], float]:
    """A mildly warped pair of cells, with values near 1 or, given `marks`, of any size."""

    @cache
    def size(name: str, side: int) -> float:
        draw = random.Random(f"{seed} {name} {side if seed % 2 else ''}")
        if marks is None:
            return 1
        return (
            draw.choice(marks) if draw.random() < 0.5 else 10 ** draw.uniform(-_DECADES, _DECADES)
        )

    @cache
    def sample(var: Var) -> float:
        draw = random.Random(f"{seed} {var}")
        if var.role == Role.GEOMETRY:
            # The neighbour is turned half round, so that the shared face is its viewed one too.
            is_along = var.name == "B" and var.at[0] == var.at[1]
            return draw.uniform(-0.1, 0.1) + is_along * (-1) ** var.side
        name, _, axes = var.name.partition("#")[0].partition(".")
        value = size(var.name if "#" in var.name else name, var.side) * 2 ** draw.uniform(-0.5, 0.5)
        if len(set(axes)) == 2:
            return value * draw.uniform(-0.1, 0.1)
        return value * draw.choice((-1, 1)) if len(axes) == 1 else value

    return sample
