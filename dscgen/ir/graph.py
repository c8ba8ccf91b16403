"""Walking and rewriting terms, without recursion: a long sum is a deep graph."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from dscgen.ir.terms import PRIME, Term, call, held, leaf, newton, root, running_sum
from dscgen.ir.variables import CHANGING, FIELD, Var


def postorder(terms: Iterable[Term], descend: Callable[[Term], object] | None = None) -> list[Term]:
    """Every node once, after its arguments. Nodes that fail `descend` count as leaves."""
    order: list[Term] = []
    seen: set[int] = set()
    parents: list[tuple[Term, Iterator[Term]]] = []
    pending = iter(list(terms))
    while True:
        for term in pending:
            if (identity := id(term)) not in seen:
                seen.add(identity)
                if term.args and (descend is None or descend(term)):
                    parents.append((term, pending))
                    pending = iter(term.args)
                    break
                order.append(term)
        else:
            if not parents:
                return order
            term, pending = parents.pop()
            order.append(term)


def variables(terms: Iterable[Term]) -> list[Var]:
    """List the variables that terms hold, each once."""
    return list(dict.fromkeys(term.value for term in postorder(terms) if term.op == "var"))


def containing(part: Term) -> Callable[[Term], bool]:
    """Return the test of whether a term holds this very node. It remembers what it has seen."""
    seen: dict[int, tuple[Term, bool]] = {}

    def contains(term: Term) -> bool:
        for node in postorder([term], lambda node: id(node) not in seen):
            if id(node) not in seen:
                seen[id(node)] = node, node is part or any(seen[id(arg)][1] for arg in node.args)
        return seen[id(term)][1]

    return contains


def with_arguments(term: Term, args: Sequence[Term]) -> Term:
    """Return the same operation on other operands."""
    if all(new is old for new, old in zip(args, term.args, strict=True)):
        return term
    match term.op:
        case "add":
            return args[0] + args[1]
        case "mul":
            return args[0] * args[1]
        case "neg":
            return -args[0]
        case "div":
            return args[0] / args[1]
        case "call":
            return call(term.value, *args)
        case "sum":
            return running_sum(args[0], term.value)
        case "held":
            return held(args[0])
        case "newton":
            return newton(term.value, *args)
    return root(args[0], term.value)


class Rewriter:
    """Rebuilds terms from the leaves up, and remembers its results between calls.

    `change(node, rebuilt)` gets each node and its copy with rewritten arguments. Nodes that fail
    `descend` keep their arguments.
    """

    def __init__(
        self,
        change: Callable[[Term, Term], Term],
        descend: Callable[[Term], object] = lambda _: True,
    ) -> None:
        self._change, self._descend = change, descend
        self._done: dict[int, Term] = {}
        self._alive: list[Term] = []  # keeps the ids in `_done` from being reused

    def __call__(self, term: Term) -> Term:
        done = self._done
        self._alive.append(term)
        for node in postorder([term], lambda node: id(node) not in done and self._descend(node)):
            if id(node) not in done:
                rebuilt = node
                if node.args and self._descend(node):
                    rebuilt = with_arguments(node, [done[id(arg)] for arg in node.args])
                done[id(node)] = self._change(node, rebuilt)
        return done[id(term)]

    def all(self, terms: Iterable[Term]) -> tuple[Term, ...]:
        """Rewrite several terms."""
        return tuple(map(self, terms))


def replacing(
    replace: Callable[[Var], Term | None], descend: Callable[[Term], object] = lambda _: True
) -> Rewriter:
    """Replaces, all at once, the variables for which `replace` gives a term."""

    def change(node: Term, rebuilt: Term) -> Term:
        replacement = replace(node.value) if node.op == "var" else None
        return rebuilt if replacement is None else replacement

    return Rewriter(change, descend)


def varies(term: Term) -> bool:
    """Whether a term depends on the fields. As `descend`, it skips the large constant parts."""
    return bool(term.depends & FIELD)


def changes(term: Term) -> bool:
    """Whether a term depends on the fields or on the time."""
    return bool(term.depends & CHANGING)


def iterates(terms: Iterable[Term]) -> bool:
    """Whether any of the terms holds a Newton iteration."""
    return any(node.op == "newton" for node in postorder(terms))


def naming(named: Iterable[Var], values: Mapping[Var, Term]) -> Rewriter:
    """Puts these variables back wherever their values occur, with either sign."""
    names = {sign * values[var]: sign * leaf(var) for var in named for sign in (-1, 1)}
    return Rewriter(lambda node, new: names.get(node, new) if varies(node) else node, varies)


def merging() -> Rewriter:
    """Makes equal subexpressions, and those of opposite sign, one node."""
    first: dict[tuple[int, int], Term] = {}

    def change(_: Term, term: Term) -> Term:
        if term.is_number or term.op == "neg":
            return term
        opposite = first.get((PRIME - term.key, term.depends))
        return -opposite if opposite else first.setdefault((term.key, term.depends), term)

    return Rewriter(change)
