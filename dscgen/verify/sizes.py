"""Sizes for a scheme's values and step at which all terms of its equations are comparable.

The logarithm of a product's size is linear in the logarithms of those values. Asking that the
terms of every sum be equal then is a small least-squares problem.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cache

import numpy as np
import sympy
from sympy import Basic

from dscgen.derivation.model.fluxes import flux_fields
from dscgen.ir.variables import HISTORIES, Role, Var
from dscgen.mesh.base import Mesh
from dscgen.spec.declarations import AXISYMMETRIC, Quantity
from dscgen.spec.definition import Definition
from dscgen.spec.equations import Equation
from dscgen.spec.operators import (
    Across,
    AtPoint,
    Delayed,
    LargestEigenvalue,
    LawIntegral,
    MeanProduct,
    RunningSum,
)
from dscgen.spec.schemes import Scheme, definition_of
from dscgen.support.arrays import Floats
from dscgen.verify.record import field_of

Key = tuple[str, str]
"""What a value belongs to (a role, or a boundary kind after "wall "), and its name."""

STEP: Key = (Role.STEP, "")
TOTAL = "total"

_LIKE_THE_ARGUMENT = (
    Across,
    AtPoint,
    Delayed,
    RunningSum,
    sympy.Abs,
    sympy.re,
    sympy.im,
    sympy.conjugate,
)
_LIKE_A_SUM = (sympy.Add, sympy.Max, sympy.Min, sympy.Rel, LargestEigenvalue)
_FIRM, _LOOSE = 1e3, 1e-3  # the weights of a declared size, and of 1 where nothing else decides


def balanced_sizes(scheme: Scheme, mesh: Mesh) -> dict[Key, float]:
    """Return a size for the step and for each parameter, argument, initial value and total."""
    definition = definition_of(scheme, mesh.dimension)
    declared = {field_of(v) for v, x in definition.start.items() if v.role == Role.PORT and x == 0}
    fluxes = (declared & definition.wall_outputs.keys()) | flux_fields(scheme, mesh.dimension)
    balance = _Balance(definition, mesh, fluxes)
    balance.equate([*definition.node, *definition.port])
    for kind, boundary in {**definition.boundaries, **definition.interfaces}.items():
        balance.equate(boundary.equations, kind)
    for var, value in definition.start.items():
        if value != 0 and not balance.is_flux(var):
            balance.add([balance.of_variable(var, ""), balance.size(value, "")])
    if definition.time_step:
        balance.add([balance.unknown(STEP), balance.size(definition.time_step.expression, "")])
    return balance.solved()


def _declared_size(quantity: Quantity | None) -> float | None:
    values = (
        (quantity.default, quantity.at_most, quantity.above, quantity.at_least) if quantity else ()
    )
    return next((size for x in values if (size := float(np.max(np.abs(x or 0))))), None)


class _Balance:
    """Gathers the conditions on sizes.

    A size is a vector: the logarithm of a number, then the powers of the unknown sizes.
    """

    def __init__(self, definition: Definition, mesh: Mesh, fluxes: Collection[str]) -> None:
        self._symbols, self._fluxes = definition.symbols, fluxes
        self._quantities: dict[Key, Quantity | None] = {
            STEP: None,
            **{(Role.PARAMETER, name): q for name, q in definition.parameters.items()},
            **{(Role.INITIAL, field_of(var)): None for var in definition.node_unknowns},
            **{(TOTAL, field_of(var)): None for var in definition.node_unknowns},
            **{(Role.PORT, name): None for name in sorted(fluxes)},
        }
        for kind, boundary in {**definition.boundaries, **definition.interfaces}.items():
            self._quantities |= {(f"wall {kind}", n): q for n, q in boundary.arguments.items()}
        self._basis = np.eye(1 + len(self._quantities))
        length = float(np.median(mesh.volumes())) ** (1 / mesh.dimension)
        entry = length / math.sqrt(mesh.dimension)
        reach = float(abs(mesh.centres()).mean()) + length
        self._geometry = {"centre": reach, "B": entry, "twist": entry / 10}
        self._rows: list[Floats] = []
        self.size = cache(self._size)

    def unknown(self, key: Key) -> Floats:
        return self._basis[1 + list(self._quantities).index(key)]

    def is_flux(self, var: Var) -> bool:
        """Such a port has a size of its own, in other units than its field."""
        return var.role == Role.PORT and field_of(var) in self._fluxes

    def equate(self, equations: Iterable[Equation], kind: str = "") -> None:
        for equation in (scalar for written in equations for scalar in written.scalars()):
            self._sum([equation.lhs, equation.rhs], kind)

    def add(self, sizes: Iterable[Floats]) -> Floats:
        """The size of a sum. Terms that scale alike add like noise; the others are to be equal."""
        groups = defaultdict(list)
        for size in sizes:
            groups[tuple(size[1:].round(9))].append(2 * size[0])
        terms = np.array([[np.logaddexp.reduce(x) / 2, *powers] for powers, x in groups.items()])
        mean = terms.mean(axis=0)
        if len(terms) > 1:
            self._rows.extend(terms - mean)
        return mean + self._number(math.sqrt(len(terms)))

    def solved(self) -> dict[Key, float]:
        rows = list(self._rows)
        for key, quantity in self._quantities.items():
            declared = _declared_size(quantity)
            weight = _FIRM if declared else _LOOSE
            rows.append(weight * (self.unknown(key) - self._number(declared or 1)))
        system = np.array(rows)
        logarithms = np.linalg.lstsq(system[:, 1:], -system[:, 0])[0]
        sizes = (float(f"{size:.2g}") for size in np.exp(logarithms))
        return dict(zip(self._quantities, sizes, strict=True))

    def of_variable(self, var: Var, kind: str) -> Floats:
        if var.role == Role.GEOMETRY:
            return self._number(self._geometry[var.name])
        if var.role in (Role.STEP, Role.TIME):
            return self.unknown(STEP) + self._number(1 if var.role == Role.STEP else 4)
        owner = f"wall {kind}" if var.role == Role.ARGUMENT else var.role
        is_total = var.role in HISTORIES and not self.is_flux(var)
        return self.unknown((TOTAL if is_total else owner, field_of(var)))

    def _number(self, value: float) -> Floats:
        return math.log(value) * self._basis[0]

    def _sum(self, terms: Iterable[Basic], kind: str) -> Floats:
        sizes = [self.size(term, kind) for term in terms if term != 0]
        return self.add(sizes) if sizes else self._number(1)

    def _size(self, node: Basic, kind: str) -> Floats:
        if node in self._symbols.variables:
            return self.of_variable(self._symbols.variables[node], kind)
        if node in self._symbols.variants and self._symbols.variants[node][0] != AXISYMMETRIC:
            return self.size(self._symbols.variants[node][1], kind)
        if node in self._symbols.named:
            return self.size(self._symbols.named[node], kind)
        if not node.free_symbols:
            return self._number(abs(complex(node)) or 1 if node.is_number else 1)
        if isinstance(node, _LIKE_THE_ARGUMENT):
            return self.size(node.args[0], kind)
        if isinstance(node, LawIntegral):
            return self.size(node.args[0], kind) + self._sum(node.args[2:], kind)
        if isinstance(node, sympy.Mul | MeanProduct):
            return np.sum([self.size(factor, kind) for factor in node.args], axis=0)
        if node.is_Pow and node.exp.is_Number:
            return float(node.exp) * self.size(node.base, kind)
        if isinstance(node, _LIKE_A_SUM):
            return self._sum(node.args, kind)
        if isinstance(node, sympy.Piecewise):
            for _, condition in node.args:
                self.size(condition, kind)
            return self._sum([value for value, _ in node.args], kind)
        for argument in node.args:  # other functions do what is worth seeing near 1
            size = self.size(argument, kind)
            if isinstance(node, sympy.Expr) and size[1:].any():
                self._rows.append(size + self._number(2))
        return self._number(1)
