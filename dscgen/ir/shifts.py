"""Moving terms in time, and between the two cells at a face."""

from functools import cache

from dscgen.ir.graph import Rewriter, replacing
from dscgen.ir.terms import NOW, TIME_STEP, Term, leaf, running_sum
from dscgen.ir.variables import CHANGING, HISTORIES, OTHER_CELL, OWN_CELL, Var


def delaying(steps: int) -> Rewriter:
    """Return the rewriter that takes terms some steps back."""

    def change(node: Term, rebuilt: Term) -> Term:
        if node is NOW:
            return NOW - steps * TIME_STEP
        if node.op == "var" and node.value.role in HISTORIES:
            return leaf(node.value._replace(delay=node.value.delay + steps))
        if node.op == "sum":
            return running_sum(rewriter(node.args[0]), node.value + steps)
        return rebuilt

    rewriter = Rewriter(change, lambda n: n.depends & CHANGING and n.op not in ("held", "sum"))
    return rewriter


def delayed(term: Term, steps: int = 1) -> Term:
    """Return a term as it was some steps earlier."""
    return delaying(steps)(term)


@cache
def swapping_sides() -> Rewriter:
    """Exchanges the cell's own values with its neighbour's."""

    def swap(var: Var) -> Term | None:
        return leaf(var._replace(side=1 - var.side)) if is_of_a_cell(var) else None

    return replacing(swap)


def is_of_a_cell(var: Var) -> bool:
    """Return whether each cell has its own value of a variable."""
    return bool(var.depends & (OWN_CELL | OTHER_CELL))
