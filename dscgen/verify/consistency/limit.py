"""The differential equations that a scheme tends to, on equal cubes of one material."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any
from zlib import crc32

import numpy as np
import sympy
from sympy import Expr

from dscgen.ir.rational import TooLong
from dscgen.ir.terms import NOW, ONE, TIME_STEP, Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.support.arrays import Array
from dscgen.verify.consistency.coefficients import Formulas, Undecided
from dscgen.verify.consistency.formulas import Simplifier
from dscgen.verify.consistency.jets import STEP, WIDTH, Jets
from dscgen.verify.consistency.series import Ring, Series
from dscgen.verify.consistency.setting import Setting
from dscgen.verify.consistency.subject import Subject
from dscgen.verify.record import field_of

TIME_WEIGHTS = (1, 2, 3, 4)  # of waves and advection, diffusion, dispersion and bending

_POINTS = 48  # at which two formulas must agree to count as equal
_HIGHEST_DEGREE = 6  # shows a fourth derivative, or a second that has lost a cell's volume


@dataclass(frozen=True)
class Limit:
    """What the modified equations begin with.

    Attributes:
        residuals: What each equation sets to zero, in the symbols of `jets`.
        time_weight: The power of `h` to which `tau` was proportional.
        fault: Why there is no sound limit. The residuals then hold `h` and `tau`.
    """

    residuals: list[Expr]
    jets: Jets
    time_weight: int
    fault: str | None = None


def step_weights(subject: Subject) -> tuple[int, ...]:
    """Return the powers of `h` to try for `tau`: its own, if the scheme fixes the step."""
    if subject.lattice.time_step is None:
        return TIME_WEIGHTS
    order = _Derivation(subject, True).setting(1, 1).step.order
    return (order,) if order in TIME_WEIGHTS else ()


def limit_of(subject: Subject, is_isotropic: bool = True) -> Limit:
    """Return the limit along the first path on which it does not depend on the cells' size.

    Raises:
        Undecided: If the modified equations cannot be derived.
    """
    try:
        return _first_limit(subject, is_isotropic)
    except TooLong:
        raise Undecided("its formulas are too long to simplify, or not finite") from None


def _first_limit(subject: Subject, is_isotropic: bool) -> Limit:
    derivation, weights = _Derivation(subject, is_isotropic), step_weights(subject)
    if not weights:
        return Limit(
            [], derivation.jets, 1, "the step that it fixes does not shrink with the cells"
        )
    # Lagging terms may spoil the limit at a fixed tau / h. Powers above 2 mend only a system with
    # a constraint, such as a chemical potential, which they eliminate.
    tried = []
    for weight in weights:
        tried.append(limit := derivation.limit(weight))
        if not limit.fault:
            return limit
        has_rate = {"in time" in limit.jets.kinds(x) for x in limit.residuals}
        if len(tried) >= 2 and len(has_rate) < 2:
            break
    return derivation.with_sizes(tried[0])


class _Derivation:
    def __init__(self, subject: Subject, is_isotropic: bool) -> None:
        self._subject, self._is_isotropic = subject, is_isotropic
        self._points = cache(self._random_values)
        self._field = Formulas(subject.lattice.is_complex, self._points)
        self.jets = Jets(subject)
        self._simplified = Simplifier(self._points, self.jets.symbol)

    def setting(self, weight: int, degree: int) -> Setting:
        size = self._subject.dimension
        ring = Ring(self._field, size, weight, degree)
        coordinates = [
            {
                (0,) * size: leaf(Var(Role.GEOMETRY, "centre", (k,))),
                tuple(int(axis == k) for axis in range(size)): ONE,
            }
            for k in range(size)
        ]

        def parameter(var: Var) -> Series:
            quantity, axes = self._subject.components[var.name]
            if quantity.shape != "tensor" or not self._is_isotropic:
                return ring.constant(leaf(var))
            return ring.constant(leaf(var._replace(name=quantity.name)) * int(axes[0] == axes[1]))

        return Setting(self._subject, ring, coordinates, parameter, TIME_STEP, NOW)

    def limit(self, weight: int) -> Limit:
        for degree in range(weight, _HIGHEST_DEGREE + 1):
            if all(rows := self._rows(weight, degree)):
                break
        else:
            raise Undecided("its modified equations vanish as far as they were expanded")
        residuals = self.jets.reduced([self._simplified(row[min(row)]) for row in rows])
        return Limit(residuals, self.jets, weight, self.jets.fault(residuals))

    def with_sizes(self, limit: Limit) -> Limit:
        """Add to a faulty limit the first terms with the derivatives and sources that it lacks."""
        weight, jets = limit.time_weight, self.jets
        ratio = {STEP: STEP / WIDTH**weight}
        best = [x.xreplace(ratio) for x in limit.residuals]
        try:
            for degree in range(weight + 1, 0 if jets.auxiliary else _HIGHEST_DEGREE + 1):
                rows = [self._first_of_each(row) for row in self._rows(weight, degree) if row]
                best = [jets.normalised(row.xreplace(ratio)) for row in rows]
                if not jets.lack(rows):
                    break
        except (Undecided, TooLong):
            pass
        return Limit(best, jets, weight, limit.fault)

    def _first_of_each(self, row: dict[Any, Term]) -> Expr:
        total, seen = sympy.S.Zero, set[str]()
        for power, term in sorted(row.items()):
            parts = sympy.Add.make_args(sympy.expand_mul(self._simplified(term)))
            new = [part for part in parts if not seen or self.jets.kinds(part) - seen]
            total += sympy.Add(*new) * WIDTH ** (power - min(row))
            seen.update(*map(self.jets.kinds, new))
        return total

    def _rows(self, weight: int, degree: int) -> list[dict[Any, Term]]:
        setting = self.setting(weight, degree)

        def function(var: Var) -> Series:
            name = self.jets.name(var)
            return setting.ring.function(
                lambda powers: (
                    leaf(Var(Role.INITIAL, name, powers))
                    * Fraction(1, math.prod(map(math.factorial, powers)))
                )
            )

        return [row.at_origin() for row in setting.solution(function).modified_equations()]

    def _random_values(self, var: Var) -> Array:
        """Over two decades and of both signs, so as to take every branch."""
        subject, random = self._subject, np.random.default_rng(crc32(repr(var).encode()))
        sizes, signs = 10 ** random.uniform(-1, 1, _POINTS), random.choice([-1, 1], _POINTS)
        step = subject.size(Var(Role.STEP))
        if var.role in (Role.STEP, Role.TIME):
            return step * sizes
        if var.role == Role.PARAMETER:
            quantity = subject.definition.parameters[field_of(var)]
            if var.name in subject.components and len(set(subject.components[var.name][1])) == 2:
                return subject.size(var) * signs * sizes / 250  # keeps a tensor definite
            low = quantity.at_least if quantity.above is None else quantity.above
            if quantity.at_most is not None:
                span = subject.size(var) * 10 if low is None else quantity.at_most - low
                return quantity.at_most - span * sizes / 10
            return subject.size(var) * sizes * (signs if low is None else 1) + (low or 0)
        if var.role != Role.INITIAL:
            return signs * sizes
        if not any(var.at):  # half of the points serve roots and logarithms
            signs[::2] = 1
        phases = np.exp(1j * random.uniform(-1, 1, _POINTS)) if self._field.is_complex else 1
        return subject.size(var) * signs * sizes * phases / step ** var.at[-1]
