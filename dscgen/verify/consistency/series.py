"""Truncated power series in the cell size `h`, the place and the time.

With `tau` proportional to `h^r`, time counts as `r` powers and all else as one. A move by a cell or
a step then keeps each term's weight, so a truncation by weight loses nothing that is kept.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from dscgen.support.arrays import Array, Integers
from dscgen.verify.consistency.coefficients import Numbers, Undecided

_EXACT = 10**6  # the order of an exact zero


class Monomials:
    """The exponents of `h`, the coordinates and `t` up to a weight, with tables for arithmetic."""

    def __init__(self, dimension: int, time_weight: int, degree: int) -> None:
        self.weights = np.array([1] * (1 + dimension) + [time_weight])
        every = np.array(list(product(*(range(degree // w + 1) for w in self.weights))))
        every = every[every @ self.weights <= degree]
        self.exponents = every[np.argsort(every @ self.weights, kind="stable")]
        self.weight = self.exponents @ self.weights
        self.counts = self.weight.searchsorted(np.arange(degree + 1), "right")
        self.without_h = np.flatnonzero(self.exponents[:, 0] == 0)
        self._degree, self._digits = degree, (2 * degree + 2) ** np.arange(len(self.weights))
        self._codes = self.exponents @ self._digits
        self._sorting = self._codes.argsort()
        pairs = np.array(np.nonzero(self.weight[:, None] + self.weight <= degree))
        products = self._position(self._codes[pairs].sum(axis=0))
        self.pairs = pairs[:, products.argsort(kind="stable")]
        self.starts = np.sort(products).searchsorted(np.arange(len(self.weight)))
        self.moved = cache(self._moved)

    def _position(self, codes: Integers) -> Integers:
        return self._sorting[self._codes[self._sorting].searchsorted(codes)]

    def _moved(self, h: int, axis: int = 0, power: int = 0) -> tuple[Integers, Integers]:
        """From where to where coefficients go, as the powers of `h` and of one axis change."""
        change = np.zeros(len(self.weights), int)
        change[0], change[1 + axis] = h, power
        moved = self.exponents + change
        sources = np.flatnonzero((moved >= 0).all(axis=1) & (moved @ self.weights <= self._degree))
        return sources, self._position(moved[sources] @ self._digits)


_monomials = cache(Monomials)


class Ring:
    """The series of one dimension, weight of time and degree. Axis `dimension` is the time."""

    def __init__(self, field: Numbers, dimension: int, time_weight: int, degree: int) -> None:
        self.field, self.dimension = field, dimension
        self.time_weight, self.degree = time_weight, degree
        self.monomials = _monomials(dimension, time_weight, degree)
        self.zero = Series(self, self.zeros(), _EXACT, -1)
        self.one = self.constant(field.of(1))

    def zeros(self) -> Array:
        return self.field.zeros(len(self.monomials.weight))

    def constant(self, value: Any, order: Any = 0) -> Series:
        """Return `value * h^order`."""
        values = self.zeros()
        values[0] = value
        return Series(self, values, order, self.degree) if value else self.zero

    def function(self, coefficient: Callable[[tuple[int, ...]], Any]) -> Series:
        """Return a function of place and time, given its coefficient for each list of powers."""
        values = self.zeros()
        for at in self.monomials.without_h:
            values[at] = coefficient(tuple(self.monomials.exponents[at, 1:].tolist()))
        return self.series(values, 0, self.degree) if values.astype(bool).any() else self.zero

    def coordinate(self, axis: int) -> Series:
        return self.function(lambda powers: self.field.of(int(sum(powers) == powers[axis] == 1)))

    def series(self, values: Array, order: Any, known: int) -> Series:
        """Return the series with all powers of `h` that divide it taken out."""
        if known < 0:
            return Series(self, self.zeros(), order + known + 1, -1)
        live = np.flatnonzero(values[: self.monomials.counts[known]])
        if not len(live):
            return Series(self, self.zeros(), order + known + 1, -1)
        if power := int(live[0] and self.monomials.exponents[live, 0].min()):
            values = self.moved(values, -power)
        return Series(self, values, order + power, known - power)

    def moved(self, values: Array, h: int, axis: int = 0, power: int = 0) -> Array:
        sources, targets = self.monomials.moved(h, axis, power)
        result = self.zeros()
        result[targets] = values[sources]
        return result

    def differentiated(self, values: Array, axis: int, h: int = 0) -> Array:
        sources, targets = self.monomials.moved(h, axis, -1)
        result = self.zeros()
        result[targets] = values[sources] * self._powers(sources, axis)
        return result

    def integrated(self, values: Array) -> Array:
        sources, targets = self.monomials.moved(0, self.dimension, 1)
        result = self.zeros()
        result[targets] = values[sources] / self._powers(targets, self.dimension)
        return result

    def weight(self, axis: int) -> int:
        return self.time_weight if axis == self.dimension else 1

    def _powers(self, positions: Integers, axis: int) -> Array:
        return self.monomials.exponents[positions, 1 + axis]


@dataclass(frozen=True, eq=False)
class Series:
    """`h^order` times a polynomial, which `h` does not divide, and is right to the weight `known`.

    With `known = -1` it is zero as far as can be told, which is below the weight `order`.
    """

    ring: Ring
    values: Array
    order: Any
    known: int

    def __bool__(self) -> bool:
        return self.known >= 0

    @property
    def lead(self) -> Any:
        """The coefficient of `h^order` at the origin."""
        return self.values[0]

    @property
    def live(self) -> Integers:
        """The positions of the coefficients that are known and not zero."""
        return np.flatnonzero(self.values[: self.ring.monomials.counts[self.known] if self else 0])

    @property
    def is_constant(self) -> bool:
        return not self.live.any()

    def at_origin(self) -> dict[Any, Any]:
        """Return the coefficients of the powers of `h` at the origin, where they are not zero."""
        exponents = self.ring.monomials.exponents
        live = (at for at in self.live if not exponents[at, 1:].any())
        return {self.order + int(exponents[at, 0]): self.values[at] for at in live}

    def aligned(self, other: Series) -> tuple[Array, Array, Any, int]:
        """Return both polynomials with a common order, that order, and how far both are known."""
        order = min(self.order, other.order)
        known = math.floor(min(self.order + self.known, other.order + other.known) - order)
        return self._with_order(order), other._with_order(order), order, known

    def _with_order(self, order: Any) -> Array:
        if not self or self.order == order:
            return self.values
        if (self.order - order) % 1:
            raise Undecided("its equations add whole and fractional powers of the cell's size")
        return self.ring.moved(self.values, int(self.order - order))

    def __add__(self, other: Series) -> Series:
        a, b, order, known = self.aligned(other)
        return self.ring.series(self.ring.field.add(a, b), order, known)

    def __neg__(self) -> Series:
        return Series(self.ring, -self.values, self.order, self.known) if self else self

    def __sub__(self, other: Series) -> Series:
        return self + -other

    def __mul__(self, other: Series) -> Series:
        ring, order = self.ring, self.order + other.order
        if not (self and other):
            return Series(ring, ring.zero.values, order, -1)
        if other.is_constant:
            values = self.values * other.lead
        elif self.is_constant:
            values = other.values * self.lead
        else:
            tables = ring.monomials.pairs, ring.monomials.starts
            values = ring.field.convolve(self.values, other.values, *tables)
        return ring.series(values, order, min(self.known, other.known))

    def scaled(self, factor: Any, power: Any = 0) -> Series:
        """Return the product with `factor * h^power`."""
        if not factor:
            return self.ring.zero
        return Series(self.ring, self.values * factor, self.order + power, self.known)

    def derivative(self, axis: int) -> Series:
        ring = self.ring
        values = ring.differentiated(self.values, axis)
        return ring.series(values, self.order, self.known - ring.weight(axis))

    def integral(self) -> Series:
        """Return the integral over time from 0."""
        ring = self.ring
        known = min(self.known + ring.time_weight, ring.degree)
        return ring.series(ring.integrated(self.values), self.order, known)

    def shifted(self, axis: int, distance: Any) -> Series:
        """Return the series further along an axis, by `distance` times `h` to the axis's weight."""
        ring = self.ring
        if not self or not distance:
            return self
        total = term = self.values
        for n in range(1, self.known // ring.weight(axis) + 1):
            term = ring.differentiated(term, axis, ring.weight(axis)) * (distance / n)
            total = ring.field.add(total, term)
        return Series(ring, total, self.order, self.known)

    def polynomial(self, coefficients: Sequence[Any]) -> Series:
        """Return the power series with these coefficients of this one, which vanishes at 0."""
        result = self.ring.zero
        for coefficient in reversed(coefficients):
            result = result * self + self.ring.constant(coefficient)
        return result

    def power(self, exponent: Any, leading: Any) -> Series:
        """Return a power, given that of the leading coefficient."""
        ring, field = self.ring, self.ring.field
        if not self.lead:
            raise Undecided("its equations divide by a value that vanishes in smooth fields")
        if self.order and not isinstance(exponent, Fraction | int):
            raise Undecided("its equations raise the cell's size to a power that a case gives")
        change = self.scaled(1 / self.lead, -self.order) - ring.one
        order = self.order and self.order * exponent
        factor = field.of(exponent) if isinstance(exponent, Fraction | int) else exponent
        binomials = [field.of(1)]
        for n in range(self.known if change else 1):
            binomials.append(binomials[-1] * (factor - n) / (n + 1))
        result = change.polynomial(binomials) + Series(ring, ring.zero.values, self.known + 1, -1)
        return result.scaled(leading, order if order % 1 else int(order))

    def inverse(self) -> Series:
        return self.power(-1, self.lead and 1 / self.lead)
