"""Manufactured solutions: how well a scheme's smooth solutions satisfy differential equations.

Fields, materials and the map of the mesh are random power series about one point. The scheme's
equations then fix the dependence on time, as a power series in `h` too. What is left of the
differential equations by that solution is the error, whose lowest power of `h` is the order.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import variables
from dscgen.ir.variables import HISTORIES, Role, Var
from dscgen.spec.pde import TIME_AXIS
from dscgen.verify.consistency.coefficients import CANCELLED, Numbers, Undecided
from dscgen.verify.consistency.expansion import Expansion
from dscgen.verify.consistency.series import Ring, Series
from dscgen.verify.consistency.setting import Setting
from dscgen.verify.consistency.shapes import CUBES, SHAPES, Shape, random_map
from dscgen.verify.consistency.subject import Claim, Subject
from dscgen.verify.record import field_of
from dscgen.verify.samples import value_range

HIGHEST_ORDER = 4
_HIGHEST_DEGREE = 8  # products of series then take a millisecond in 3-D
_STATED_DIGITS = 1e-4  # a statement may round a physical constant, as in 8.854e-12
_VARIATION = 0.3  # of a field or material over a unit of length, relative to its value
_DRAWS = 20  # of values, in search of some that meet the spec's requirements


class Error(NamedTuple):
    """What a solution leaves of the equations, and where.

    Attributes:
        order: The lowest power of `h`. Zero or less means that they do not hold.
        equation: The text of an equation that has this order.
        terms: At the origin, each equation's coefficient of each power of `h`.
        known: The highest power that could be seen.
    """

    order: Any
    equation: str
    terms: list[dict[Any, Any]]
    known: Any


@dataclass(frozen=True)
class Experiment:
    """One choice of cells, values and path to the limit.

    Attributes:
        time_weight: The power of `h` to which `tau` is proportional.
        varying: The parameters that vary from cell to cell.
        is_isotropic: Whether tensors are multiples of the identity.
        is_signed: Whether fields and unbounded parameters may be negative.
        spread: By how many decades a field may be larger or smaller than usual.
        step: A factor on the usual ratio of `tau` to that power of `h`.
    """

    subject: Subject
    shape: Shape = CUBES
    time_weight: int = 1
    varying: Collection[str] = ()
    is_isotropic: bool = False
    is_signed: bool = False
    spread: float = 0
    step: float = 1
    seed: int = 0

    def allowed(self) -> "Experiment":
        """Return it with values that the spec allows, on the most general cells that it does."""
        draws = (replace(self, shape=CUBES, seed=self.seed + 1000 * k) for k in range(_DRAWS))
        plain = next((draw for draw in draws if all(draw._requirements())), self)
        needed = replace(plain, shape=CUBES)._requirements()
        for shape in SHAPES:
            tried = replace(plain, shape=shape)
            is_met = all(
                now or not ever for now, ever in zip(tried._requirements(), needed, strict=True)
            )
            if is_met and tried.setting(1).step.is_constant:
                return tried
        raise Undecided("the step that it fixes differs from cell to cell")

    def error(self, claim: Claim, wanted: int = 0) -> Error:
        """Return the error, computed far enough to see its order and at least the power `wanted`.

        Raises:
            NoLimit: If the scheme has no smooth solutions on this path.
            Undecided: If they cannot be found.
        """
        degree = self.time_weight + max(2, wanted)
        while True:
            error = self._error(claim, degree)
            goal = max(wanted, 0 if error.order <= error.known else HIGHEST_ORDER)
            if error.known >= goal:
                return error
            if degree >= _HIGHEST_DEGREE:
                if error.known < 0:
                    raise Undecided("its derivatives are of too high an order")
                return error
            degree = min(degree + max(1, int(min(goal, 2) - error.known)), _HIGHEST_DEGREE)

    def branches(self) -> set[tuple[int, bool]]:
        """Return the number and the sign of each switch, where level fields decide on it."""
        switches, setting = self.subject.lattice.switches, self.setting(1)

        def value(var: Var) -> Any:
            if var.role in HISTORIES:
                return self._level(Var(Role.INITIAL, var.name))
            return sum(setting.input(var._replace(side=0)).at_origin().values())

        found = np.real(evaluate(switches, {var: value(var) for var in variables(switches)}))
        return {(k, bool(x > 0)) for k, x in enumerate(found) if abs(x) > 0}

    def setting(self, degree: int) -> Setting:
        subject = self.subject
        ring = Ring(
            Numbers(subject.lattice.is_complex), subject.dimension, self.time_weight, degree
        )
        coordinates = random_map(self.shape, subject.dimension, self._random("map"))
        step = subject.size(Var(Role.STEP))
        parameter = cache(lambda var: self._parameter(ring, var))
        return Setting(subject, ring, coordinates, parameter, self.step * step, step)

    def _error(self, claim: Claim, degree: int) -> Error:
        setting = self.setting(degree)
        ring = setting.ring
        solution = setting.solution(lambda var: self._field(ring, var))
        solution.evolve()
        to_grid = _inverse_jacobian(setting)

        @cache
        def field(var: Var) -> Series:
            if var not in claim.derivatives:
                return solution.value(var)
            term, axis = claim.derivatives[var]
            (value,) = stated([term], field)
            if axis == TIME_AXIS:
                return value.derivative(ring.dimension)
            return sum((x * value.derivative(m) for m, x in enumerate(to_grid[axis])), ring.zero)

        stated = Expansion(
            ring, lambda v: setting.time if v.role == Role.TIME else setting.input(v)
        )
        residuals = dict(zip(claim.residuals, stated(claim.residuals.values(), field), strict=True))
        if any(x and x.order == 0 for x in residuals.values()):
            ring.field.tolerance = _STATED_DIGITS
            field.cache_clear()
            residuals = dict(zip(residuals, stated(claim.residuals.values(), field), strict=True))
            ring.field.tolerance = CANCELLED
        worst = min(residuals, key=lambda text: (not residuals[text], residuals[text].order))
        known = min(x.order + x.known for x in residuals.values())
        terms = [x.at_origin() for x in residuals.values()]
        return Error(residuals[worst].order if residuals[worst] else known + 1, worst, terms, known)

    def _requirements(self) -> list[bool]:
        """Whether each holds in a cell of unit size."""
        terms, setting = self.subject.lattice.requirements, self.setting(3)

        def value(var: Var) -> Any:
            if var.role in HISTORIES:
                return self.subject.size(var)
            return sum(setting.input(var).at_origin().values())

        return [bool(x) for x in evaluate(terms, {var: value(var) for var in variables(terms)})]

    def _random(self, *name: object) -> np.random.Generator:
        """Values do not depend on the order in which they are asked for, or on the degree."""
        return np.random.default_rng([self.seed, crc32(repr(name).encode())])

    def _function(self, ring: Ring, name: object, value: Any, change: Any, rate: float) -> Series:
        noise = self._random(name).uniform(0.4, 1, 1 << 12) * self._random(name, 1).choice(
            [-1, 1], 1 << 12
        )

        def coefficient(powers: tuple[int, ...]) -> Any:
            drawn = noise[hash(powers) % len(noise)]
            return change * drawn * rate ** powers[-1] if any(powers) else value

        return ring.function(coefficient)

    def _level(self, var: Var) -> float:
        random, size = self._random(var), self.subject.size(var)
        value = size * random.uniform(0.5, 1) * (random.choice([-1, 1]) if self.is_signed else 1)
        return float(value * 10 ** (self.spread * random.uniform(-1, 1)))

    def _field(self, ring: Ring, var: Var) -> Series:
        value, size = self._level(var), self.subject.size(var)
        rate = 1 / self.subject.size(Var(Role.STEP))
        real = self._function(ring, var, value, _VARIATION * size, rate)
        if not ring.field.is_complex:
            return real
        return real + self._function(ring, (var, 1j), size / 3, _VARIATION * size, rate).scaled(1j)

    def _parameter(self, ring: Ring, var: Var) -> Series:
        quantity, axes = self.subject.components[var.name]
        middle, reach = value_range(quantity, self.subject.size(var))
        name, is_cross = var.name, len(set(axes)) == 2
        if quantity.shape == "tensor":
            if self.is_isotropic and is_cross:
                return ring.zero
            # By Gershgorin's theorem, the eigenvalues stay within reach of the middle.
            name = quantity.name if self.is_isotropic else name
            middle, reach = middle * (not is_cross), reach / 3
        random = self._random(name, "value")
        value = middle + reach * random.uniform(0.2, 1) * random.choice([-1, 1])
        if self.is_signed and (quantity.above, quantity.at_least, quantity.at_most) == (None,) * 3:
            value *= random.choice([-1, 1])
        return self._function(ring, name, value, reach * (field_of(var) in self.varying), 0)


def _inverse_jacobian(setting: Setting) -> list[list[Series]]:
    """`[coordinate, axis]`: the derivatives of the grid's coordinates by those of the nodes."""
    size = setting.ring.dimension
    centre = [setting.input(Var(Role.GEOMETRY, "centre", (k,))) for k in range(size)]
    rows = [[x.derivative(m) for x in centre] for m in range(size)]

    def cofactor(m: int, k: int) -> Series:
        if size == 2:
            return rows[1 - m][1 - k].scaled((-1) ** (m + k))
        a, b, i, j = rows[m - 2], rows[m - 1], k - 2, k - 1
        return a[i] * b[j] - a[j] * b[i]

    scale = sum((rows[0][k] * cofactor(0, k) for k in range(size)), setting.ring.zero).inverse()
    return [[cofactor(m, k) * scale for m in range(size)] for k in range(size)]
