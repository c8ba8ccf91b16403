"""Expanding the node's inner totals, where known inputs make most of their terms cancel."""

from collections.abc import Iterable
from functools import cache

from dscgen.ir.graph import merging, naming, postorder, replacing, variables, varies
from dscgen.ir.linear import Form, assembled, combined, linear_form
from dscgen.ir.terms import ONE, Term, leaf
from dscgen.ir.variables import Var

Terms = dict[Var, Term]

_MORE_TERMS = 4  # a few more may still be cheaper, since no inner total is then computed


def inner_totals(totals: Terms, state: Iterable[Term], outputs: Iterable[Term]) -> Terms:
    """Return the totals that the state reads but no output, in terms of those that outputs read."""
    kept = [var for var in variables(outputs) if var in totals]
    name = naming(kept, totals)
    return {var: name(totals[var]) for var in variables(state) if var in totals and var not in kept}


def expanded(messages: Terms, memory: Terms, totals: Terms, inner: Terms) -> Terms:
    """Return the new state, without the `inner` totals where that is cheaper.

    A node that is written in modes needs them on a warped cell, but not on a rectangular one.
    """
    state, kept = messages | memory, [var for var in variables(inner.values()) if var in totals]
    if not kept:
        return state
    expand, close = (replacing(values.get, varies) for values in (inner, totals))

    def flat(var: Var) -> Form:
        form = linear_form(expand(state[var]))
        return _shortest(var, form, relations()) if leaf(var) in form else form

    @cache
    def relations() -> list[Form]:
        return [combined(linear_form(totals[var]), {leaf(var): -ONE}) for var in kept]

    def operations(choice: Terms) -> int:
        nodes = postorder(merging().all(close.all(choice.values())), varies)
        return sum(varies(node) and node.op != "neg" for node in nodes if node.args)

    for part in filter(None, (messages, memory)):
        first = next(iter(part))
        if len(flat(first)) > len(linear_form(state[first])) + _MORE_TERMS:
            break  # nothing cancels, and expanding all would take seconds
        state = min(state, state | {var: assembled(flat(var)) for var in part}, key=operations)
    return state


def _shortest(var: Var, form: Form, relations: Iterable[Form]) -> Form:
    """A stub's new value follows from its old one and its total, without the links' values.

    The only divisor is the factor of the old value in that total, the inverse of a pivot.
    """
    old = leaf(var)
    choices = [
        combined(form, relation, -(form[old] + sign) / relation[old])
        for relation in relations
        if old in relation
        for sign in (1, -1)
    ]
    return min([form, *(choice for choice in choices if len(choice) <= 2)], key=len)
