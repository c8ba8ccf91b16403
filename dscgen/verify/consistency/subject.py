"""A scheme made ready for analysis, and the equations that it is compared with."""

from collections.abc import Callable, Iterable
from functools import cached_property

from sympy import Dummy, Expr, Symbol

from dscgen.derivation.model.checks import fault, shortened
from dscgen.derivation.model.convert import Converter
from dscgen.derivation.model.lower import lower
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import variables
from dscgen.ir.terms import Term, leaf, number
from dscgen.ir.variables import HISTORIES, Role, Var
from dscgen.mesh import box_mesh
from dscgen.spec.declarations import Quantity
from dscgen.spec.definition import Definition, StatedPDE
from dscgen.spec.pde import TIME_AXIS, FieldValue, Partial
from dscgen.spec.schemes import Scheme, definition_of
from dscgen.support.errors import SpecError
from dscgen.verify.consistency.lattice import Lattice
from dscgen.verify.record import field_of
from dscgen.verify.sizes import STEP, TOTAL, balanced_sizes


class Claim:
    """Differential equations as terms, in which each derivative is a variable.

    Attributes:
        residuals: What each equation sets to zero, by its text.
        derivatives: For each such variable, what is differentiated and along which axis.
    """

    def __init__(
        self, equations: Iterable[tuple[str, Expr]], resolve: Callable[[Symbol], Term | Expr]
    ) -> None:
        self.derivatives: dict[Var, tuple[Term, int]] = {}
        self._resolve, self._partials = resolve, dict[Symbol, Term]()
        self._converter = Converter(TIME_AXIS, self._symbol)
        self.residuals = {text: self._converted(residual) for text, residual in equations}

    @property
    def differentiated(self) -> set[str]:
        """The parameters of which a derivative in space is taken."""
        inner = (term for term, axis in self.derivatives.values() if axis != TIME_AXIS)
        return {field_of(var) for var in variables(inner) if var.role == Role.PARAMETER}

    def _converted(self, expression: Expr) -> Term:
        return self._converter(expression.replace(Partial, self._named))

    def _named(self, inner: Expr, axis: int) -> Symbol:
        term = self._converter(inner)
        var, symbol = Var(Role.UNKNOWN, str(term.key), (int(axis),)), Dummy()
        self.derivatives[var], self._partials[symbol] = (term, int(axis)), leaf(var)
        return symbol

    def _symbol(self, symbol: Symbol) -> Term:
        meaning = self._partials[symbol] if symbol in self._partials else self._resolve(symbol)
        return meaning if isinstance(meaning, Term) else self._converted(meaning)


class Subject:
    """A scheme in one dimension, with the parameters at rest that its statement leaves out.

    Attributes:
        statement: The stated equations, unless they are a base's and the scheme has changed them.
        stated: The names of the parameters and fields in them, or in those of the base.
        held: The components of parameters that are held at their defaults.
    """

    def __init__(self, scheme: Scheme, dimension: int, model: Model | None = None) -> None:
        self._scheme, self.name, self.dimension = scheme, scheme.name, dimension
        self.definition = definition = definition_of(scheme, dimension)
        self.model = model or lower(scheme, dimension, walls=[])
        self.statement = definition.pde
        self.held: dict[str, float] = {}
        self.stated: set[str] = set()
        resting: set[str] = set()
        if definition.pde:
            author = next(
                one for one in scheme.lineage if definition_of(one, dimension).pde == definition.pde
            )
            stating = definition_of(author, dimension)
            self.stated = used = _mentioned(stating, definition.pde)
            if author is not scheme and _equations(self.model) != _equations(
                lower(author, dimension, walls=[])
            ):
                self.statement = None
            for name, quantity in stating.parameters.items():
                if name not in used and (defaults := quantity.defaults(dimension)):
                    self.held |= zip(quantity.components(dimension), defaults, strict=True)
            resting = {field_of(var) for var in stating.node_unknowns} - used
        self.lattice = Lattice(self.model, self.held, sorted(resting))

    @cached_property
    def claim(self) -> Claim | None:
        """The statement, if there is one."""
        if self.statement is None:
            return None
        scalars = (scalar for written in self.statement.equations for scalar in written.scalars())
        try:
            return Claim(((_text(e.lhs, e.rhs), e.lhs - e.rhs) for e in scalars), self._resolve)
        except SpecError as error:
            raise fault(self.statement.place, str(error)) from None

    @cached_property
    def components(self) -> dict[str, tuple[Quantity, tuple[int, ...]]]:
        """For each component of a parameter: the parameter, and the component's axes."""
        return {
            name: (quantity, axes)
            for quantity in self.definition.parameters.values()
            for name, axes in zip(
                quantity.components(self.dimension), quantity.indices(self.dimension), strict=True
            )
        }

    @cached_property
    def fields(self) -> dict[str, Term]:
        """The components of the fields and variables that are outputs, in the unknowns."""
        totals = {field_of(var) for var in self.lattice.totals}
        names = (name for name in self.model.outputs if name.partition(".")[0] in totals)
        return {name: self.lattice.output(name) for name in names}

    @cached_property
    def _sizes(self) -> dict[tuple[str, str], float]:
        return balanced_sizes(self._scheme, box_mesh([1] * self.dimension, [1] * self.dimension))

    def size(self, var: Var) -> float:
        """Return a value's size at which the terms of the equations compare, on unit cells."""
        if var.role == Role.STEP:
            return self._sizes[STEP]
        return self._sizes.get((TOTAL if var.role in HISTORIES else var.role, field_of(var)), 1.0)

    def _resolve(self, symbol: Symbol) -> Term | Expr:
        symbols = self.definition.symbols
        if isinstance(symbol, FieldValue):
            return self.lattice.output(symbol.name)
        if symbol in symbols.named:
            return symbols.named[symbol]
        var = symbols.variables.get(symbol, Var(Role.UNKNOWN))
        if var.role == Role.PARAMETER:
            return number(self.held[var.name]) if var.name in self.held else leaf(var)
        if var.role == Role.TIME or (var.role, var.name) == (Role.GEOMETRY, "centre"):
            return leaf(var)
        raise SpecError(
            f"a differential equation cannot hold {symbol}. Write it with the arguments of its "
            "function, the parameters, s.t and s.cell.centre."
        )


def _equations(model: Model) -> set[Term]:
    return {relation.term for relation in (*model.node, *model.port)}


def _mentioned(definition: Definition, statement: StatedPDE) -> set[str]:
    """The parameters and fields that a statement holds, also by way of names and outputs."""
    scalars = (scalar for written in statement.equations for scalar in written.scalars())
    sides = [side for scalar in scalars for side in (scalar.lhs, scalar.rhs)]
    values = {symbol.name.partition(".")[0] for side in sides for symbol in side.atoms(FieldValue)}
    sides += [part.expression for name in values for part in definition.outputs[name].components]
    return values | {field_of(var) for x in sides for var in definition.symbols.reached_from(x)}


def _text(lhs: Expr, rhs: Expr) -> str:
    def written(inner: Expr, axis: int) -> Symbol:
        return Symbol(f"d{'xyzt'[axis]}({inner})")

    return shortened(" = ".join(str(side.replace(Partial, written)) for side in (lhs, rhs)))
