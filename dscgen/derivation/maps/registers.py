"""Replacing what an equation needs of the past by as few stored values as will do."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from dscgen.ir.graph import Rewriter, postorder, varies, with_arguments
from dscgen.ir.linear import Span, assembled, linear_form
from dscgen.ir.shifts import delayed, swapping_sides
from dscgen.ir.terms import ONE, ZERO, Term, leaf
from dscgen.ir.variables import OTHER_CELL, OWN_CELL, PAST, TIME, WALL, Var


class StateRegisters:
    """Stored values. One that is added brings along its images under the `symmetries`."""

    def __init__(self, name: Callable[[int], Var], symmetries: Sequence[Rewriter] = ()) -> None:
        self._name, self._symmetries = name, symmetries
        self._span = Span()
        self._stored: dict[Term, Term] = {}
        self.meanings: list[Term] = []

    def __call__(self, past: Term) -> Term:
        """The term, in stored values."""
        if not varies(past):
            return past
        if past not in self._stored:
            form = linear_form(past, atoms=self._stored)
            if all(atom == ONE or atom in self._stored for atom in form):
                return assembled({self._stored.get(atom, ONE): c for atom, c in form.items()})
            form = linear_form(past)
            if ONE in form:  # or a source would pile up in ever more registers
                return form.pop(ONE) + self(assembled(form))
            combination = self._span.express(form)
            if combination is not None:
                return combination
            for image in (past, *(symmetry(past) for symmetry in self._symmetries)):
                self._add(image)
        return self._stored[past]

    def _add(self, past: Term) -> None:
        if past not in self._stored:
            stored = leaf(self._name(len(self.meanings)))
            self._stored |= {past: stored, -past: -stored}
            self._span.add(stored, linear_form(past))
            self.meanings.append(past)


class Parts(NamedTuple):
    """A sum. `present` is in stored values already, the others are one cell's past."""

    present: Term = ZERO
    own: Term = ZERO
    other: Term = ZERO


def without_past(term: Term, registers: StateRegisters) -> Term:
    """Gathers the largest sums that lie in one cell's past, and has the bank store them."""
    term = _opened(term)
    parts: dict[int, Parts] = {}

    def whole(part: Parts) -> Term:
        swap = swapping_sides()
        return part.present + registers(part.own) + swap(registers(swap(part.other)))

    def scaled(part: Parts, factor: Term, divides: bool) -> Parts:
        """A factor that a cell knows in time joins that cell's past."""

        def apply(value: Term, by: Term) -> Term:
            return value / by if divides else value * by

        unknown = WALL | (0 if varies(factor) else TIME)
        own, other = (
            ZERO if factor.depends & (unknown | far) else past
            for past, far in ((part.own, OTHER_CELL), (part.other, OWN_CELL))
        )
        rest = whole(Parts(part.present, part.own - own, part.other - other))
        present = rest and apply(rest, whole(parts[id(factor)]))
        return Parts(present, apply(own, factor), apply(other, factor))

    for node in postorder([term], lambda node: varies(node) and not _is_past(node)):
        if _is_past(node):
            result = Parts(other=node) if node.depends & OTHER_CELL else Parts(own=node)
        elif not varies(node) or not node.args:
            result = Parts(node)
        else:
            inner = [parts[id(arg)] for arg in node.args]
            known = [i for i, arg in enumerate(node.args) if not varies(arg) or _is_past(arg)]
            known.sort(key=lambda i: varies(node.args[i]))
            if node.op == "add":
                result = Parts(*(x + y for x, y in zip(*inner, strict=True)))
            elif node.op == "neg":
                result = Parts(*(-x for x in inner[0]))
            elif node.op == "mul" and known:
                result = scaled(inner[1 - known[0]], node.args[known[0]], divides=False)
            elif node.op == "div" and 1 in known:
                result = scaled(inner[0], node.args[1], divides=True)
            else:
                result = Parts(with_arguments(node, [whole(part) for part in inner]))
        parts[id(node)] = result
    return whole(parts[id(term)])


def _is_past(term: Term) -> bool:
    places = term.depends & (OWN_CELL | OTHER_CELL | WALL)
    return varies(term) and term.lag >= PAST and places in (0, OWN_CELL, OTHER_CELL)


def _opened(term: Term) -> Term:
    """Writes each running sum that includes this step as its increment plus the sum before."""

    def change(node: Term, rebuilt: Term) -> Term:
        if node.op == "sum" and node.lag < PAST:
            return rewriter(node.args[0]) + delayed(node)
        return rebuilt

    rewriter = Rewriter(change, lambda n: varies(n) and n.lag < PAST and n.op != "sum")
    return rewriter(term)
