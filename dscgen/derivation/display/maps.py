"""One derived map, as sympy equations."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import sympy
from sympy import Eq, Expr, Symbol

from dscgen.derivation.display.labels import latex_label
from dscgen.derivation.display.rules import Rules
from dscgen.derivation.display.translation import Translation
from dscgen.ir.linear import linear_form
from dscgen.ir.solve import inlined
from dscgen.ir.terms import ONE, ZERO, Term, leaf
from dscgen.ir.variables import TIME, Role, Var
from dscgen.support.errors import InputError, unknown_name


class Map(Mapping[Symbol, Expr]):
    """New values and their formulas, in the order of computing. Names serve as keys too."""

    def __init__(self, rules: Rules, inputs: Iterable[Var], translation: Translation) -> None:
        self._rules, self._inputs, self._translation = rules, list(inputs), translation
        self._formulas = {translation.symbol(var): translation(x, var) for var, x in rules.items()}

    def __getitem__(self, key: Symbol | str) -> Expr:
        for symbol, formula in self._formulas.items():
            if symbol.name == str(key):
                return formula
        raise KeyError(unknown_name("value", str(key), map(str, self._formulas)))

    def __iter__(self) -> Iterator[Symbol]:
        return iter(self._formulas)

    def __len__(self) -> int:
        return len(self._formulas)

    def __repr__(self) -> str:
        return "\n".join(text_lines(self))

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def latex(self) -> str:
        """Return the map as one `aligned` environment."""
        return aligned(latex_lines(self))

    @property
    def equations(self) -> list[Eq]:
        """The map as a list of sympy equations."""
        return [Eq(symbol, formula, evaluate=False) for symbol, formula in self.items()]

    @property
    def inputs(self) -> list[Symbol]:
        """The fields that come in: the columns of `matrix`."""
        return [self._translation.symbol(var) for var in self._inputs]

    @property
    def outputs(self) -> list[Symbol]:
        """The fields that go out: the rows of `matrix`."""
        return [self._translation.symbol(var) for var in self._results]

    def explicit(self) -> "Map":
        """Return the same map, with no new value on a right side."""
        return Map(inlined(self._rules), self._inputs, self._translation)

    def matrix(self) -> sympy.ImmutableMatrix:
        """Return the matrix that takes `inputs` to `outputs`.

        Raises:
            InputError: If the map is not linear, or has memory or sources.
        """
        columns = [leaf(var) for var in self._inputs]
        rows = [linear_form(term) for term in self._results.values()]
        for atom, coefficient in (entry for row in rows for entry in row.items()):
            if atom not in columns or coefficient.depends & TIME:
                held = self._translation(coefficient if atom in (ONE, *columns) else atom)
                raise InputError(
                    f"the map has no matrix: besides multiples of its inputs it holds {held}. "
                    "`orthogonal`, `from_rest` and `subs` of zero sources may remove that."
                )
        entries = [[self._translation(row.get(atom, ZERO)) for atom in columns] for row in rows]
        return sympy.ImmutableMatrix(entries)

    @cached_property
    def _results(self) -> dict[Var, Term]:
        rules = inlined(self._rules)
        waves = {var: term for var, term in rules.items() if var.role == Role.SENT}
        return waves or rules


def text_lines(formulas: Mapping[Symbol, Expr]) -> list[str]:
    """Write each formula as a line of text."""
    return [f"{symbol} = {sympy.sstr(x, full_prec=False)}" for symbol, x in formulas.items()]


def latex_lines(formulas: Mapping[Symbol, Expr]) -> list[str]:
    """Write each formula as a line of an `aligned` environment."""

    def typeset(expression: Expr) -> str:
        names = {symbol: latex_label(symbol.name) for symbol in expression.free_symbols}
        return str(sympy.latex(expression, symbol_names=names, mul_symbol=r"\,"))

    return [f"{typeset(symbol)} &= {typeset(x)}" for symbol, x in formulas.items()]


def aligned(lines: Iterable[str]) -> str:
    """Join lines of LaTeX into an `aligned` environment."""
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"
