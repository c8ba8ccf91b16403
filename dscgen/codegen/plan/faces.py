"""The loops over faces: connections inside blocks, at any inner face, and at walls."""

from collections.abc import Sequence

from dscgen.codegen.plan.plan import CellConstants, cell_constant
from dscgen.codegen.plan.specialise import Known
from dscgen.derivation.maps.cycle import Cycle, returned, sent
from dscgen.ir.graph import Rewriter, replacing, variables, varies
from dscgen.ir.linear import cheapest
from dscgen.ir.rotation import rotated_variable, rotating, signed_positions
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import OTHER_CELL, OWN_CELL, Role, Var
from dscgen.support.cell import VIEWED_FACE, box_orientations, rotations, views


class Connection:
    """The connection map, with each cell's constants reduced to its cell constants."""

    def __init__(self, cycle: Cycle, known: Known) -> None:
        self._cycle = cycle
        positions: dict[Term, int] = {}

        def is_cell_constant(term: Term) -> bool:
            return term.depends in (OWN_CELL, OTHER_CELL)

        def name(node: Term, rebuilt: Term) -> Term:
            if not is_cell_constant(node):
                return known.get(node.value, rebuilt) if node.op == "var" else rebuilt
            side = int(node.depends == OTHER_CELL)
            own = swapping_sides()(node) if side else node
            sign = -1 if -own in positions else 1
            return sign * leaf(
                cell_constant(positions.setdefault(sign * own, len(positions)), side)
            )

        naming = Rewriter(name, lambda node: not is_cell_constant(node))
        self._sides = [naming.all(terms) for terms in cycle.connection]
        fold = replacing(known.get)
        self._rotated = [
            fold.all(rotating(cycle.dimension, rotation).all(positions))
            for rotation in range(len(rotations(cycle.dimension)))
        ]

    def rewrite_cell_constants(self, rewrite: Rewriter) -> None:
        self._rotated = [rewrite.all(terms) for terms in self._rotated]

    def cell_constants(self) -> CellConstants:
        distinct: dict[Term, None] = {}
        for term in (term for rotated in self._rotated for term in rotated):
            if -term not in distinct:
                distinct[term] = None
        values = tuple(distinct)
        return CellConstants(
            values, tuple(signed_positions(t, values) or () for t in self._rotated)
        )

    def along(self, axis: int) -> dict[Var, Term]:
        """From a cell's high face to the low face of the next cell in a block."""
        dimension = self._cycle.dimension
        faces, orientation = (2 * axis + 1, 2 * axis), int(box_orientations(dimension)[axis])
        seen = [
            views(dimension)[faces[0], :1],
            views(dimension)[faces[1], orientation : orientation + 1],
        ]
        return self._between(faces, orientation, [rotation.tolist() for rotation in seen])

    def anywhere(self, orientation: int) -> dict[Var, Term]:
        return self._between(
            (VIEWED_FACE, VIEWED_FACE), orientation, [range(len(self._rotated))] * 2
        )

    def _between(
        self, faces: tuple[int, int], orientation: int, seen: Sequence[Sequence[int]]
    ) -> dict[Var, Term]:
        orientations = (self._cycle.orientations[0], self._cycle.orientations[orientation])

        def replace(var: Var) -> Term | None:
            if var.role == Role.SENT:
                position, sign = orientations[var.side].messages[var.at[1]]
                return sign * leaf(sent(position, faces[var.side], var.side))
            if var.role == Role.CELL_CONSTANT:
                return _common_number(
                    [self._rotated[rotation][var.at[0]] for rotation in seen[var.side]]
                )
            return None

        insert = replacing(replace)
        results = {
            returned(position, faces[side])._replace(side=side): sign * cheapest(insert(term))
            for side, terms in enumerate(self._sides)
            for term, (position, sign) in zip(terms, orientations[side].returns, strict=True)
        }
        return dict(sorted(results.items()))


def at_wall(
    cycle: Cycle, wall: int, known: Known, arguments: Known, faces: Sequence[int]
) -> dict[Var, Term]:
    """A wall's map, with the inputs folded in that are one number on all these faces."""

    def viewed(var: Var, face: int) -> Term:
        old, sign = rotated_variable(var, cycle.dimension, int(views(cycle.dimension)[face, 0]))
        return sign * known.get(old, leaf(old))

    def replace(var: Var) -> Term | None:
        if varies(leaf(var)) or var.role == Role.ARGUMENT:
            return arguments.get(var)
        return _common_number([viewed(var, face) for face in faces]) if var.at else known.get(var)

    fold = replacing(replace)
    return {returned(i): fold(term) for i, term in enumerate(cycle.walls[wall].returns)}


def uses_cell_constants(terms: Sequence[Term]) -> bool:
    return any(var.role == Role.CELL_CONSTANT for var in variables(terms))


def _common_number(terms: Sequence[Term]) -> Term | None:
    return terms[0] if all(term.is_number and term == terms[0] for term in terms) else None
