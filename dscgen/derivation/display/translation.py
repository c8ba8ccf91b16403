"""From terms back to sympy, through the author's names and auxiliary ones for what is long."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import count

import sympy
from sympy import Expr, Symbol

from dscgen.derivation.display.labels import label
from dscgen.derivation.maps.scattering import earlier
from dscgen.ir.graph import postorder, varies
from dscgen.ir.linear import linear_form
from dscgen.ir.lookup import Table
from dscgen.ir.solve import newton_correction
from dscgen.ir.tables import Interpolated
from dscgen.ir.terms import IMAGINARY_UNIT, Term, leaf
from dscgen.ir.variables import ITERATE, Role, Var

_RATIOS = [Fraction(2) ** power * sign for power in range(-3, 4) for sign in (1, -1)]
_LONG = 8  # operations, above which a constant gets a name
_FEW, _SIMPLIFIED = 6, 40  # symbols and operations, up to which sympy's factoring is quick

_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "pow": sympy.Pow,
    "abs": sympy.Abs,
    "max": lambda *args: sympy.Max(*args, evaluate=all(arg.is_number for arg in args)),
    "min": lambda *args: sympy.Min(*args, evaluate=all(arg.is_number for arg in args)),
    "real": sympy.re,
    "imag": sympy.im,
    "less": lambda x, y: sympy.Piecewise((1, x < y), (0, True)),
    "less_equal": lambda x, y: sympy.Piecewise((1, x <= y), (0, True)),
    "select": lambda test, yes, no: sympy.Piecewise((yes, sympy.Ne(test, 0)), (no, True)),
}


class Translation:
    """Turns terms into sympy. `definitions` explain its names; `implicit` ones hold themselves."""

    def __init__(
        self,
        names: Mapping[Term, str],
        given: Mapping[str, Symbol],
        has_one_field: bool,
        abbreviates: bool = True,
    ) -> None:
        self._given, self._has_one_field, self._abbreviates = given, has_one_field, abbreviates
        # Of names that are multiples of each other, the last is the one nearest the equations.
        self._names = {
            ratio * x: (ratio, x, name) for x, name in names.items() for ratio in _RATIOS
        }
        self._symbols: dict[Var | Term | Symbol, Symbol] = {}
        self._stand_ins: dict[Term, Symbol] = {}
        self._long: dict[Symbol, Expr] = {}
        self._taken = set(given)
        self._numbers = {"k": count(1), "x": count(1)}
        self._done: dict[Term, Expr] = {}
        self._iterates: dict[Var, Symbol] = {}
        self.definitions: dict[Symbol, Expr] = {}
        self.implicit: set[Symbol] = set()

    def symbol(self, var: Var) -> Symbol:
        """Return the symbol that shows a variable."""
        if var.role == Role.CELL_CONSTANT:
            given = self._given[var.name]
            return Symbol(f"{given.name}'", **given.assumptions0) if var.side else given
        if var not in self._symbols:
            self._symbols[var] = self._fresh(label(var, self._has_one_field))
        return self._symbols[var]

    def __call__(self, term: Term, var: Var | None = None) -> Expr:
        """The value of `var` may read best as its old value plus a change."""
        choices = [self._shortest(term)]
        if var and (old := leaf(earlier(var))) in linear_form(term):
            choices.insert(0, self.symbol(earlier(var)) + self._shortest(term - old))
        return self._settled(min(choices, key=_length))

    def _shortest(self, term: Term) -> Expr:
        """Of the term as it was derived, and as a sum of multiples."""
        groups: dict[Term, Expr] = {}
        for atom, coefficient in linear_form(term).items():
            ratio = next((r for r in _RATIOS if coefficient / r in groups), Fraction(1))
            part = sympy.Rational(ratio) * self._converted(atom)
            groups[coefficient / ratio] = groups.get(coefficient / ratio, 0) + part
        grouped = sympy.Add(*(_product(self._factor(c), x) for c, x in groups.items()))
        choices = [grouped, _with_common_factor(grouped)]
        return min([*choices, self._converted(term)] if varies(term) else choices, key=_length)

    def _converted(self, term: Term) -> Expr:
        def is_open(node: Term) -> bool:
            return node not in self._done and node not in self._names and node.op != "root"

        for node in postorder([term], is_open):
            if node not in self._done:
                self._done[node] = self._named(node) if node in self._names else self._built(node)
        return self._done[term]

    def _named(self, node: Term) -> Expr:
        """A name's own definition is written out, and may pass through multiples of itself."""
        ratio, named, name = self._names[node]
        if named not in self._symbols:
            self._symbols[named] = symbol = self._fresh(name)
            outer = self._names, self._done, self._abbreviates
            self._names = {x: entry for x, entry in self._names.items() if entry[1] != named}
            self._done, self._abbreviates = {}, False
            self.definitions[symbol] = _simplified(self._converted(named))
            self._names, self._done, self._abbreviates = outer
        return sympy.Rational(ratio) * self._symbols[named]

    def _factor(self, term: Term) -> Expr:
        """A constant factor that is long gets a stand-in, and a name if that is ever shown."""
        if varies(term):
            return self._shortest(term)
        expression = _simplified(self._converted(term))
        if not self._abbreviates or sympy.count_ops(expression) <= _LONG:
            return expression
        for sign in (1, -1):
            if sign * term in self._stand_ins:
                return sign * self._stand_ins[sign * term]
        self._stand_ins[term] = stand_in = sympy.Dummy()
        self._long[stand_in] = expression
        return stand_in

    def _settled(self, expression: Expr) -> Expr:
        for stand_in in sorted(expression.atoms(sympy.Dummy), key=lambda x: x.dummy_index):
            if stand_in not in self._symbols:
                value = self._settled(self._long[stand_in])
                self._symbols[stand_in] = symbol = self._auxiliary("k")
                self.definitions[symbol] = value
        return expression.xreplace({x: self._symbols[x] for x in expression.atoms(sympy.Dummy)})

    def _built(self, node: Term) -> Expr:
        if node.is_number:
            is_short = isinstance(node.value, Fraction) and (
                node.value.denominator < 1000 or abs(node.value.numerator) == 1
            )
            return sympy.Rational(node.value) if is_short else sympy.Float(float(node.value))
        if node is IMAGINARY_UNIT:
            return sympy.I
        if node.op == "var":
            return self._iterates.get(node.value) or self.symbol(node.value)
        if node.op == "root":
            return self._roots(node.args[0])[node.value]
        if node.op == "sum":
            return sympy.Function("running_sum")(self(node.args[0]))
        is_linear = node.op in ("add", "neg")
        args = [(self._converted if is_linear else self._factor)(arg) for arg in node.args]
        match node.op:
            case "add":
                return args[0] + args[1]
            case "neg":
                return -args[0]
            case "mul":
                is_spread = args[0].is_Float and args[1].is_Add  # sympy would repeat the number
                return sympy.Mul(*args, evaluate=not is_spread)
            case "div":
                return args[0] / args[1]
        name = node.value if node.op == "call" else "at_start"
        if isinstance(name, Table):
            return Interpolated(*args, *name.xs, *name.ys)
        return (_FUNCTIONS.get(name) or getattr(sympy, name, sympy.Function(name)))(*args)

    def _roots(self, iteration: Term) -> tuple[Symbol, ...]:
        if iteration not in self._done:
            roots = [self._auxiliary("x") for _ in iteration.value]
            self._iterates = dict(zip(iteration.value, roots, strict=True))
            for root, correction in zip(roots, iteration.args[len(roots) :], strict=True):
                self.definitions[root] = root - self(newton_correction(correction))
            self.implicit.update(roots)
            self._done = {term: x for term, x in self._done.items() if not term.depends & ITERATE}
            self._done[iteration] = sympy.Tuple(*roots)
        return tuple(self._done[iteration])

    def _auxiliary(self, letter: str) -> Symbol:
        return self._fresh(f"{letter}{next(self._numbers[letter])}")

    def _fresh(self, name: str) -> Symbol:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return Symbol(name)


def _length(expression: Expr) -> int:
    """Auxiliary names are not free: they have to be looked up."""
    return int(sympy.count_ops(expression)) + 2 * len(expression.atoms(sympy.Dummy))


def _product(coefficient: Expr, value: Expr) -> Expr:
    number, rest = sympy.sympify(value).as_content_primitive(clear=False)
    if rest.could_extract_minus_sign():
        number, rest = -number, -rest
    return sympy.Mul(number * coefficient, rest)


def _with_common_factor(expression: Expr) -> Expr:
    return sympy.factor_terms(expression, clear=False) if expression.is_Add else expression


@lru_cache(4096)
def _simplified(expression: Expr) -> Expr:
    """Factored, where that is shorter."""
    is_rational = not expression.atoms(sympy.Function, sympy.Max, sympy.Min, sympy.Float)
    is_small = len(expression.free_symbols) <= _FEW and sympy.count_ops(expression) <= _SIMPLIFIED
    if not (is_rational and is_small and expression.has(sympy.Add)):
        return expression
    return min(expression, sympy.factor(expression), key=sympy.count_ops)
