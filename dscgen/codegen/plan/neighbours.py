"""The variables by which a stencil refers to a cell's neighbours, and to their inputs."""

from collections.abc import Sequence

from dscgen.codegen.plan.plan import cell_constant
from dscgen.ir.graph import Rewriter, postorder, replacing
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import OTHER_CELL, OWN_CELL, Role, Var


def across(var: Var, face: int) -> Var:
    """A total of the cell across a face."""
    return var._replace(at=(face,), side=1)


def side_across(face: int) -> int:
    """The `side` of the inputs of the cell across a face."""
    return 1 + face


def edge(face: int) -> Var:
    """1 in the cells whose block ends at this face, and otherwise 0."""
    return Var(Role.CELL_CONSTANT, "edge", (face,))


def tabulated(terms: Sequence[Term]) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """Names the largest parts of constant terms that lie in one cell, to compute each only once.

    Returns:
        Those parts, and the terms in `cell_constant`s of any side and in `edge`s.
    """
    sides: dict[int, frozenset[int]] = {}
    for node in postorder(terms):
        found = frozenset[int]().union(*(sides[id(arg)] for arg in node.args))
        if node.op == "var" and node.depends & (OWN_CELL | OTHER_CELL):
            is_edge = node.value.role == Role.CELL_CONSTANT
            found = frozenset((-1, -2) if is_edge else (node.value.side,))
        sides[id(node)] = found
    positions: dict[Term, int] = {}
    to_own = replacing(lambda var: leaf(var._replace(side=0)))

    def name(node: Term, rebuilt: Term) -> Term:
        if len(sides[id(node)]) != 1:
            return rebuilt
        position = positions.setdefault(to_own(node), len(positions))
        return leaf(cell_constant(position, *sides[id(node)]))

    named = Rewriter(name, lambda node: len(sides[id(node)]) > 1).all(terms)
    return tuple(positions), named
