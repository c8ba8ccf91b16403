"""The one printer of terms as C."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from dscgen.ir.evaluate import NEWTON_FLOORS, NEWTON_FREE_ROUNDS, NEWTON_ROUNDS, loop_body
from dscgen.ir.graph import merging, postorder
from dscgen.ir.lookup import Table
from dscgen.ir.terms import ONE, Term
from dscgen.ir.variables import ITERATE, Role, Var

_OWN_FUNCTIONS = {"max": "dsc_max", "min": "dsc_min"}
_COMPARISONS = {"less": "<", "less_equal": "<="}
_LONGEST_INLINED = 64
_CLEAR_OF_ROUNDING = 1 - 2**-16

Text = tuple[str, int]
"""An expression, and how tightly it binds."""
_SUM, _PRODUCT, _UNARY, _ATOM = range(4)


class Scalars:
    """The numbers that a kernel reads at run time, so that its text serves other values too."""

    def __init__(self) -> None:
        self._positions: dict[Term | Table, int] = {}
        self.values: list[float] = []

    def position(self, data: Term | Table) -> int:
        """Return where a number, or the start of a table, lies among the `values`."""
        if data not in self._positions:
            self._positions[data] = len(self.values)
            self.values += _rows(data) if isinstance(data, Table) else [float(data.value)]
        return self._positions[data]


def _rows(table: Table) -> list[float]:
    return [float(len(table.xs)), *table.xs, *table.ys]


def literal(value: float, c_type: str) -> str:
    """Return the shortest text that gives the value back in that type."""
    with np.errstate(over="ignore"):
        rounded = np.float32(value) if c_type == "float" else value
    if not math.isfinite(rounded):
        return "NAN" if math.isnan(rounded) else "-" * bool(rounded < 0) + "INFINITY"
    return str(rounded) + "f" * (c_type == "float")


def statements(
    results: Mapping[str, Term],
    load: Callable[[Var], str],
    c_type: str,
    scalars: Scalars | None = None,
) -> list[str]:
    """Assign terms to C lvalues. All loads come before all stores, so the two may overlap.

    Fused multiply-adds are spelt out, so that a result does not depend on where the compiler
    inlines or vectorises the text. With `scalars`, measured numbers are read from the array `k`.
    """
    terms = merging().all(results.values())
    printer = Printer(terms, load, c_type, scalars)
    printer.compute(node for node in postorder(terms) if not node.depends & ITERATE)
    pairs = zip(results, map(printer.text, terms), strict=True)
    return printer.lines + [f"{target} = {value};" for target, value in pairs]


class Printer:
    """Collects the `lines` that compute terms."""

    def __init__(
        self,
        terms: Sequence[Term],
        load: Callable[[Var], str],
        c_type: str,
        scalars: Scalars | None,
    ) -> None:
        self._load, self._type, self._scalars = load, c_type, scalars
        self._suffix = "f" * (c_type == "float")
        self._uses: Counter[int] = Counter()
        for user in [list(terms), *(n.args for n in postorder(terms) if n.op != "neg")]:
            self._uses.update(id(_unsigned(term)) for term in user)
        self._floors = _eigenvalue_floors(terms, self._uses)
        self._fused_twice = _fused_twice(terms, self._uses)
        self._texts: dict[int, Text] = {}
        self._factors: dict[int, tuple[Text, Text]] = {}
        self._iterates: dict[Var, str] = {}
        self._indent, self._count = "", 0
        self.lines: list[str] = []

    def text(self, term: Term, binding: int = _SUM) -> str:
        """Returns the expression of a term that has been computed."""
        return _bound(self._texts[id(term)], binding)

    def compute(self, nodes: Iterable[Term]) -> None:
        """Prints nodes, each after its arguments."""
        for node in nodes:
            text = self._expression(node)
            is_shared = self._uses[id(node)] > 1 and node.op in ("add", "mul", "div", "call")
            is_load = node.op == "var" and node.value.role != Role.ITERATE
            is_long = len(text[0]) > _LONGEST_INLINED and node.op not in ("neg", "newton")
            is_shared &= id(node) not in self._fused_twice
            if is_shared or is_load or (is_long and id(node) not in self._factors):
                text = self._define(text[0], "const "), _ATOM
            self._texts[id(node)] = text

    def _define(self, value: str, qualifier: str = "") -> str:
        name = f"v{self._count}"
        self._count += 1
        self._line(f"{qualifier}{self._type} {name} = {value};")
        return name

    def _named(self, text: Text) -> Text:
        return text if text[0].isidentifier() else (self._define(text[0], "const "), _ATOM)

    def _line(self, line: str) -> None:
        self.lines.append(self._indent + line)

    def _expression(self, node: Term) -> Text:
        args = node.args
        match node.op:
            case "number":
                if self._scalars is not None and isinstance(node.value, float):
                    return f"k[{self._scalars.position(node)}]", _ATOM
                return literal(float(node.value), self._type), _UNARY if node.value < 0 else _ATOM
            case "var":
                return self._iterates.get(node.value) or self._load(node.value), _ATOM
            case "neg":
                return "-" + self.text(args[0], _ATOM), _UNARY
            case "add":
                return self._sum(*args)
            case "mul" | "div":
                if is_fused_twice := id(node) in self._fused_twice:
                    for arg in (arg for arg in args if _unsigned(arg).args):
                        self._texts[id(arg)] = self._named(self._texts[id(arg)])
                if is_fused_twice or (node.op == "mul" and self._uses[id(node)] == 1):
                    self._factors[id(node)] = self._texts[id(args[0])], self._texts[id(args[1])]
                sign = "*" if node.op == "mul" else "/"
                return (
                    f"{self.text(args[0], _PRODUCT)} {sign} {self.text(args[1], _UNARY)}",
                    _PRODUCT,
                )
            case "newton":
                return " ".join(self._newton(node)), _ATOM
            case "root":
                return self.text(args[0]).split()[node.value], _ATOM
        if isinstance(node.value, Table):
            table = self._table(node.value)
            return f"dsc_interpolate{self._suffix}({table}, {self.text(args[0])})", _ATOM
        if node.value == "largest_eigenvalue":
            return self._eigenvalue(node)
        return self._call(node.value, args)

    def _eigenvalue(self, node: Term) -> Text:
        size, floor = math.isqrt(2 * len(node.args)), self._floors.get(id(node))
        matrix = f"{size}, (const double[]){{{', '.join(map(self.text, node.args))}}}"
        if floor is None:
            return f"({self._type})dsc_largest_eigenvalue({matrix})", _UNARY
        return f"({self._type})dsc_largest_eigenvalue_from({matrix}, {floor!r})", _UNARY

    def _table(self, table: Table) -> str:
        if self._scalars is not None:
            return f"k + {self._scalars.position(table)}"
        name, rows = f"table{self._count}", ", ".join(literal(x, self._type) for x in _rows(table))
        self._count += 1
        self._line(f"static const {self._type} {name}[] = {{{rows}}};")
        return name

    def _sum(self, a: Term, b: Term) -> Text:
        for product, rest in ((b, a), (a, b)):
            if factors := self._factors.get(id(_unsigned(product))):
                x = "-" + _bound(factors[0], _ATOM) if product.op == "neg" else factors[0][0]
                return (
                    f"DSC_FMA{self._suffix.upper()}({x}, {factors[1][0]}, {self.text(rest)})",
                    _ATOM,
                )
        if a.op == "neg" and b.op != "neg":
            a, b = b, a
        return (
            f"{self.text(a)} {'-' if b.op == 'neg' else '+'} {self.text(_unsigned(b), _PRODUCT)}",
            _SUM,
        )

    def _call(self, name: str, args: tuple[Term, ...]) -> Text:
        if name in _OWN_FUNCTIONS:  # with a number first, the test for a NaN folds away
            args = tuple(sorted(args, key=lambda arg: (-arg.lag, not arg.is_number)))
        texts = [self.text(arg) for arg in args]
        zero, one = literal(0.0, self._type), literal(1.0, self._type)
        if name in _COMPARISONS:
            return f"({texts[0]} {_COMPARISONS[name]} {texts[1]} ? {one} : {zero})", _ATOM
        match name:
            case "select":
                return f"({texts[0]} != {zero} ? {texts[1]} : {texts[2]})", _ATOM
            case "real":
                return self._texts[id(args[0])]
            case "imag":
                return f"{zero} * {self.text(args[0], _UNARY)}", _PRODUCT
            case "mean_product":
                return " * ".join(self.text(arg, _UNARY) for arg in args), _PRODUCT
            case "input":
                return self._texts[id(args[1])]
        function = "fabs" if name == "abs" else _OWN_FUNCTIONS.get(name, name)
        return f"{function}{self._suffix}({', '.join(texts)})", _ATOM

    def _newton(self, iteration: Term) -> list[str]:
        """Iterate as `ir.evaluate` does: a failure gives NaN."""
        count, size = len(iteration.value), f"fabs{self._suffix}"
        guesses = [self._define(self.text(guess), "const ") for guess in iteration.args[:count]]
        names = [self._define(guess) for guess in guesses]
        zero, one, two = (literal(value, self._type) for value in (0.0, 1.0, 2.0))
        steps, radius = [self._define(zero) for _ in names], self._define("INFINITY")
        self._iterates = dict(zip(iteration.value, names, strict=True))
        self._line("for (int sweep = 1;; sweep++) {")
        self._indent = "    "
        self.compute(node for node in loop_body(iteration) if node.depends & ITERATE)
        wanted = [self._define(self.text(term), "const ") for term in iteration.args[count:]]
        error, moved = (
            self._define(" + ".join(f"{size}({x})" for x in xs), "const ") for xs in (wanted, steps)
        )
        self._line(f"if (isnan({error}) && {moved} > {zero} && sweep < {NEWTON_ROUNDS}) {{")
        for name, step in zip(names, steps, strict=True):
            self._line(f"    {name} += {step} /= {two};")
        self._line("    continue;")
        self._line("}")
        along = " + ".join(f"{a} * {b}" for a, b in zip(wanted, steps, strict=True))
        overshoots = f"{along} < {zero} && {two} * {error} > {moved}"
        self._line(f"if (sweep > {NEWTON_FREE_ROUNDS} && {overshoots}) {radius} = {moved} / {two};")
        share = self._define(f"{error} > {radius} ? {radius} / {error} : {one}", "const ")
        for name, step, correction in zip(names, steps, wanted, strict=True):
            self._line(f"{name} -= {step} = {share} * {correction};")
        self._line(f"if ({self._has_converged(error, [*names, *guesses])}) break;")
        self._line(f"if (sweep == {NEWTON_ROUNDS} || isnan({error})) {{")
        self._line(f"    {' = '.join(names)} = NAN;")
        self._line("    break;")
        self._line("}")
        self._indent = ""
        self._line("}")
        return names

    def _has_converged(self, error: str, values: Sequence[str]) -> str:
        sizes = [f"fabs{self._suffix}({value})" for value in values]
        scale = " + ".join([*sizes, literal(NEWTON_FLOORS[self._type], self._type)])
        return f"{error} <= DSC_NEWTON_TOLERANCE{self._suffix.upper()} * ({scale})"


def _fused_twice(terms: Sequence[Term], uses: Counter[int]) -> set[int]:
    """The products that only two sums read. Fused with both, they take no operation themselves."""
    found: Counter[int] = Counter()
    for node in postorder(terms):
        products = [x for x in map(_unsigned, node.args) if x.op == "mul"]
        if node.op == "add" and len(products) == 1 and not node.depends & ITERATE:
            found[id(products[0])] += 1
    return {product for product, count in found.items() if count == uses[product] == 2}


def _eigenvalue_floors(terms: Sequence[Term], uses: Counter[int]) -> dict[int, float]:
    """Values below which eigenvalues do not matter: those that only meet a larger number."""
    floors = {}
    for node in postorder(terms):
        if node.op != "call" or node.value not in ("max", *_COMPARISONS):
            continue
        bound, scaled = sorted(node.args, key=lambda arg: not arg.is_number)
        factor, value = scaled.args if scaled.op == "mul" else (ONE, scaled)
        is_alone = uses[id(scaled)] == uses[id(value)] == 1 and value.op == "call"
        if is_alone and bound.is_number and factor.is_number and 0 < bound.value < math.inf:
            floors[id(value)] = float(bound.value / factor.value) * _CLEAR_OF_ROUNDING
    return floors


def _unsigned(term: Term) -> Term:
    return term.args[0] if term.op == "neg" else term


def _bound(text: Text, binding: int) -> str:
    return text[0] if text[1] >= binding else f"({text[0]})"
