"""The values of terms, computed plainly with NumPy."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dscgen.ir.graph import Rewriter, postorder
from dscgen.ir.terms import Term, function_of, leaf
from dscgen.ir.variables import CHANGING, ITERATE, Role, Var

Lookup = Callable[[Var], Any]

# From a nearly level start the first step is huge, and on a cubic each round regains only a third.
NEWTON_ROUNDS = 250
# After these, a step that overshoots the one before limits all later ones to half of that.
NEWTON_FREE_ROUNDS = 4
# Convergence is quadratic, so a correction this small leaves only round-off.
NEWTON_TOLERANCE = 1e-10
# Unknowns count as at least this large: near underflow, corrections are flushed and never settle.
NEWTON_FLOORS = {"double": 1e-250, "float": 1e-20}

_BINARY: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "mul": operator.mul,
    "div": np.divide,
}


class Evaluator:
    """Evaluates fixed terms on arrays. A Newton iteration that fails gives NaN."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = list(terms)
        self._nodes = [node for node in postorder(terms) if not node.depends & ITERATE]
        last_use = {
            id(arg): position for position, node in enumerate(self._nodes) for arg in _reads(node)
        }
        for term in terms:
            last_use.pop(id(term), None)
        self._expiring: list[list[int]] = [[] for _ in self._nodes]
        for identity, position in last_use.items():
            self._expiring[position].append(identity)

    def __call__(self, values: Mapping[Var, Any] | Callable[[Var], Any]) -> list[Any]:
        lookup = values if callable(values) else values.__getitem__
        known: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for node, expiring in zip(self._nodes, self._expiring, strict=True):
                if node.op == "var":
                    is_unit = node.value.role == Role.IMAGINARY
                    known[id(node)] = 1j if is_unit else lookup(node.value)
                else:
                    known[id(node)] = _value(node, known)
                for identity in expiring:
                    del known[identity]
        return [known[id(term)] for term in self._terms]


def evaluate(terms: Sequence[Term], values: Mapping[Var, Any] | Callable[[Var], Any]) -> list[Any]:
    """Compute terms once, from the values of their variables."""
    return Evaluator(terms)(values)


def loop_body(iteration: Term) -> list[Term]:
    """The nodes that each round of a Newton iteration computes or reads."""
    return postorder(iteration.args, lambda node: node.depends & ITERATE)


def _reads(node: Term) -> Sequence[Term]:
    if node.op == "newton":
        return [inner for inner in loop_body(node) if not inner.depends & ITERATE]
    return node.args


def _value(node: Term, known: dict[int, Any]) -> Any:
    op, args = node.op, node.args
    if op in _BINARY:
        return _BINARY[op](known[id(args[0])], known[id(args[1])])
    match op:
        case "neg":
            return -known[id(args[0])]
        case "number":
            return float(node.value)
        case "newton":
            return _iterate(node, dict(known))
        case "root":
            return known[id(args[0])][node.value]
    return function_of(node.value)(*(known[id(arg)] for arg in args))


def _iterate(iteration: Term, known: dict[int, Any]) -> list[Any]:
    count = len(iteration.value)
    body = [node for node in loop_body(iteration) if node.depends & ITERATE]
    guesses = current = [known[id(guess)] for guess in iteration.args[:count]]
    steps: list[Any] = [0.0] * count
    radius: Any = np.inf
    for sweep in range(NEWTON_ROUNDS):
        iterates = dict(zip(iteration.value, current, strict=True))
        for node in body:
            known[id(node)] = iterates[node.value] if node.op == "var" else _value(node, known)
        corrections = [known[id(correction)] for correction in iteration.args[count:]]
        error, moved = sum(map(abs, corrections)), sum(map(abs, steps))
        if sweep >= NEWTON_FREE_ROUNDS:
            along = sum(np.real(a * np.conj(b)) for a, b in zip(corrections, steps, strict=True))
            radius = np.where((along < 0) & (2 * error > moved), moved / 2, radius)
        share = np.where(error > radius, np.divide(radius, error), 1.0)
        # A step that has left the domain of a function is half taken back.
        is_outside = np.isnan(error) & (moved > 0)
        pairs = zip(steps, corrections, strict=True)
        steps = [np.where(is_outside, last / 2, share * dx) for last, dx in pairs]
        current = [x - np.where(is_outside, -dx, dx) for x, dx in zip(current, steps, strict=True)]
        size = sum(map(abs, [*current, *guesses])) + NEWTON_FLOORS["double"]
        converged = error <= NEWTON_TOLERANCE * size
        if np.all(converged | np.isnan(size)):
            break
    return [np.where(converged, x, np.nan) for x in current]


class Bound:
    """Terms whose constant parts are evaluated once. A call gives the time and the fields."""

    def __init__(self, terms: Iterable[Term], constants: Lookup) -> None:
        names: dict[Term, Var] = {}

        def name(node: Term, rebuilt: Term) -> Term:
            if node.depends & CHANGING or node.is_number:
                return rebuilt
            return leaf(names.setdefault(node, Var(Role.CELL_CONSTANT, at=(len(names),))))

        self._evaluator = Evaluator(Rewriter(name, lambda n: n.depends & CHANGING).all(terms))
        self._constants = dict(zip(names.values(), evaluate(list(names), constants), strict=True))

    def __call__(self, time: float, fields: Lookup) -> list[Any]:
        def lookup(var: Var) -> Any:
            if var.role == Role.CELL_CONSTANT:
                return self._constants[var]
            return time if var.role == Role.TIME else fields(var)

        return self._evaluator(lookup)
