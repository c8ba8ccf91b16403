"""Special cases of a derivation. They are made on its terms, where cancellation is exact."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import sympy
from sympy import Symbol

from dscgen.derivation.display.labels import label
from dscgen.derivation.display.rules import CycleRules
from dscgen.derivation.model.convert import Converter
from dscgen.ir.graph import Rewriter, postorder, replacing, variables
from dscgen.ir.shifts import is_of_a_cell, swapping_sides
from dscgen.ir.terms import TIME_STEP, ZERO, Term, leaf
from dscgen.ir.variables import FIELD, Role, Var
from dscgen.spec.declarations import AXES, Declarations
from dscgen.spec.equations import entries
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import InputError, unknown_name

_KEPT_GEOMETRY = ("V", "V'")


@dataclass(frozen=True)
class SpecialCase:
    """Rules with values put in. `geometric` names need no explaining; `given` are the user's."""

    declarations: Declarations
    rules: CycleRules
    names: dict[Term, str]
    geometric: frozenset[str]
    given: dict[str, Symbol]

    def with_values(self, values: Mapping[str, Any]) -> "SpecialCase":
        """Put in values for inputs, by name."""
        case, known, terms = self, self._inputs(), {}
        for name, value in values.items():
            for part, entry in self._components(name, value).items():
                case, term = case._term(entry)
                if part in known:
                    terms[known[part]] = term
                elif part == name and name not in self.declarations.parameters:
                    raise InputError(unknown_name("value", name, known))
        swap = swapping_sides()
        theirs = {v._replace(side=1): swap(x) for v, x in terms.items() if is_of_a_cell(v)}
        return case._rewritten(replacing((theirs | terms).get))

    def orthogonal(self, lengths: list[Any]) -> "SpecialCase":
        """Put in the geometry of rectangular cells."""
        axes = AXES[: self.declarations.dimension]
        if len(lengths) not in (0, 1, len(axes)):
            raise InputError(f"give one length for all axes, or {len(axes)}, not {len(lengths)}.")
        free = [Symbol(f"h_{axis}", positive=True) for axis in axes]
        case, edges = self, []
        for length in (lengths * len(axes))[: len(axes)] or free:
            case, term = case._term(length)
            edges.append(term)

        def geometry(var: Var) -> Term | None:
            if var.role != Role.GEOMETRY or var.name == "centre":
                return None
            if var.name == "twist" or var.at[0] != var.at[1]:
                return ZERO
            is_own = var.side and not lengths and var.at[0] == VIEWED_FACE // 2
            return swapping_sides()(edges[var.at[0]]) if is_own else edges[var.at[0]]

        return case._rewritten(replacing(geometry))

    def from_rest(self) -> "SpecialCase":
        """Put in zero for all start values."""
        return self._rewritten(replacing(lambda var: ZERO if var.role == Role.INITIAL else None))

    def _inputs(self) -> dict[str, Var]:
        used = variables([TIME_STEP, *(x for rules in self.rules.groups for x in rules.values())])
        return {label(var, False): var for var in used if not var.depends & FIELD}

    def _components(self, name: str, value: Any) -> dict[str, Any]:
        declared = self.declarations
        kinds = [*declared.boundaries.values(), *declared.interfaces.values()]
        arguments = {n: q for kind in kinds for n, q in kind.items()}
        quantity = {**arguments, **declared.parameters}.get(name)
        parts = quantity.components(declared.dimension) if quantity else (name,)
        values = entries(value)
        if quantity and quantity.shape == "tensor":
            size = declared.dimension
            if len(values) in (1, size):
                values = list(sympy.diag(*(values * size)[:size]))
            if len(values) == size**2:
                values = [values[size * i + j] for i, j in quantity.indices(size)]
        if len(values) == 1 and values[0].is_zero:
            values *= len(parts)
        if len(values) != len(parts):
            raise InputError(f"{name} has {len(parts)} components, not {len(values)}.")
        return dict(zip(parts, values, strict=True))

    def _term(self, value: Any) -> tuple["SpecialCase", Term]:
        """A symbol is what the maps call by its name, or else a new quantity of each cell."""
        (expression,) = entries(value)
        known = {name: term for term, name in self.names.items()}
        known |= {name: leaf(var) for name, var in self._inputs().items()}
        new = {s.name: s for s in expression.free_symbols if s.name not in known}
        known |= {name: leaf(Var(Role.CELL_CONSTANT, name)) for name in new}
        term = Converter(self.declarations.dimension, lambda s: known[s.name])(expression)
        return replace(self, given=self.given | new), term

    def _rewritten(self, rewrite: Rewriter) -> "SpecialCase":
        rewrite = deciding([name for name, s in self.given.items() if s.is_positive], rewrite)
        names: dict[Term, str] = {}
        for term, name in self.names.items():
            changed = rewrite(term)
            is_kept = changed == term or name not in self.geometric or name in _KEPT_GEOMETRY
            if is_kept and changed.args and (changed.op != "neg" or changed.args[0].args):
                names.pop(changed, None)
                names[changed] = name
        geometric = self.geometric & {n for term, n in names.items() if term in self.names}
        rules = self.rules.rewritten(rewrite).pruned()
        return replace(self, rules=rules, names=names, geometric=geometric)


def deciding(positive: Collection[str], then: Rewriter) -> Rewriter:
    """Applies a substitution, and drops each Max or Min whose outcome that makes certain."""

    def change(_: Term, term: Term) -> Term:
        if term.op == "call" and term.value in ("max", "min") and not term.depends & FIELD:
            first, second = term.args
            if (order := _sign(first - second, positive)) or first == second:
                return first if (order > 0) == (term.value == "max") else second
        return term

    decide = Rewriter(change)
    return Rewriter(lambda node, _: decide(then(node)), lambda _: False)


def _sign(term: Term, positive: Collection[str]) -> int:
    """1 or -1 where the way that the term is built shows it, and else 0."""
    signs: dict[int, int] = {}
    for node in postorder([term]):
        inner = [signs[id(arg)] for arg in node.args]
        if node.is_number:
            sign = (node.value > 0) - (node.value < 0)
        elif node.op == "var":
            sign = int(node.value.role == Role.CELL_CONSTANT and node.value.name in positive)
        elif node.op in ("mul", "div", "neg"):
            sign = -inner[0] if node.op == "neg" else prod(inner)
        elif node.op == "add" and (ratio := node.args[1] / node.args[0]).is_number:
            sign = inner[0] * (1 if ratio.value > -1 else -1)
        elif node.op == "add" or node.value in ("max", "min", "sqrt"):
            sign = inner[0] if len(set(inner)) == 1 else 0
        else:
            sign = 0
        signs[id(node)] = sign
    return signs[id(term)]
