"""Shortening a linear map, by collecting like terms between the values that it uses twice."""

from collections import Counter
from collections.abc import Collection, Sequence

from dscgen.ir.graph import merging, postorder, varies
from dscgen.ir.linear import Form, assembled, linear_form, unsigned
from dscgen.ir.terms import ONE, Term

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
            scale, form = _factored(node, done)
            new = scale * assembled({done.get(atom, atom): c for atom, c in form.items()})
            done |= {node: new, -node: -new}
    return [done.get(term, term) for term in terms]


def _factored(node: Term, atoms: Collection[Term]) -> tuple[Term, Form]:
    """A factor stays outside a sum if that takes no more operations, and so fewer coefficients."""
    if node.op == "mul" and not all(map(varies, node.args)):
        scale, rest = sorted(node.args, key=varies)
        form = linear_form(rest, atoms=atoms)
        if not {ONE, -ONE}.isdisjoint(form.values()):
            return scale, form
    return ONE, linear_form(node, atoms=atoms)


def _is_multiple(node: Term) -> bool:
    """A number joins the factors of its users for nothing."""
    return node.op == "mul" and node.args[0].is_number and not node.args[1].args
