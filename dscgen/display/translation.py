"""From terms back to sympy, through the author's names and auxiliary ones for what is long."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import count

import sympy
from sympy import Expr, Symbol

from dscgen.algebra.graph import postorder, varies
from dscgen.algebra.linear import linear_form
from dscgen.algebra.tables import Interpolated
from dscgen.algebra.terms import IMAGINARY_UNIT, ONE, Term
from dscgen.algebra.variables import ITERATE, Role, Var
from dscgen.display.labels import label

_RATIOS = [Fraction(2) ** power * sign for power in range(-3, 4) for sign in (1, -1)]
_LONG = 10  # operations, above which a constant gets a name
_SIMPLIFIED = 60  # operations, up to which sympy's factoring is quick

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
    "interpolate": Interpolated,
}


class Translation:
    """`definitions` explain the names used so far. Those in `implicit` hold themselves."""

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
        self._symbols: dict[Var | Term, Symbol] = {}
        self._taken = set(given)
        self._numbers = {"k": count(1), "x": count(1)}
        self._done: dict[Term, Expr] = {}
        self._iterates: dict[Var, Symbol] = {}
        self.definitions: dict[Symbol, Expr] = {}
        self.implicit: set[Symbol] = set()

    def symbol(self, var: Var) -> Symbol:
        if var.role == Role.TRAIT:
            given = self._given[var.name]
            return Symbol(f"{given.name}'", **given.assumptions0) if var.side else given
        if var not in self._symbols:
            self._symbols[var] = self._fresh(label(var, self._has_one_field))
        return self._symbols[var]

    def __call__(self, term: Term) -> Expr:
        """The shorter of the term as it was derived, and as a sum of multiples."""
        form = linear_form(term)
        groups: dict[Term, Expr] = {}
        for atom, coefficient in form.items():
            ratio = next((r for r in _RATIOS if coefficient / r in groups), Fraction(1))
            part = sympy.Rational(ratio) * (1 if atom == ONE else self._converted(atom))
            groups[coefficient / ratio] = groups.get(coefficient / ratio, 0) + part
        grouped = sympy.Add(*(_product(self._converted(c), x) for c, x in groups.items()))
        choices = [grouped, _with_common_factor(grouped), self._converted(term)]
        return min(choices, key=self._length)

    def _length(self, expression: Expr) -> int:
        """Auxiliary names are not free: they have to be looked up."""
        auxiliary = {s for s in expression.free_symbols if self._symbols.get(s) is s}
        return int(sympy.count_ops(expression)) + _LONG * len(auxiliary)

    def _converted(self, term: Term) -> Expr:
        def is_open(node: Term) -> bool:
            return node not in self._done and node not in self._names and node.op != "root"

        for node in postorder([term], is_open):
            if node not in self._done:
                self._done[node] = self._named(node) if node in self._names else self._plain(node)
        return self._done[term]

    def _named(self, node: Term) -> Expr:
        ratio, named, name = self._names[node]
        if named not in self._symbols:
            self._symbols[named] = symbol = self._fresh(name)
            aliases = {r * named: self._names.pop(r * named, None) for r in _RATIOS}
            self.definitions[symbol] = _simplified(self._built(named, self._converted))
            for alias, entry in aliases.items():
                self._done.pop(alias, None)
                if entry:
                    self._names[alias] = entry
        return sympy.Rational(ratio) * self._symbols[named]

    def _plain(self, node: Term) -> Expr:
        expression = self._built(node, self._converted)
        if varies(node) or not node.args:
            return expression
        if -node in self._done:
            return -self._done[-node]
        expression = _simplified(expression)
        if not self._abbreviates or sympy.count_ops(expression) <= _LONG:
            return expression
        symbol = self._auxiliary("k")
        self.definitions[symbol] = expression
        return symbol

    def _built(self, node: Term, convert: Callable[[Term], Expr]) -> Expr:
        if node.is_number:
            is_short = isinstance(node.value, Fraction) and node.value.denominator < 1000
            return sympy.Rational(node.value) if is_short else sympy.Float(float(node.value))
        if node is IMAGINARY_UNIT:
            return sympy.I
        if node.op == "var":
            return self._iterates.get(node.value) or self.symbol(node.value)
        if node.op == "root":
            return self._roots(node.args[0])[node.value]
        if node.op == "sum":
            return sympy.Function("running_sum")(self(node.args[0]))
        args = [convert(arg) for arg in node.args]
        match node.op:
            case "add":
                return args[0] + args[1]
            case "neg":
                return -args[0]
            case "mul":
                return args[0] * args[1]
            case "div":
                return args[0] / args[1]
        name = node.value if node.op == "call" else "at_start"
        return (_FUNCTIONS.get(name) or getattr(sympy, name, sympy.Function(name)))(*args)

    def _roots(self, iteration: Term) -> tuple[Symbol, ...]:
        if iteration not in self._done:
            roots = [self._auxiliary("x") for _ in iteration.value]
            self._iterates = dict(zip(iteration.value, roots, strict=True))
            for root, correction in zip(roots, iteration.args[len(roots) :], strict=True):
                self.definitions[root] = root - self(correction)
            self.implicit.update(roots)
            self._done = {term: x for term, x in self._done.items() if not term.depends & ITERATE}
            self._done[iteration] = sympy.Tuple(*roots)
        return tuple(self._done[iteration])

    def _auxiliary(self, letter: str) -> Symbol:
        symbol = self._fresh(f"{letter}{next(self._numbers[letter])}")
        self._symbols[symbol] = symbol
        return symbol

    def _fresh(self, name: str) -> Symbol:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return Symbol(name)


def _product(coefficient: Expr, value: Expr) -> Expr:
    number, rest = sympy.sympify(value).as_content_primitive(clear=False)
    if rest.could_extract_minus_sign():
        number, rest = -number, -rest
    return sympy.Mul(number * coefficient, rest)


def _with_common_factor(expression: Expr) -> Expr:
    return sympy.factor_terms(expression, clear=False) if expression.is_Add else expression


def _simplified(expression: Expr) -> Expr:
    """Factored, where that is shorter."""
    is_plain = not expression.atoms(sympy.Function, sympy.Max, sympy.Min, sympy.Float)
    if not is_plain or not expression.has(sympy.Add) or sympy.count_ops(expression) > _SIMPLIFIED:
        return expression
    return min(expression, sympy.factor(expression), key=sympy.count_ops)
