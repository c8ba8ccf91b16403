"""Moving out of the time loop what does not change in it, and storing as little as will do."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from dscgen.codegen.plan.plan import Loop, clock_value, coefficient
from dscgen.ir.graph import Rewriter, merging, postorder, with_arguments
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import CHANGING, TIME, Var

# A coefficient costs more to load from memory than this many levels of arithmetic.
_RECOMPUTED_DEPTH = 4


def hoisted(results: Mapping[Var, Term], exact_division: bool = False) -> Loop:
    """Splits results into a loop, the coefficients that it loads and the values of its clock.

    Without `exact_division`, a division by a constant becomes a multiplication.
    """

    def by_reciprocal(_: Term, term: Term) -> Term:
        if term.op == "div" and _changes(term) and not _changes(term.args[1]):
            return term.args[0] * (1 / term.args[1])
        return term

    terms = tuple(results.values())
    if not exact_division:
        terms = Rewriter(by_reciprocal, _changes).all(terms)
    needed = [n for n in postorder(terms, _changes) if not _changes(n) and not n.is_number]
    distinct = list({_either_sign(term): term for term in needed}.values())
    # Equal terms may be built differently, and only one way of each is known to be cheap.
    stored, spelt = _fewest(distinct), _signed({term: term for term in distinct})
    names = _signed({term: leaf(coefficient(i)) for i, term in enumerate(stored)})
    clock: dict[Term, Term] = {}

    def load(node: Term, rebuilt: Term) -> Term:
        if node.depends == TIME:
            return clock.setdefault(node, leaf(clock_value(len(clock))))
        if _changes(node):
            return rebuilt
        recomputed = _from_stored(spelt.get(node, node), names, _RECOMPUTED_DEPTH)
        assert recomputed is not None
        return recomputed

    terms = Rewriter(load, lambda node: _changes(node) and node.depends != TIME).all(terms)
    return Loop(dict(zip(results, merging().all(terms), strict=True)), tuple(stored), tuple(clock))


def _changes(term: Term) -> bool:
    return bool(term.depends & CHANGING)


def _either_sign(term: Term) -> frozenset[Term]:
    return frozenset((term, -term))


def _signed(names: dict[Term, Term]) -> dict[Term, Term]:
    return {-term: -name for term, name in names.items()} | names


def _operands(term: Term) -> tuple[Term, ...]:
    if term.op == "div":
        return () if term.args[0].is_number else (term.args[0], 1 / term.args[1])
    is_cheap = term.op in ("add", "mul") or (term.op == "call" and term.value in ("max", "min"))
    return term.args if is_cheap else ()


def _from_stored(term: Term, names: Mapping[Term, Term], depth: int) -> Term | None:
    if term.is_number or term in names:
        return names.get(term, term)
    if term.op == "neg":
        inner = _from_stored(term.args[0], names, depth)
        return None if inner is None else -inner
    if not depth or not _operands(term):
        return None
    first, second = _operands(term)
    a = _from_stored(first, names, depth - 1)
    b = None if a is None else _from_stored(second, names, depth - 1)
    if a is None or b is None:
        return None
    return a * b if term.op == "div" else with_arguments(term, (a, b))


def _ingredients(term: Term, depth: int) -> Iterator[Term]:
    for operand in _operands(term.args[0] if term.op == "neg" else term) if depth else ():
        if not operand.is_number:
            yield operand
            yield from _ingredients(operand, depth - 1)


def _fewest(needed: list[Term]) -> list[Term]:
    """Greedily, a small set from which all the needed values follow cheaply."""
    made_of = {term: list(_ingredients(term, _RECOMPUTED_DEPTH)) for term in needed}
    users = Counter(part for parts in made_of.values() for part in dict.fromkeys(parts))

    def is_enough(stored: Collection[Term], terms: list[Term]) -> bool:
        names = _signed({term: term for term in stored})
        return all(_from_stored(term, names, _RECOMPUTED_DEPTH) is not None for term in terms)

    def thinned(stored: list[Term], suspects: list[Term]) -> list[Term]:
        for term in suspects:
            rest = [other for other in stored if other is not term]
            if len(rest) < len(stored) and is_enough(rest, [term]) and is_enough(rest, needed):
                stored = rest
        return stored

    best = thinned(needed, needed[::-1])
    for shared, count in users.most_common():
        if count > 1 and shared not in best and -shared not in best:
            trial = thinned([*best, shared], [term for term in needed if shared in made_of[term]])
            best = min(best, trial, key=len)
    return best
