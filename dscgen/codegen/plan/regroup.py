"""Shortening a linear map, by collecting like terms between the values that it uses twice."""

from collections import Counter
from collections.abc import Sequence

from dscgen.ir.graph import merging, postorder, varies
from dscgen.ir.linear import assembled, linear_form, unsigned
from dscgen.ir.terms import Term

_ROUNDS = 4  # what cancels in one leaves values that are used once, for the next


def regrouped(terms: Sequence[Term]) -> Sequence[Term]:
    """Return equal terms. Elimination and folded facts leave many that cancel or share a factor."""
    for _ in range(_ROUNDS):
        terms = _collected(merging().all(terms))
    return terms


def _collected(terms: Sequence[Term]) -> Sequence[Term]:
    nodes = [node for node in postorder(terms, varies) if varies(node) and node.op != "neg"]
    uses = Counter(unsigned(arg) for node in nodes for arg in node.args if varies(arg))
    roots = {unsigned(term) for term in terms}
    done: dict[Term, Term] = {}
    for node in nodes:
        is_shared = uses[unsigned(node)] > 1 and not _is_multiple(node)
        if node.args and (is_shared or unsigned(node) in roots):
            form = linear_form(node, atoms=done)
            new = assembled({done.get(atom, atom): factor for atom, factor in form.items()})
            done |= {node: new, -node: -new}
    return [done.get(term, term) for term in terms]


def _is_multiple(node: Term) -> bool:
    """A number joins the factors of its users for nothing."""
    return node.op == "mul" and node.args[0].is_number and not node.args[1].args
