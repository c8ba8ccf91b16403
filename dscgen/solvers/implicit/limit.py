"""A scheme's equations, continuous in time: `storage(x(b), x(a)) + integral of rate(x, t) = 0`.

As `tau` goes to 0, an equation `F(new, old)` becomes `G(new, old) / tau + H(new, old)`, times some
power of `tau`. Where `G` vanishes at rest it is the storage, and `H` at rest is the rate. Otherwise
the equation is the constraint `G(x, x) = 0`. Either way, what lags only to make the cycle explicit
is gone. The storage stays a difference, so that an enthalpy is conserved over a step of any length.

Link lines, a deeper past and a fixed step have no such limit. They keep the scheme's own `tau`, and
`F` is read as a midpoint rule, which is as accurate as the cycle and as stable.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.ir.calculus import derivative
from dscgen.ir.graph import postorder, replacing, variables, varies
from dscgen.ir.terms import ONE, TIME_STEP, ZERO, Term, call, leaf, total
from dscgen.ir.variables import Role
from dscgen.solvers.equations import Equations, at_rest, unknowns_of
from dscgen.support.errors import InputError, SpecError

_TERMS = 3  # of a reciprocal's series: the two that are needed, and one that may cancel


@dataclass(frozen=True)
class SemiDiscrete:
    """`storage` and `rates` hold each block's equations, and outputs may read `old`."""

    storage: list[Sequence[Term]]
    rates: list[Sequence[Term]]
    outputs: Mapping[str, Term]
    wall_outputs: Mapping[str, Term]
    is_limit: bool

    @cached_property
    def holds_step(self) -> bool:
        """Whether `tau` needs a value."""
        outputs = [*self.outputs.values(), *self.wall_outputs.values()]
        return not self.is_limit or TIME_STEP.value in variables(outputs)


def semi_discrete(equations: Equations) -> SemiDiscrete:
    """Makes a scheme's equations continuous in time.

    Raises:
        InputError: If an equation is not linear in the fields' rates of change.
    """
    model, expand, rest = equations.model, _Expansion(), at_rest()
    swap = replacing(
        lambda var: leaf(var._replace(delay=1 - var.delay)) if var.role == Role.UNKNOWN else None,
        varies,
    )

    def odd(term: Term) -> Term:
        """The mean of both directions, which centres a lagging factor such as `c(T[old])`."""
        if _is_nonlinear_in_rates(term):
            raise InputError(
                f"the scheme {model.name!r} is not linear in the fields' rates of change, so it "
                'has no implicit steps. Use method = "explicit".'
            )
        return term if swap(term) == -term else (term - swap(term)) / 2

    def limit(equation: Term, in_cell: bool) -> tuple[Term, Term]:
        series = expand(equation)
        first = series[series.lowest]
        if not rest(first):
            return odd(first), rest(series[series.lowest + 1])
        nodes = [var for var in unknowns_of(first) if in_cell and equations.is_node(var)]
        if any(var.delay and var._replace(delay=0) in nodes for var in nodes):
            raise _NoLimit  # the step itself sets a rate
        return ZERO, rest(first)

    def output(term: Term) -> Term:
        try:
            series = expand(term)
            return term if series.lowest < 0 else rest(series[0])
        except _NoLimit:
            return term

    try:
        if equations.has_memory and _has_deeper_past(equations):
            raise _NoLimit
        if model.time_step is not None or (equations.has_memory and has_link_lines(model)):
            raise _NoLimit
        pairs = [[limit(t, block == 0) for t in g] for block, g in enumerate(equations.groups)]
        if not any(storage for group in pairs for storage, _ in group):
            raise _NoLimit
    except _NoLimit:
        return SemiDiscrete(
            [[TIME_STEP * odd(term) for term in group] for group in equations.groups],
            [rest.all(group) for group in equations.groups],
            equations.outputs,
            equations.wall_outputs,
            is_limit=False,
        )
    return SemiDiscrete(
        [[storage for storage, _ in group] for group in pairs],
        [[rate for _, rate in group] for group in pairs],
        {name: output(term) for name, term in equations.outputs.items()},
        {name: output(term) for name, term in equations.wall_outputs.items()},
        is_limit=True,
    )


def _has_deeper_past(equations: Equations) -> bool:
    return any(slot.value if slot.op == "sum" else slot.value.delay for slot in equations.slots)


def _is_nonlinear_in_rates(term: Term) -> bool:
    rest = at_rest()
    for node in postorder([term], varies):
        changes = [varies(arg) and not rest(arg) for arg in node.args] if varies(node) else []
        if node.op == "mul" and changes and all(changes):
            return True
        if node.op == "div" and any(changes[1:]):
            return True
        if node.op == "call" and any(changes):
            is_product = node.value == "mean_product" and not all(changes)
            if node.value != "select" and not is_product:
                return True
    return False


class _NoLimit(Exception):
    """The equations have no regular expansion in the step."""


@dataclass(frozen=True)
class _Series:
    """A Laurent series in `tau`, known below the power `order`."""

    terms: Mapping[int, Term]
    order: float = math.inf

    @property
    def lowest(self) -> int:
        return int(min(self.terms, default=min(self.order, _TERMS)))

    def __getitem__(self, power: int) -> Term:
        if power >= self.order:
            raise _NoLimit
        return self.terms.get(power, ZERO)


def _series(terms: Mapping[int, Term], order: float) -> _Series:
    return _Series({power: term for power, term in terms.items() if term and power < order}, order)


def _sum(a: _Series, b: _Series) -> _Series:
    powers = {*a.terms, *b.terms}
    sums = {power: a.terms.get(power, ZERO) + b.terms.get(power, ZERO) for power in powers}
    return _series(sums, min(a.order, b.order))


def _product(a: _Series, b: _Series) -> _Series:
    terms: dict[int, Term] = {}
    for i, x in a.terms.items():
        for j, y in b.terms.items():
            terms[i + j] = terms.get(i + j, ZERO) + x * y
    return _series(terms, min(a.order + b.lowest, b.order + a.lowest))


def _quotient(a: _Series, b: _Series) -> _Series:
    shift, first = b.lowest, b[b.lowest]
    if len(b.terms) == 1 and b.order == math.inf:
        return _Series({i - shift: x / first for i, x in a.terms.items()}, a.order - shift)
    count, inverse = int(min(_TERMS, b.order - shift)), [1 / first]
    for n in range(1, count):
        inverse.append(-total(b[shift + n - k] * inverse[k] for k in range(n)) / first)
    return _product(a, _series(dict(enumerate(inverse, -shift)), count - shift))


def _function(name: str, args: Sequence[_Series]) -> _Series:
    if name == "select":  # the branches need not be regular
        condition, yes, no = args[0][0], *args[1:]
        powers, order = {*yes.terms, *no.terms}, min(yes.order, no.order)
        known = (power for power in powers if power < order)
        return _series({p: call(name, condition, yes[p], no[p]) for p in known}, order)
    if any(arg.lowest < 0 for arg in args):
        raise _NoLimit
    value = call(name, *(arg[0] for arg in args))
    if name in ("sqrt", "pow", "log") and not args[0][0]:
        raise _NoLimit
    try:
        line = call(name, *(arg[0] + TIME_STEP * arg[1] for arg in args))
        slope = derivative(line, TIME_STEP.value)
    except (SpecError, _NoLimit):
        return _series({0: value}, 1)
    at_zero = replacing(lambda var: ZERO if var.role == Role.STEP else None)
    return _series({0: value, 1: at_zero(slope)}, 2)


class _Expansion:
    """Expands terms in the step, and remembers their parts."""

    def __init__(self) -> None:
        self._done: dict[int, _Series | None] = {}  # None where a term does not hold the step

    def __call__(self, term: Term) -> _Series:
        done = self._done
        for node in postorder([term], lambda node: id(node) not in done):
            if id(node) not in done:
                done[id(node)] = self._expanded(node)
        return self._of(term)

    def _of(self, term: Term) -> _Series:
        return self._done[id(term)] or _series({0: term}, math.inf)

    def _expanded(self, node: Term) -> _Series | None:
        if node.op == "var" and node.value.role == Role.STEP:
            return _Series({1: ONE})
        if all(self._done[id(arg)] is None for arg in node.args):
            return None
        args = [self._of(arg) for arg in node.args]
        if node.op == "call":
            return _function(node.value, args)
        if node.op == "neg":
            return _product(_Series({0: -ONE}), args[0])
        return {"add": _sum, "mul": _product, "div": _quotient}[node.op](*args)
