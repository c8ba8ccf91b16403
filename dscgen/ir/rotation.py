"""How variables and terms change when a cell's axes are renumbered (see `support.cell`)."""

from collections.abc import Sequence
from functools import cache
from math import prod

from dscgen.ir.graph import Rewriter, replacing
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import HISTORIES, Role, Var, is_cell_value
from dscgen.support.cell import half_turn, old_faces, rotations

Signed = tuple[int, int]
"""A position and a sign."""


@cache
def _old_axes(dimension: int, rotation: int) -> list[Signed]:
    rows = rotations(dimension)[rotation]
    return [(int(abs(row).argmax()), int(row.sum())) for row in rows]


@cache
def rotated_variable(var: Var, dimension: int, rotation: int) -> tuple[Var, int]:
    """The variable of the cell as numbered, and the sign, that `var` of the rotated cell is."""
    if not var.at or not is_cell_value(var):
        return var, 1
    faces = int(var.role in (*HISTORIES, Role.INITIAL) and var.role != Role.VARIABLE)
    end = len(var.at) - (var.role == Role.GEOMETRY)
    axes = [_old_axes(dimension, rotation)[axis] for axis in var.at[faces:end]]
    # A twist is symmetric in its two axes, and is kept once.
    ordered = sorted(axes) if var.role == Role.GEOMETRY else axes
    at = (
        *(int(old_faces(dimension)[rotation, face]) for face in var.at[:faces]),
        *(axis for axis, _ in ordered),
        *var.at[end:],
    )
    return var._replace(at=at), prod(sign for _, sign in axes)


@cache
def rotating(dimension: int, rotation: int, side: int = 0) -> Rewriter:
    """Takes a term of the rotated cell to the same quantity in the cell's own numbering."""

    def replace(var: Var) -> Term | None:
        if var.side != side:
            return None
        old, sign = rotated_variable(var, dimension, rotation)
        return sign * leaf(old)

    return replacing(replace)


@cache
def sharing_a_face(dimension: int) -> Rewriter:
    """Return the rewriter that gives the neighbour's viewed face the geometry of the cell's own."""

    def theirs(var: Var) -> Term:
        """A value of the neighbour, with its axes running like the cell's."""
        viewed, sign = rotated_variable(var, dimension, half_turn(dimension))
        return sign * leaf(viewed._replace(side=1))

    def replace(var: Var) -> Term | None:
        if var.role != Role.GEOMETRY or not var.side:
            return None
        alike, sign = rotated_variable(var._replace(side=0), dimension, half_turn(dimension))
        *axes, k = alike.at
        if len(axes) > 1 or axes == [0]:
            return None
        slope = Var(Role.GEOMETRY, "twist" if axes else "B", (0, *axes, k))
        return sign * (leaf(alike) + (leaf(slope) + theirs(slope)) / 2)

    return replacing(replace)


def signed_positions(terms: Sequence[Term], among: Sequence[Term]) -> tuple[Signed, ...] | None:
    """Where each term stands in `among`, up to sign; None if one is missing."""
    found = {-term: (i, -1) for i, term in enumerate(among)}
    found |= {term: (i, 1) for i, term in enumerate(among)}
    return tuple(found[term] for term in terms) if all(term in found for term in terms) else None
