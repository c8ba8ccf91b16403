"""Moving out of the time loop what does not change in it, and storing as little as will do."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from dscgen.codegen.plan.plan import Loop, clock_value, coefficient
from dscgen.ir.graph import Rewriter, changes, merging, postorder, with_arguments
from dscgen.ir.linear import assembled, linear_form
from dscgen.ir.solve import NUDGE_GAIN
from dscgen.ir.terms import ZERO, Number, Term, call, leaf
from dscgen.ir.variables import TIME, Var

# A coefficient costs more to load from memory than this many levels of arithmetic.
_RECOMPUTED_DEPTH = 4
# Two factors beyond this, or its reciprocal, may leave the range of single precision.
_EXTREME = 1e19


def hoisted(results: Mapping[Var, Term], exact_division: bool = False) -> Loop:
    """Splits results into a loop, the coefficients that it loads and the values of its clock.

    Without `exact_division`, a division by a constant becomes a multiplication.
    """

    def by_reciprocal(_: Term, term: Term) -> Term:
        if term.op == "div" and changes(term) and not changes(term.args[1]):
            return term.args[0] * (1 / term.args[1])
        return term

    terms = tuple(results.values())
    depth = _RECOMPUTED_DEPTH
    if any(map(is_extreme, {n.value for n in postorder(terms) if n.is_number} - {NUDGE_GAIN})):
        terms, depth = _with_factors_gathered(terms), 0
    elif not exact_division:
        terms = Rewriter(by_reciprocal, changes).all(terms)
    terms = _with_branches_guarded(terms)
    needed = [n for n in postorder(terms, changes) if not changes(n) and not n.is_number]
    distinct = list({_either_sign(term): term for term in needed}.values())
    # Equal terms may be built differently, and only one way of each is known to be cheap.
    stored, spelt = _fewest(distinct) if depth else distinct, _signed({x: x for x in distinct})
    names = _signed({term: leaf(coefficient(i)) for i, term in enumerate(stored)})
    clock: dict[Term, Term] = {}

    def load(node: Term, rebuilt: Term) -> Term:
        if node.depends == TIME:
            return clock.setdefault(node, leaf(clock_value(len(clock))))
        if changes(node):
            return rebuilt
        recomputed = _from_stored(spelt.get(node, node), names, depth)
        assert recomputed is not None
        return recomputed

    terms = Rewriter(load, lambda node: changes(node) and node.depends != TIME).all(terms)
    return Loop(dict(zip(results, merging().all(terms), strict=True)), tuple(stored), tuple(clock))


def _with_branches_guarded(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """Makes zero the constants of a branch that a cell never takes, where they may be infinite."""

    def is_fixed(node: Term) -> bool:
        return node.value == "select" and not changes(node.args[0])

    outside = postorder(terms, lambda node: changes(node) and not is_fixed(node))
    if not any(changes(node) and is_fixed(node) for node in outside):
        return terms
    always = set(outside)

    def guarded(branch: Term, condition: Term, order: int) -> Term:
        def change(node: Term, rebuilt: Term) -> Term:
            if changes(node) or not node.args or node in always:
                return rebuilt
            return call("select", condition, *(node, ZERO)[::order])

        return Rewriter(change, lambda node: changes(node) and node not in always)(branch)

    def change(_: Term, term: Term) -> Term:
        if not (changes(term) and is_fixed(term)):
            return term
        condition, yes, no = term.args
        return call("select", condition, guarded(yes, condition, 1), guarded(no, condition, -1))

    return Rewriter(change, changes).all(terms)


def is_extreme(value: Number) -> bool:
    """Tells whether the square of a number is beyond the range of single precision."""
    size = abs(float(value))
    return 0 < size < 1 / _EXTREME or _EXTREME < size < math.inf


def _with_factors_gathered(terms: Sequence[Term]) -> tuple[Term, ...]:
    """Multiplies out nested constant factors, whose sizes then cancel in the set-up.

    Plain sums and differences stay as they are written.
    """
    plain: set[Term] = set()
    for node in postorder(terms, changes):
        if node.op == "var" or (node.op in ("add", "neg") and plain.issuperset(node.args)):
            plain.add(node)

    def gathered(term: Term) -> Term:
        return assembled(linear_form(term, changes, plain))

    def inside(_: Term, term: Term) -> Term:
        is_linear = term.op in ("add", "neg") or not all(map(changes, term.args))
        if not term.args or (is_linear and term.op != "call"):
            return term
        return with_arguments(term, [gathered(arg) for arg in term.args])

    return tuple(map(gathered, Rewriter(inside, changes).all(terms)))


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
    users: dict[Term, list[Term]] = defaultdict(list)
    for term in needed:
        for part in dict.fromkeys(_ingredients(term, _RECOMPUTED_DEPTH)):
            users[part].append(term)

    def thinned(names: dict[Term, Term], suspects: list[Term]) -> dict[Term, Term]:
        """Drop each suspect that follows from the rest, as all that is made of it still does."""
        for term in (term for term in suspects if term in names):
            held = {sign: names.pop(sign) for sign in (term, -term)}
            affected = (term, *users.get(term, ()), *users.get(-term, ()))
            if any(_from_stored(each, names, _RECOMPUTED_DEPTH) is None for each in affected):
                names |= held
        return names

    best = thinned(_signed({term: term for term in needed}), needed[::-1])
    added = []
    for shared in sorted(users, key=lambda part: -len(users[part])):
        if len(users[shared]) > 1 and shared not in best:
            trial = thinned(best | _signed({shared: shared}), users[shared])
            if len(trial) < len(best):
                best = trial
                added.append(shared)
    return [term for term in dict.fromkeys([*needed, *added]) if term in best]
