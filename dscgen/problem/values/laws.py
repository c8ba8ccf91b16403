"""Splitting values that vary during a run into laws and the constants that those refer to.

Every number and every part that is constant in time becomes a named constant. So a profile in
space is computed once, and a kernel serves all cases whose laws have the same form.
"""

from dataclasses import dataclass, field

import numpy as np

from dscgen.problem.places import Places
from dscgen.problem.values.formula import CONDITIONS, ONE, ZERO, Formula, apply, named, number
from dscgen.problem.values.piecewise import Column, PiecewiseMap
from dscgen.spec.declarations import AXES

_LARGEST_PLAIN_EXPONENT = 8  # up to this, products are quicker than `pow`

# Under these names the coordinates count as varying, and are not hoisted into constants.
_HIDING = {axis: named(f"{axis}@") for axis in AXES}
_SHOWING = {f"{axis}@": named(axis) for axis in AXES}


@dataclass
class Split:
    """Collects components: each becomes a constant, or a law with constants of its own."""

    places: Places
    constants: dict[str, Column] = field(default_factory=dict)
    laws: dict[str, Formula] = field(default_factory=dict)
    _known: dict[tuple[object, ...], Formula] = field(default_factory=dict)

    def add(self, name: str, column: Column, pointwise: bool = False) -> None:
        """Add a component. If it is `pointwise`, a formula in the coordinates stays a law."""
        if pointwise and any(formula.names & set(AXES) for formula in column.formulas):
            hidden = tuple(formula.substituted(_HIDING) for formula in column.formulas)
            self.add(name, Column(hidden, column.cover))
            self.laws[name] = self.laws[name].substituted(_SHOWING)
            return
        if not column.is_complex and not any(formula.varies for formula in column.formulas):
            self.constants[name] = column
            return
        if column.key not in self._known:
            self._known[column.key] = _LawWriter(self, name, column).law()
        self.laws[name] = self._known[column.key]

    @property
    def key(self) -> str:
        """The form of the laws, as text."""
        return "; ".join(f"{name} = {law}" for name, law in self.laws.items())


class _LawWriter:
    def __init__(self, split: Split, name: str, column: Column) -> None:
        self.split, self.name, self.column, self.count = split, name, column, 0

    def law(self) -> Formula:
        formulas = self.column.formulas
        varying = [formula for formula in dict.fromkeys(formulas) if formula.varies]
        if len(set(formulas)) == 1:
            return self._hoisted(formulas[0])
        fixed = tuple(ZERO if formula.varies else formula for formula in formulas)
        terms = [] if all(f.varies for f in formulas) else [self._constant(fixed)]
        guarded = []
        for formula in varying:
            if formula.names <= {"x", "y", "z", "t"}:
                terms.append(self._masked(formula))
            else:  # in another material the fields may be out of this formula's range
                guarded.append(formula)
        law = apply("add", *terms) if terms else self._hoisted(guarded.pop())
        for formula in guarded:
            mask = self._constant(tuple(ONE if other == formula else ZERO for other in formulas))
            law = apply("select", apply(">", mask, number(0.5)), self._hoisted(formula), law)
        return law

    def _masked(self, formula: Formula) -> Formula:
        """The formula on its own pieces and 0 elsewhere, with the mask inside its amplitude."""
        factors = formula.args if formula.op == "mul" else (formula,)
        amplitude = apply("mul", *(factor for factor in factors if not factor.varies))
        masked = tuple(amplitude if other == formula else ZERO for other in self.column.formulas)
        rest = [self._hoisted(factor, formula) for factor in factors if factor.varies]
        return apply("mul", self._constant(masked), *rest)

    def _hoisted(self, part: Formula, whole: Formula | None = None) -> Formula:
        whole = whole or part
        if not part.varies:
            constant = self._constant(self._extended(part, whole))
            return apply(">", constant, number(0.5)) if part.op in CONDITIONS else constant
        args = list(part.args)
        if part.op in ("add", "mul") and (fixed := [arg for arg in args if not arg.varies]):
            args = [apply(part.op, *fixed), *(arg for arg in args if arg.varies)]
        if part.op == "pow" and (exponent := _plain_exponent(args[1])):
            return apply("pow", self._hoisted(args[0], whole), exponent)
        return Formula(part.op, tuple(self._hoisted(arg, whole) for arg in args), part.value)

    def _extended(self, part: Formula, whole: Formula) -> tuple[Formula, ...]:
        """A part of `whole`, continued beyond its pieces by a value that it takes within them."""
        formulas, owners = self.column.formulas, self.column.cover.owners
        if owners is None or len(set(formulas)) == 1:
            return (part,)
        places, piece = self.split.places, formulas.index(whole)
        within = np.array([np.argmax(owners == piece)])
        first = (owners[within[0]] != piece, places.mesh.ownership().numbers(within[0]))
        found = places.mesh.communicator.gather((first, part.evaluate(places.at(within))))
        _, value = min(found, key=lambda pair: pair[0])
        if not np.ndim(value):
            return (part,)
        return tuple(part if other == whole else number(value[0]) for other in formulas)

    def _constant(self, formulas: tuple[Formula, ...]) -> Formula:
        if any(formula.is_complex for formula in formulas):
            real = self._constant(tuple(apply("real", formula) for formula in formulas))
            imag = self._constant(tuple(apply("imag", formula) for formula in formulas))
            return apply("add", real, apply("mul", number(1j), imag))
        name = f"{self.name}#{self.count}"
        self.count += 1
        cover = self.column.cover if formulas[1:] else PiecewiseMap((None,))
        self.split.constants[name] = Column(formulas, cover)
        return named(name)


def _plain_exponent(formula: Formula) -> Formula | None:
    """Small whole and half powers stay as they are: products and roots are quicker than `pow`."""
    if formula.op != "number" or formula.is_complex:
        return None
    is_plain = abs(formula.value) <= _LARGEST_PLAIN_EXPONENT and (2 * formula.value).is_integer()
    return formula if is_plain else None
