"""A cycle on complex fields as one on their real and imaginary parts, which vectorises."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from dscgen.derivation.maps.cycle import Cycle, Orientation
from dscgen.ir.functions import REAL_VALUED
from dscgen.ir.graph import postorder
from dscgen.ir.lookup import Table
from dscgen.ir.rotation import Signed
from dscgen.ir.terms import ONE, ZERO, Term, call, leaf, newton, root
from dscgen.ir.variables import FIELD, Role, Var
from dscgen.support.errors import InputError

PARTS = ("#re", "#im")
Key = TypeVar("Key", Var, str)


def part_of(key: Key, part: int) -> Key:
    """The variable, or the output's name, of the real (0) or imaginary (1) part."""
    if isinstance(key, str):
        return key + PARTS[part]
    if key.at and key.role in (Role.SENT, Role.RETURNED, Role.MEMORY, Role.ITERATE):
        return key._replace(at=(*key.at[:-1], 2 * key.at[-1] + part))
    return key._replace(name=key.name + PARTS[part])


def whole_of(part: Var) -> Var:
    """Returns the complex variable of which this is a part."""
    if part.name.endswith(PARTS):
        return part._replace(name=part.name.rpartition("#")[0])
    return part._replace(at=(*part.at[:-1], part.at[-1] // 2))


def doubled(positions: Iterable[Signed]) -> tuple[Signed, ...]:
    """Returns a signed permutation of values as one of their parts."""
    return tuple((2 * position + part, sign) for position, sign in positions for part in (0, 1))


def in_parts(cycle: Cycle) -> Cycle:
    """Returns the cycle with each value split into its real and imaginary part."""
    split = _Splitter()

    def both(terms: Iterable[Term]) -> tuple[Term, ...]:
        return tuple(part for term in terms for part in split(term))

    def named(terms: Mapping[Key, Term]) -> dict[Key, Term]:
        return {part_of(key, i): split(term)[i] for key, term in terms.items() for i in (0, 1)}

    return replace(
        cycle,
        reflection=named(cycle.reflection),
        outputs=named(cycle.outputs),
        node_totals=named(cycle.node_totals),
        connection=(both(cycle.connection[0]), both(cycle.connection[1])),
        walls=tuple(
            replace(w, returns=both(w.returns), outputs=named(w.outputs)) for w in cycle.walls
        ),
        orientations=tuple(
            Orientation(doubled(t.messages), doubled(t.returns)) for t in cycle.orientations
        ),
        start=named(cycle.start),
        start_outputs=named(cycle.start_outputs),
        start_histories=named(cycle.start_histories),
        meanings={},
    )


class _Pair(NamedTuple):
    re: Term
    im: Term = ZERO


def _times(a: _Pair, b: _Pair) -> _Pair:
    return _Pair(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


def _over(a: _Pair, b: _Pair) -> _Pair:
    if not b.im:
        return _Pair(a.re / b.re, a.im / b.re)
    return _times(a, _Pair(b.re / _square(b), -b.im / _square(b)))


def _square(z: _Pair) -> Term:
    return z.re * z.re + z.im * z.im


def _exp(z: _Pair) -> _Pair:
    return _times(_Pair(call("exp", z.re)), _Pair(call("cos", z.im), call("sin", z.im)))


def _log(z: _Pair) -> _Pair:
    return _Pair(call("log", _square(z)) / 2, call("atan2", z.im, z.re))


def _sqrt(z: _Pair) -> _Pair:
    size, angle = call("sqrt", call("sqrt", _square(z))), call("atan2", z.im, z.re) / 2
    return _Pair(size * call("cos", angle), size * call("sin", angle))


def _addition(names: str, sign: int = 1) -> Callable[[_Pair], _Pair]:
    """`f(x) g(y) + i sign h(x) k(y)`, for the names of f, g, h and k."""
    f, g, h, k = names.split()
    return lambda z: _Pair(call(f, z.re) * call(g, z.im), sign * call(h, z.re) * call(k, z.im))


_FUNCTIONS: dict[str, Callable[..., _Pair]] = {
    "exp": _exp,
    "log": _log,
    "sqrt": _sqrt,
    "pow": lambda z, w: _exp(_times(w, _log(z))),
    "sin": _addition("sin cosh cos sinh"),
    "cos": _addition("cos cosh sin sinh", -1),
    "sinh": _addition("sinh cos cosh sin"),
    "cosh": _addition("cosh cos sinh sin"),
    "tan": lambda z: _over(_FUNCTIONS["sin"](z), _FUNCTIONS["cos"](z)),
    "tanh": lambda z: _over(_FUNCTIONS["sinh"](z), _FUNCTIONS["cosh"](z)),
    "abs": lambda z: _Pair(call("sqrt", _square(z))),
    "mean_product": lambda a, b: _Pair((a.re * b.re + a.im * b.im) / 2),
    "select": lambda c, a, b: _Pair(
        *(call("select", c.re, x, y) for x, y in zip(a, b, strict=True))
    ),
}


def _called(name: Any, args: list[_Pair]) -> _Pair:
    is_complex = any(arg.im for arg in args)
    if name in ("real", "imag"):
        return _Pair(args[0][name == "imag"])
    if is_complex and name in _FUNCTIONS:
        return _FUNCTIONS[name](*args)
    if is_complex and name not in REAL_VALUED and not isinstance(name, Table):
        raise InputError(
            f'kernels have no complex {name}. Use backend="interpreter", or exp and log.'
        )
    return _Pair(call(name, *(arg.re for arg in args)))


class _Splitter:
    def __init__(self) -> None:
        self._done: dict[int, _Pair] = {}

    def __call__(self, term: Term) -> _Pair:
        for node in postorder([term], lambda node: id(node) not in self._done):
            if id(node) not in self._done:
                self._done[id(node)] = self._split(node, [self._done[id(a)] for a in node.args])
        return self._done[id(term)]

    @staticmethod
    def _split(node: Term, args: list[_Pair]) -> _Pair:
        match node.op:
            case "var" if node.value.role == Role.IMAGINARY:
                return _Pair(ZERO, ONE)
            case "var" if node.depends & FIELD or node.value.role == Role.INITIAL:
                return _Pair(*(leaf(part_of(node.value, part)) for part in (0, 1)))
            case "add":
                return _Pair(args[0].re + args[1].re, args[0].im + args[1].im)
            case "neg":
                return _Pair(-args[0].re, -args[0].im)
            case "mul":
                return _times(*args)
            case "div":
                return _over(*args)
            case "call":
                return _called(node.value, args)
            case "newton":
                iterates = tuple(part_of(var, part) for var in node.value for part in (0, 1))
                return _Pair(newton(iterates, *(part for arg in args for part in arg)))
            case "root":
                return _Pair(*(root(args[0].re, 2 * node.value + part) for part in (0, 1)))
        return _Pair(node)


def with_parts(lookup: Callable[[Var], Any]) -> Callable[[Var], Any]:
    """Extends a lookup of complex inputs to their parts."""

    def value(var: Var) -> Any:
        if not var.name.endswith(PARTS):
            return lookup(var)
        whole = lookup(whole_of(var))
        return whole.real if var.name.endswith(PARTS[0]) else whole.imag

    return value
