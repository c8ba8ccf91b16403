"""What each symbol of a spec means in a problem, where a parameter may follow a law."""

from collections.abc import Mapping
from functools import cached_property

from sympy import Expr, Symbol

from dscgen.derivation.model.convert import Converter
from dscgen.ir.graph import Rewriter
from dscgen.ir.inputs import changing
from dscgen.ir.shifts import delayed, swapping_sides
from dscgen.ir.terms import NOW, ONE, Term, leaf
from dscgen.ir.variables import CHANGING, Role, Var
from dscgen.spec.declarations import AXES
from dscgen.spec.definition import Definition, OutputDefinition, SourceExpression
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import SpecError, unknown_name

Laws = Mapping[str, Expr]


class ChangingInput(Symbol):
    """In a law, the value of this name as the caller gives it anew for each step.

    The law `{"power": ChangingInput("power")}` lowers the source to `ir.inputs.changing`.
    """


def by_component(
    outputs: Mapping[str, OutputDefinition], dimension: int
) -> dict[str, SourceExpression]:
    """Return the formulas of outputs by the names of their components."""
    return {
        name: formula
        for output in outputs.values()
        for name, formula in zip(
            output.quantity.components(dimension), output.components, strict=True
        )
    }


class Scope:
    """Converts a spec's expressions to terms, with laws in place of the inputs that follow them.

    In a law of a cell, fields are the old node values; in a wall's, the new port values; and in
    an interface's, the mean of those on its two sides.
    """

    def __init__(
        self,
        definition: Definition,
        laws: Laws,
        wall_laws: Laws | None = None,
        two_sided: bool = False,
    ) -> None:
        self._definition, self._two_sided = definition, two_sided
        self._laws = {Role.PARAMETER: laws, Role.ARGUMENT: wall_laws or {}}
        self._opened: list[Symbol] = []
        self._followed: set[Term] = set()
        self._setting_laws = Rewriter(
            lambda node, rebuilt: ONE if node in self._followed else rebuilt,
            lambda node: node.depends & CHANGING,
        )
        self.names: dict[Term, str] = {}
        self.convert = Converter(definition.cell.dimension, self._resolve)

    def _resolve(self, symbol: Symbol) -> Term:
        symbols = self._definition.symbols
        if symbol in symbols.variables:
            var = symbols.variables[symbol]
            law = self._laws.get(var.role, {}).get(var.name)
            if law is None:
                return leaf(var)
            dimension = self._definition.cell.dimension
            term = Converter(dimension, lambda s: self._in_law(s, var.role))(law)
            self._followed |= {term} if term.depends & CHANGING else set()
            return term
        if symbol not in symbols.named:
            declared = [*self._definition.parameters, *self._definition.fields]
            unknown = unknown_name("symbol", symbol.name, declared)
            if symbol.name in declared:
                unknown = f"this {symbol.name} is not the declared one."
            raise SpecError(
                f"{unknown} A symbol made with sympy means nothing here: use what s.parameter, "
                "s.source, s.field or s.variable returns, or s.tau, s.t and s.cell.centre."
            )
        if symbol in self._opened:
            raise SpecError(f"{symbol} is defined by itself. Override it with other quantities.")
        self._opened.append(symbol)
        key, variant = symbols.variants.get(symbol, ("", None))
        meaning = variant if key in self._laws[Role.PARAMETER] else symbols.named[symbol]
        term = self._without_cancelled_laws(self.convert(meaning))
        self._opened.pop()
        if term.args:
            self.names.setdefault(term, symbol.name)
        return term

    def _without_cancelled_laws(self, term: Term) -> Term:
        """A ratio such as `k(T) a / (k(T) b)` is constant, and must not be computed every step."""
        if not self._followed or not term.depends & CHANGING:
            return term
        constant = self._setting_laws(term)
        return constant if constant == term else term

    def _in_law(self, symbol: Symbol, role: Role) -> Term:
        cell, name = self._definition.cell, symbol.name
        if isinstance(symbol, ChangingInput):
            return changing(Var(role, name))
        on_wall = role == Role.ARGUMENT
        if name == "t":
            return NOW
        if name in tuple(AXES[: cell.dimension]):
            place = cell.faces[VIEWED_FACE] if on_wall else cell
            return self.convert(place.centre[AXES.index(name)])
        at_walls = by_component(self._definition.wall_outputs, cell.dimension)
        in_cells = by_component(self._definition.outputs, cell.dimension)
        if on_wall and name in at_walls:
            value = self._lawless.convert(at_walls[name].expression)
        elif name in in_cells:
            value = delayed(self._lawless.convert(in_cells[name].expression))
        else:
            return leaf(Var(role, name))
        if not (on_wall and self._two_sided):
            return value
        if name not in in_cells:
            raise SpecError(
                f"the arguments of an interface cannot depend on {name}, since each side has its "
                "own. They may depend on a field, which stands for the mean of the two sides."
            )
        return (value + swapping_sides()(value)) / 2

    @cached_property
    def _lawless(self) -> "Scope":
        return Scope(self._definition, {})
