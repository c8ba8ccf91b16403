"""The values of terms, computed plainly with NumPy."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dscgen.ir.graph import Rewriter, changes, postorder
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

_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "mul": operator.mul,
    "neg": operator.neg,
    "div": np.divide,
}


class Evaluator:
    """Evaluates fixed terms on arrays. A Newton iteration that fails gives NaN."""

    def __init__(self, terms: Sequence[Term]) -> None:
        nodes = [node for node in postorder(terms) if not node.depends & ITERATE]
        slots = {id(node): slot for slot, node in enumerate(nodes)}
        self._results = [slots[id(term)] for term in terms]
        self._start: list[Any] = [None] * len(nodes)
        self._steps: list[tuple[int, Any, list[int], list[int]]] = []
        """The slot to fill, a function or variable, its arguments, and those not needed again."""
        needed = set(self._results)
        for slot, node in reversed(list(enumerate(nodes))):
            if node.op == "number":
                self._start[slot] = float(node.value)
            elif node.op == "var" and node.value.role == Role.IMAGINARY:
                self._start[slot] = 1j
            else:
                reads = [slots[id(arg)] for arg in _reads(node)]
                action = node.value if node.op == "var" else _function(node)
                self._steps.append((slot, action, reads, [k for k in reads if k not in needed]))
                needed.update(reads)
        self._steps.reverse()

    def __call__(self, values: Mapping[Var, Any] | Callable[[Var], Any]) -> list[Any]:
        lookup = values if callable(values) else values.__getitem__
        known = self._start.copy()
        at = known.__getitem__
        with np.errstate(all="ignore"):
            for slot, action, reads, expiring in self._steps:
                known[slot] = lookup(action) if type(action) is Var else action(*map(at, reads))
                for dead in expiring:
                    known[dead] = None
        return [known[slot] for slot in self._results]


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


def _function(node: Term) -> Callable[..., Any]:
    """What computes an operation from the values that it reads."""
    if node.op in _OPERATORS:
        return _OPERATORS[node.op]
    if node.op == "newton":
        read = [id(inner) for inner in _reads(node)]
        return lambda *values: _iterate(node, dict(zip(read, values, strict=True)))
    return operator.itemgetter(node.value) if node.op == "root" else function_of(node.value)


def _iterate(iteration: Term, known: dict[int, Any]) -> list[Any]:
    count = len(iteration.value)
    body = [node for node in loop_body(iteration) if node.depends & ITERATE]
    operations = [(id(node), _function(node), [*map(id, node.args)]) for node in body if node.args]
    guesses = current = [known[id(guess)] for guess in iteration.args[:count]]
    steps: list[Any] = [0.0] * count
    radius: Any = np.inf
    for sweep in range(NEWTON_ROUNDS):
        iterates = dict(zip(iteration.value, current, strict=True))
        known.update((id(node), iterates[node.value]) for node in body if not node.args)
        for identity, function, reads in operations:
            known[identity] = function(*(known[read] for read in reads))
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

        self._evaluator = Evaluator(Rewriter(name, changes).all(terms))
        self._constants = dict(zip(names.values(), evaluate(list(names), constants), strict=True))

    def __call__(self, time: float, fields: Lookup) -> list[Any]:
        def lookup(var: Var) -> Any:
            if var.role == Role.CELL_CONSTANT:
                return self._constants[var]
            return time if var.role == Role.TIME else fields(var)

        return self._evaluator(lookup)
