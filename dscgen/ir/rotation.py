"""How variables and terms change when a cell's axes are renumbered (see `support.cell`)."""

from collections.abc import Sequence
from functools import cache
from math import prod

from dscgen.ir.graph import Rewriter, replacing
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import HISTORIES, Role, Var, is_cell_value
from dscgen.support.cell import old_faces, turns

Signed = tuple[int, int]
"""A position and a sign."""


@cache
def _old_axes(dimension: int, turn: int) -> list[Signed]:
    rows = turns(dimension)[turn]
    return [(int(abs(row).argmax()), int(row.sum())) for row in rows]


def turned_variable(var: Var, dimension: int, turn: int) -> tuple[Var, int]:
    """The variable of the cell as numbered, and the sign, that `var` of the turned cell is."""
    if not var.at or not is_cell_value(var):
        return var, 1
    faces = int(var.role in (*HISTORIES, Role.INITIAL) and var.role != Role.VARIABLE)
    end = len(var.at) - (var.role == Role.GEOMETRY)
    axes = [_old_axes(dimension, turn)[axis] for axis in var.at[faces:end]]
    at = (
        *(int(old_faces(dimension)[turn, face]) for face in var.at[:faces]),
        *sorted(axis for axis, _ in axes),
        *var.at[end:],
    )
    return var._replace(at=at), prod(sign for _, sign in axes)


@cache
def turning(dimension: int, turn: int, side: int = 0) -> Rewriter:
    """Takes a term of the turned cell to the same quantity in the cell's own numbering."""

    def replace(var: Var) -> Term | None:
        if var.side != side:
            return None
        old, sign = turned_variable(var, dimension, turn)
        return sign * leaf(old)

    return replacing(replace)


def signed_positions(terms: Sequence[Term], among: Sequence[Term]) -> tuple[Signed, ...] | None:
    """Where each term stands in `among`, up to sign; None if one is missing."""
    found = {-term: (i, -1) for i, term in enumerate(among)}
    found |= {term: (i, 1) for i, term in enumerate(among)}
    return tuple(found[term] for term in terms) if all(term in found for term in terms) else None
