"""The smooth solutions of a scheme's equations, as power series.

As h goes to 0, the equations fix most unknowns, such as the ports, by the others at the same place
and time. These *fast* unknowns are eliminated. The equations left over are the modified equations
of the *slow* ones. All is solved by the chord method with the limit of the Jacobian, which gains a
power of `h` or of a coordinate with each sweep.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from dscgen.ir.graph import varies
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var
from dscgen.support.arrays import Array
from dscgen.verify.consistency.coefficients import Formulas, Numbers, Undecided, flushed
from dscgen.verify.consistency.expansion import Expansion
from dscgen.verify.consistency.lattice import Lattice, unknown_of
from dscgen.verify.consistency.series import Series

# Nonlinear limits take Newton's method. It cannot converge in formulas, where only a branch that
# the first guess missed is worth a new Jacobian.
_JACOBIANS, _JACOBIANS_OF_FORMULAS = 30, 3
_HIGHEST_TIME_DERIVATIVE = 4
_NOISE = 1e-12  # of the slow unknowns

Entry = tuple[int, int, int, Series]
"""Of the Jacobian: the equation, the unknown, its delay and the derivative."""


class NoLimit(Exception):
    """With this ratio of the step to the cells, the rates of change grow without bound."""


class SmoothSolution:
    """The unknowns of a lattice as series, with all fast ones eliminated.

    Args:
        lattice: The equations.
        expansion: Evaluates them on given cells and materials.
        ratio: `tau` over its power of `h`.
        given: The values of the node totals that cases see.
        free: Makes an arbitrary smooth function for any other unknown.
        scalable: The variables that may turn out to hold a power of `h`, as a flux does.
    """

    def __init__(
        self,
        lattice: Lattice,
        expansion: Expansion,
        ratio: Any,
        given: Mapping[Var, Series],
        free: Callable[[Var], Series],
        scalable: Collection[Var],
    ) -> None:
        self._lattice, self._expansion, self._ratio = lattice, expansion, ratio
        self._ring = ring = expansion.ring
        self._values = dict.fromkeys(lattice.unknowns, ring.zero) | dict(given)
        for port in lattice.ports:
            if port.role == Role.PORT and (node := Var(Role.NODE, port.name)) in given:
                outward = ring.field.of(Fraction(port.at[0] % 2) - Fraction(1, 2))
                self._values[port] = self.value(node._replace(delay=1)).shifted(
                    port.at[0] // 2, outward
                )
        self._least = {var: value.order for var, value in given.items()}
        # What is last stays slow if there is a choice: the argument of a law that has no simple
        # inverse, then the fields, then variables declared early.
        bent = {var for (_, var), slope in lattice.jacobian.items() if varies(slope)}
        ranked = sorted(given, key=lambda var: (var not in bent, var.role != Role.NODE))
        others = (var for var in lattice.unknowns if var not in given)
        self._columns = [*sorted(others, key=lambda var: var.role == Role.VARIABLE), *ranked[::-1]]
        self._linearise()
        self.slow = self._slow
        for var, order in self._orders.items():
            if var not in self.slow and self._values[var].order < order:
                self._values[var] = ring.zero
            elif var in self.slow and (
                var not in given or (var in scalable and order > given[var].order)
            ):
                self._values[var] = free(var).scaled(ring.field.of(1), order)

    def __call__(self, terms: Sequence[Term]) -> list[Series]:
        """Evaluate terms in the unknowns."""
        return self._expansion(terms, cache(self.value))

    def modified_equations(self) -> list[Series]:
        """Solve for the fast unknowns, and return the residuals of the other equations."""
        ring, progress = self._ring, -math.inf
        tries = _JACOBIANS_OF_FORMULAS if isinstance(ring.field, Formulas) else _JACOBIANS
        tries = _JACOBIANS_OF_FORMULAS if self._lattice.is_linear else tries
        while True:
            residuals = self._scaled_residuals()
            errors = [residuals[row] for row in self._pivot_rows]
            before, progress = progress, min(map(_progress, errors), default=math.inf)
            if progress <= before and self._are_noise(errors):
                progress = math.inf
            if progress <= before:
                if not (tries := tries - 1):
                    raise Undecided("its ports could not be expressed by its node values")
                self._linearise_again()
                progress = -math.inf
                continue
            self._correct(self._fast, self._inverse, errors)
            if progress == math.inf:
                return [residuals[row] for row in self._left_over]

    def evolve(self) -> None:
        """Give the slow unknowns the dependence on time that solves the modified equations.

        Raises:
            NoLimit: If that dependence is not smooth as h goes to 0.
        """
        ring = self._ring
        residuals = self.modified_equations()
        if not self._lattice.is_linear:
            self._linearise_again()
            residuals = self.modified_equations()
        degrees, inverse = self._time_operator()
        orders = [self._values[var].order for var in self.slow]
        for _ in range(3 * ring.degree + 3):  # each sweep gains a power of h, a coordinate or t
            integrals = []
            for residual, degree in zip(residuals, degrees, strict=True):
                for _ in range(degree):
                    residual = residual.integral().scaled(1 / self._ratio, -ring.time_weight)
                integrals.append(residual)
            self._correct(self._columns, inverse, integrals)
            now = [self._values[var] for var in self.slow]
            if any(value and value.order < least for value, least in zip(now, orders, strict=True)):
                raise NoLimit
            residuals = self.modified_equations()
            if not any(integrals):
                return
        raise Undecided("its smooth solutions have no power series in time")

    def value(self, var: Var) -> Series:
        """Return an unknown at the step and in the cell that a variable names."""
        ring, value = self._ring, self._values.get(unknown_of(var))
        if value is None:
            raise Undecided(f"it reads {var.name}, which its equations do not hold")
        value = value.shifted(ring.dimension, -var.delay * self._ratio)
        return value.shifted(var.side - 1, ring.field.of(1)) if var.side else value

    def _are_noise(self, errors: Sequence[Series]) -> bool:
        """Round-off that is added after a sum has cancelled outlasts every correction."""
        if isinstance(self._ring.field, Formulas):
            return False
        size = max(abs(self._values[var].lead) for var in self.slow)
        return all((abs(error.values[error.live]) <= _NOISE * size).all() for error in errors)

    def _scaled_residuals(self) -> list[Series]:
        one, residuals = self._ring.field.of(1), self(self._lattice.equations)
        return [x.scaled(one, -order) for x, order in zip(residuals, self._row_orders, strict=True)]

    def _correct(self, unknowns: Sequence[Var], inverse: Array, errors: Sequence[Series]) -> None:
        for var, row in zip(unknowns, inverse, strict=True):
            pairs = zip(errors, row, strict=True)
            parts = (error.scaled(factor, self._orders[var]) for error, factor in pairs if factor)
            self._values[var] -= sum(parts, self._ring.zero)

    def _linearise_again(self) -> None:
        self._linearise()
        if self._slow != self.slow:
            raise Undecided("which unknowns its equations fix depends on their values")

    def _linearise(self) -> None:
        """Find the limit of the Jacobian, with rows and columns scaled by powers of h."""
        lattice, field = self._lattice, self._ring.field
        size, column_of = len(self._columns), {var: j for j, var in enumerate(self._columns)}
        if len(lattice.equations) != size:
            raise Undecided("it has fewer equations than unknowns with its parameters at rest")
        slopes = zip(lattice.jacobian, self(list(lattice.jacobian.values())), strict=True)
        entries = [(i, column_of[unknown_of(var)], var.delay, x) for (i, var), x in slopes if x]
        powers = np.full((size, size), np.inf)
        for i, j, _, slope in entries:
            powers[i, j] = min(powers[i, j], slope.order)
        orders = self._balanced(powers, entries)
        self._orders = dict(zip(self._columns, map(_exact, orders), strict=True))
        self._row_orders = [_exact(order) for order in (powers + orders).min(axis=1)]

        self._by_delay: dict[int, Array] = defaultdict(lambda: field.zeros(size, size))
        for i, j, delay, slope in entries:
            if slope.order + self._orders[self._columns[j]] == self._row_orders[i]:
                entry = self._by_delay[delay][i, j : j + 1]
                entry[:] = field.add(entry, np.array([slope.lead]))
        limit = field.zeros(size, size)
        for matrix in self._by_delay.values():
            limit = field.add(limit, matrix)
        # The equations that hold a change of a node total are the ones to be left over.
        changes = np.zeros(size, bool)
        for i, j, delay, _ in entries:
            is_total = self._columns[j] in self._least or self._columns[j].role == Role.VARIABLE
            changes[i] |= delay == 0 and is_total and not limit[i, j]
        self._pivot_rows, fast, self._inverse = _inverted(field, limit, changes)
        self._fast = [self._columns[j] for j in fast]
        self._slow = [var for var in reversed(self._columns) if var not in self._fast]
        self._left_over = [row for row in range(size) if row not in self._pivot_rows]

    def _balanced(self, powers: Array, entries: list[Entry]) -> Array:
        """The least power of h for each unknown with which no equation has a term too large.

        These are the dual variables of the assignment of unknowns to equations.
        """
        try:
            rows, columns = linear_sum_assignment(powers)
        except ValueError:
            raise Undecided("its equations are singular in smooth fields") from None

        def raised(orders: Array) -> Array:
            for _ in columns:
                largest = orders[columns] + powers[rows, columns]
                orders = np.fmax(orders, np.fmax.reduce(largest[:, None] - powers))
            return orders

        orders = raised(np.array([float(self._least.get(var, -np.inf)) for var in self._columns]))
        # What no case sees, or nothing reads, is as large as what drives it, integrated over time.
        inner = {
            (i, j): powers[i, j] + self._ring.time_weight * self._differences(entries, i, j)
            for i, j in zip(rows, columns, strict=True)
            for var in [self._columns[j]]
            if (var.role == Role.VARIABLE and var not in self._least) or orders[j] == -np.inf
        }
        driven = orders.copy()
        driven[[j for _, j in inner]] = np.inf
        for _, ((i, j), own) in product(inner, inner.items()):
            driven[j] = np.fmin.reduce(np.delete(powers[i] + driven, j), initial=np.inf) - own
        orders = raised(np.fmax(orders, np.where(driven < np.inf, driven, 0)))
        if not np.isfinite(orders).all():
            raise Undecided("some of its unknowns do not depend on any field")
        return orders

    def _differences(self, entries: list[Entry], row: int, column: int) -> int:
        """How often the largest terms of an unknown in an equation are differenced in time."""
        field, own = self._ring.field, [e for e in entries if (e[0], e[1]) == (row, column)]
        least = min(slope.order for *_, slope in own)
        for n in range(len(own)):
            moments = (np.array([x.lead * delay**n]) for *_, delay, x in own if x.order == least)
            if reduce(field.add, moments)[0]:
                return n
        return 0

    def _time_operator(self) -> tuple[list[int], Array]:
        """The lowest power of `tau d/dt` in each modified equation, and how all unknowns answer."""
        fast, slow = ([self._columns.index(v) for v in part] for part in (self._fast, self.slow))
        field, size = self._ring.field, len(self._columns)
        delays, matrices = np.array(list(self._by_delay)), np.array(list(self._by_delay.values()))
        taylor, vectors = list[Array](), list[Array]()
        degrees, factors = [0] * len(slow), field.zeros(len(slow), len(slow))
        for n in range(_HIGHEST_TIME_DERIVATIVE + 1):
            weights = (-delays[None]) ** n / math.factorial(n)
            taylor.append(_product(weights, matrices.reshape(len(delays), -1)).reshape(size, size))
            vectors.append(field.zeros(size, len(slow)))
            vectors[n][slow] = np.eye(len(slow)) * (n == 0)
            row = np.hstack(taylor[::-1])
            errors = _product(row[self._pivot_rows], np.vstack(vectors))
            vectors[n][fast] = -_product(self._inverse, errors)
            for i, found in enumerate(_product(row[self._left_over], np.vstack(vectors))):
                if n and not degrees[i] and found.any():
                    degrees[i], factors[i] = n, found
        if not all(degrees):
            raise NoLimit
        rows, _, inverse = _inverted(field, factors, np.zeros(len(slow), bool))
        if len(rows) < len(slow):
            raise Undecided("its limit cannot be solved for the highest time derivatives")
        return degrees, _product(vectors[0], inverse[:, np.argsort(rows)])


def _exact(order: float) -> Any:
    fraction = Fraction(order).limit_denominator(1000)
    return int(fraction) if fraction.denominator == 1 else fraction


def _product(a: Array, b: Array) -> Array:
    return flushed(a @ b, abs(a) @ abs(b))


def _progress(error: Series) -> float:
    """A measure that each sweep raises: the least weight of a term plus its power of h."""
    monomials, live = error.ring.monomials, error.live
    if not error:
        return math.inf
    return float(2 * error.order + (monomials.weight[live] + monomials.exponents[live, 0]).min())


def _inverted(field: Numbers, matrix: Array, avoided: Array) -> tuple[list[int], list[int], Array]:
    """The rows and columns of a largest regular part, early columns first, and its inverse."""
    size = len(matrix)
    table = np.hstack([matrix, field.zeros(size, size)])
    table[range(size), range(size, 2 * size)] = field.of(1)
    scales = [max(map(field.magnitude, row)) for row in matrix]
    rows, columns = list[int](), list[int]()
    for column in range(size):
        live = np.flatnonzero(table[:, column]).tolist()
        merits = {
            row: (not avoided[row], field.magnitude(table[row, column]) / scales[row])
            for row in live
            if row not in rows
        }
        if merits:
            pivot = max(merits, key=merits.__getitem__)
            table[pivot] = table[pivot] * (1 / table[pivot, column])
            for row in set(live) - {pivot}:
                table[row] = field.add(table[row], table[pivot] * -table[row, column])
            rows.append(pivot)
            columns.append(column)
    return rows, columns, table[np.ix_(rows, [size + row for row in rows])]
