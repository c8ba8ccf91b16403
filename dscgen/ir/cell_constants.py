"""Finding, in the terms of a face, the constants that each of its two cells contributes."""

from collections.abc import Mapping

from dscgen.ir.graph import Rewriter
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import OTHER_CELL, OWN_CELL, Role, Var


def _is_cell_constant(term: Term) -> bool:
    return term.depends in (OWN_CELL, OTHER_CELL)


class CellConstantNaming(Rewriter):
    """Replaces the largest constant parts that lie in one cell by numbered cell constants.

    Both sides share the numbers, so a cell computes each once for all its faces.

    Args:
        known: Terms to put in for the variables that remain.
    """

    def __init__(self, known: Mapping[Var, Term] | None = None) -> None:
        super().__init__(self._name, lambda node: not _is_cell_constant(node))
        self._known = known or {}
        self._positions: dict[Term, int] = {}

    @property
    def constants(self) -> list[Term]:
        """What the numbers stand for so far, in the cell's own values."""
        return list(self._positions)

    def _name(self, node: Term, rebuilt: Term) -> Term:
        if not _is_cell_constant(node):
            return self._known.get(node.value, rebuilt) if node.op == "var" else rebuilt
        side = int(node.depends == OTHER_CELL)
        own = swapping_sides()(node) if side else node
        sign = -1 if -own in self._positions else 1
        position = self._positions.setdefault(sign * own, len(self._positions))
        return sign * leaf(Var(Role.CELL_CONSTANT, at=(position,), side=side))
