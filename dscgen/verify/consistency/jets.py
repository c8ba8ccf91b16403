"""Differential equations as sympy expressions in which each derivative is a symbol."""

from collections.abc import Iterable, Sequence
from itertools import count, product

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.polys.matrices import DomainMatrix
from sympy.printing.str import StrPrinter

from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.spec.declarations import AXES
from dscgen.spec.pde import TIME_AXIS, Partial
from dscgen.verify.consistency.formulas import determinant, is_simple, with_short_numbers
from dscgen.verify.consistency.subject import Claim, Subject
from dscgen.verify.record import field_of

WIDTH, STEP = sympy.Dummy("h", positive=True), sympy.Dummy("tau", positive=True)

Jet = tuple[str, tuple[int, ...]]
"""A function's name, and how often it is differentiated along each coordinate and in time."""


class Jets:
    """The symbols of a scheme's differential equations, and what is done with such equations.

    Attributes:
        auxiliary: The slow unknowns that no case sees, such as link currents, by their names here.
    """

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._symbols: dict[Var, Symbol] = {Var(Role.STEP): STEP}
        self._jets: dict[Symbol, Jet] = {}
        self.auxiliary: dict[str, Var] = {}

    def name(self, var: Var) -> str:
        """Return the name of a field's component, or make one for any other unknown."""
        if var.role == Role.INITIAL:
            return var.name
        if var not in self.auxiliary.values():
            definition = self._subject.definition
            taken = {*self.auxiliary, *definition.outputs, *definition.parameters}
            own = [var.name] if var.role == Role.VARIABLE and not var.at else []
            names = (name for n in count(1) for name in (*own, f"w{n}"))
            self.auxiliary[next(name for name in names if name not in taken)] = var
        return next(name for name, other in self.auxiliary.items() if other == var)

    def symbol(self, var: Var) -> Symbol:
        if var not in self._symbols:
            name, facts = var.name.replace(".", "_"), dict[str, bool](real=True)
            if var.role == Role.PARAMETER:
                quantity = self._subject.definition.parameters[field_of(var)]
                is_scalar = quantity.shape == "scalar" or var.name == quantity.name
                if is_scalar and quantity.above is not None and quantity.above >= 0:
                    facts = {"positive": True}
            elif var.role != Role.INITIAL:
                name = "t" if var.role == Role.TIME else AXES[var.at[0]]
            elif self._subject.lattice.is_complex:
                facts = {}
            self._symbols[var] = symbol = sympy.Dummy(name, **facts)
            if var.role == Role.INITIAL:
                self._jets[symbol] = (var.name, var.at)
        return self._symbols[var]

    def held_by(self, expressions: Iterable[Expr]) -> dict[Symbol, Jet]:
        """Return the functions and derivatives in some expressions, the highest in time first."""
        found = set().union(*(x.free_symbols for x in expressions)) & self._jets.keys()
        ranked = sorted(found, key=lambda x: (-self._jets[x][1][-1], self._jets[x]))
        return {symbol: self._jets[symbol] for symbol in ranked}

    def parameters(self, expressions: Iterable[Expr]) -> set[str]:
        free = set().union(*(x.free_symbols for x in expressions))
        return {
            field_of(v) for v, x in self._symbols.items() if v.role == Role.PARAMETER and x in free
        }

    def kinds(self, term: Expr) -> set[str]:
        """Return which sources a term holds, and whether derivatives in `time` and in `space`."""
        powers = [powers for _, powers in self.held_by([term]).values()]
        found = {"in time" for p in powers if p[-1] and not any(p[:-1])}
        found |= {"in space" for p in powers if any(p[:-1]) and not p[-1]}
        return found | (self.parameters([term]) & self._sources)

    def reduced(self, residuals: list[Expr]) -> list[Expr]:
        """Return equations without auxiliary unknowns if that can be done, and normalised."""
        residuals = [self.normalised(x) for x in self._without_auxiliaries(residuals)]
        if any(x.has(STEP) for x in residuals):
            residuals = self._solved_for_rates(residuals)
        return residuals

    def normalised(self, residual: Expr) -> Expr:
        """Return the equation without a common factor, and with simple numbers in front."""
        rates = [x for x, (_, powers) in self.held_by([residual]).items() if powers[-1]]
        factor = residual.diff(rates[0]) if rates else sympy.S.One
        if residual.has(STEP) and not (ratio := sympy.cancel(residual / factor)).has(STEP):
            residual = sympy.fraction(ratio)[0]
        common, _ = sympy.factor_terms(residual).as_independent(*self._jets, as_Add=False)
        terms = sympy.Add.make_args(sympy.expand_mul(residual / common))
        first = next((x for x in terms if rates and x.has(rates[0])), terms[0])
        spatial = [x for x in terms if "in space" in self.kinds(x)]
        # A constant of nature belongs with the time derivative, as in `eps0 dE/dt = curl H`.
        unit, other = (x.as_coeff_Mul()[0] for x in (first, (*spatial, first)[0]))
        if not is_simple(other / unit) and spatial[0].as_coeff_Mul()[1] in self._jets:
            unit = abs(other) * sympy.sign(unit)
        return sympy.Add(*(x / unit for x in terms))

    def lack(self, residuals: list[Expr]) -> str | None:
        """Return what equations lack that the scheme has, if anything."""
        if {name for name, _ in self.held_by(residuals).values()} <= self.auxiliary.keys():
            return "a term grows without bound and holds the fields fast. Is a factor tau missing?"
        for residual in residuals:
            if "in time" not in self.kinds(residual):
                return "a time derivative vanishes in the limit. Is a division by tau missing?"
        moving = {n for n, powers in self.held_by(residuals).values() if any(powers[:-1])}
        ported = {var.name for var in self._subject.lattice.totals if var.role == Role.NODE}
        if not moving or (ported & {n for n, _ in self.held_by(residuals).values()}) - moving:
            return "what flows between cells vanishes in the limit. Is a volume missing?"
        for name in sorted(self._sources - self.parameters(residuals)):
            return f"the source {name} vanishes in the limit. Has it a volume or a tau too many?"
        return None

    def fault(self, residuals: list[Expr]) -> str | None:
        """Return why equations are no sound limit, if they are not."""
        if any(x.has(STEP) for x in residuals):
            return "the limit depends on the ratio of the step to the size of the cells."
        if not all(map(self.held_by, ([x] for x in residuals))):
            return "a term without fields grows without bound. Is a volume or a tau missing?"
        return self.lack(residuals)

    def equation(self, residual: Expr) -> sympy.Eq:
        """Return it in functions of `x`, `y`, `z` and `t`, with time derivatives on the left."""
        terms = sympy.Add.make_args(residual)
        rates = [x for x, (_, powers) in self.held_by(terms).items() if powers[-1]]
        left = sympy.Add(*(x for x in terms if rates and x.has(*rates)))
        sides = (left, left - residual) if rates else (residual, sympy.S.Zero)
        return sympy.Eq(*(self._in_functions(self._grouped(x)) for x in sides), evaluate=False)

    def claim(self, residuals: list[Expr]) -> Claim:
        """Return the equations ready to be tried on other cells."""
        subject = self._subject
        meanings: dict[Symbol, Term | Expr] = {}
        for var, symbol in self._symbols.items():
            if var.role == Role.PARAMETER and var.name not in subject.components:
                var = var._replace(name=f"{var.name}.xx")
            meanings[symbol] = leaf(var)
        for symbol, (name, powers) in self._jets.items():
            value: Expr = sympy.Dummy()
            meanings[value] = subject.fields.get(name) or leaf(self.auxiliary[name])
            for axis, power in zip((*range(subject.dimension), TIME_AXIS), powers, strict=True):
                for _ in range(power):
                    value = Partial(value, axis)
            meanings[symbol] = value
        return Claim(((written(self.equation(x)), x) for x in residuals), meanings.__getitem__)

    @property
    def _sources(self) -> set[str]:
        declared = self._subject.definition.parameters
        return {name for name in self._subject.lattice.parameter_names if declared[name].is_source}

    def _grouped(self, side: Expr) -> Expr:
        """With the derivatives that have one coefficient gathered behind it."""
        factors: dict[Expr, Expr] = {}
        for term in sympy.Add.make_args(with_short_numbers(side)):
            derivatives = [x for x, (_, powers) in self.held_by([term]).items() if any(powers)]
            factor, rest = term.as_independent(*derivatives, as_Add=False)
            factors[rest] = factors.get(rest, 0) + sympy.powsimp(factor)
        groups: dict[Expr, Expr] = {}
        for rest, factor in factors.items():
            sign = -1 if -factor in groups else 1
            groups[sign * factor] = groups.get(sign * factor, 0) + sign * rest
        products = (
            sympy.Mul(a, b, evaluate=False) if a.is_Float and b.is_Add else a * b
            for a, b in groups.items()
        )
        return sympy.Add(*products)

    def _in_functions(self, expression: Expr) -> Expr:
        axes = sympy.symbols([*AXES[: self._subject.dimension], "t"])
        declared = self._subject.definition.parameters
        plain = {x: Symbol(x.name) for x in expression.free_symbols}
        plain |= {x: Symbol(f"{x.name}'") for x in (WIDTH, STEP) if x.name in declared}
        for symbol, (_, powers) in self.held_by([expression]).items():
            function = sympy.Function(symbol.name)(*axes)
            plain[symbol] = function.diff(*zip(axes, powers, strict=True))
        return expression.xreplace(plain)

    def plane_wave(self, residuals: list[Expr], rates: Sequence[Expr]) -> sympy.Matrix:
        """Return the matrix of linear equations for a wave with these logarithmic derivatives."""
        held = self.held_by(residuals)
        names = list(dict.fromkeys(name for name, _ in held.values()))
        matrix = sympy.zeros(len(residuals), len(names))
        for (row, residual), (symbol, (name, powers)) in product(
            enumerate(residuals), held.items()
        ):
            factor = self._in_functions(residual.diff(symbol))
            matrix[row, names.index(name)] += factor * sympy.prod(map(sympy.Pow, rates, powers))
        return matrix

    def _derivative(self, expression: Expr, axis: int) -> Expr:
        terms = []
        for symbol, (name, powers) in self.held_by([expression]).items():
            raised = tuple(n + (k == axis) for k, n in enumerate(powers))
            terms.append(expression.diff(symbol) * self.symbol(Var(Role.INITIAL, name, raised)))
        size = self._subject.dimension
        own = Var(Role.TIME) if axis == size else Var(Role.GEOMETRY, "centre", (axis,))
        return sympy.Add(*terms, expression.diff(self.symbol(own)))

    def _without_auxiliaries(self, residuals: list[Expr]) -> list[Expr]:
        """Combine equations and their derivatives, as for the wave equation from its system."""

        def hidden(expressions: list[Expr]) -> list[Symbol]:
            return [x for x, jet in self.held_by(expressions).items() if jet[0] in self.auxiliary]

        involved = [x for x in residuals if hidden([x])]
        if not involved:
            return residuals
        axes = range(self._subject.dimension, -1, -1)
        rows = involved + [self._derivative(x, axis) for axis in axes for x in involved]
        factors = sympy.Matrix(rows).jacobian(hidden(rows))
        if self.held_by(factors) or any(not x.is_rational_function() for x in factors):
            return residuals
        rest = sympy.Matrix(rows).xreplace(dict.fromkeys(hidden(rows), 0))
        weights = DomainMatrix.from_Matrix(factors.T).to_field().nullspace().to_Matrix()
        found = [y for x in weights * rest if (y := sympy.expand_mul(sympy.cancel(x)))]
        if len(found) != len(involved) - len({self._jets[x][0] for x in hidden(involved)}):
            return residuals
        return found + [x for x in residuals if x not in involved]

    def _solved_for_rates(self, residuals: list[Expr]) -> list[Expr]:
        """The step may be only in how the equations are mixed."""
        rates: dict[str, Symbol] = {}
        for symbol, (name, powers) in self.held_by(residuals).items():
            if powers[-1] and not any(powers[:-1]):
                rates.setdefault(name, symbol)
        factors = sympy.Matrix(residuals).jacobian([*rates.values()] or [STEP])
        if len(residuals) < 2 or not factors.is_square or not determinant(factors):
            return residuals
        solved = [sympy.cancel(x) for x in factors.inv() * sympy.Matrix(residuals)]
        return residuals if any(x.has(STEP) for x in solved) else list(map(self.normalised, solved))


class _Printer(StrPrinter):
    def _print_Derivative(self, derivative: sympy.Derivative) -> str:
        order = derivative.derivative_count
        below = "".join(f"d{x}{n if n > 1 else ''}" for x, n in derivative.variable_count)
        return f"d{order if order > 1 else ''}{derivative.expr.func}/{below}"

    def _print_Function(self, function: sympy.Function) -> str:
        is_field = isinstance(function, AppliedUndef) and function.args[-1] == Symbol("t")
        return str(function.name if is_field else super()._print_Function(function))

    def _print_Float(self, value: sympy.Float) -> str:
        return f"{float(value):.7g}"

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if isinstance(power.base, sympy.Derivative):
            power = Symbol(f"({self._print(power.base)})") ** power.exp
        return str(super()._print_Pow(power, rational))


def written(equation: sympy.Eq) -> str:
    """Return an equation as a line of text, such as `du/dt = D*d2u/dx2`."""
    return " = ".join(map(_Printer().doprint, equation.args))
