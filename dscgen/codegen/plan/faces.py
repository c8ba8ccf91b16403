"""The loops over faces: connections inside blocks, at any inner face, and at walls."""

from collections.abc import Sequence

from dscgen.codegen.plan.plan import Traits, trait
from dscgen.codegen.plan.specialise import Known
from dscgen.derivation.maps.cycle import Cycle, returned, sent
from dscgen.ir.graph import Rewriter, replacing, variables, varies
from dscgen.ir.linear import cheapest
from dscgen.ir.rotation import signed_positions, turned_variable, turning
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import OTHER_CELL, OWN_CELL, Role, Var
from dscgen.support.cell import VIEWED_FACE, box_twists, turns, views


class Connection:
    """The connection map, with each cell's constants reduced to its traits."""

    def __init__(self, cycle: Cycle, known: Known) -> None:
        self._cycle = cycle
        positions: dict[Term, int] = {}

        def is_trait(term: Term) -> bool:
            return term.depends in (OWN_CELL, OTHER_CELL)

        def name(node: Term, rebuilt: Term) -> Term:
            if not is_trait(node):
                return known.get(node.value, rebuilt) if node.op == "var" else rebuilt
            side = int(node.depends == OTHER_CELL)
            own = swapping_sides()(node) if side else node
            sign = -1 if -own in positions else 1
            return sign * leaf(trait(positions.setdefault(sign * own, len(positions)), side))

        naming = Rewriter(name, lambda node: not is_trait(node))
        self._sides = [naming.all(terms) for terms in cycle.connection]
        fold = replacing(known.get)
        self._turned = [
            fold.all(turning(cycle.dimension, turn).all(positions))
            for turn in range(len(turns(cycle.dimension)))
        ]

    def rewrite_traits(self, rewrite: Rewriter) -> None:
        self._turned = [rewrite.all(terms) for terms in self._turned]

    def traits(self) -> Traits:
        distinct: dict[Term, None] = {}
        for term in (term for turned in self._turned for term in turned):
            if -term not in distinct:
                distinct[term] = None
        values = tuple(distinct)
        return Traits(values, tuple(signed_positions(t, values) or () for t in self._turned))

    def along(self, axis: int) -> dict[Var, Term]:
        """From a cell's high face to the low face of the next cell in a block."""
        dimension = self._cycle.dimension
        faces, twist = (2 * axis + 1, 2 * axis), int(box_twists(dimension)[axis])
        seen = [views(dimension)[faces[0], :1], views(dimension)[faces[1], twist : twist + 1]]
        return self._between(faces, twist, [turn.tolist() for turn in seen])

    def anywhere(self, twist: int) -> dict[Var, Term]:
        return self._between((VIEWED_FACE, VIEWED_FACE), twist, [range(len(self._turned))] * 2)

    def _between(
        self, faces: tuple[int, int], twist: int, seen: Sequence[Sequence[int]]
    ) -> dict[Var, Term]:
        twists = (self._cycle.twists[0], self._cycle.twists[twist])

        def replace(var: Var) -> Term | None:
            if var.role == Role.SENT:
                position, sign = twists[var.side].messages[var.at[1]]
                return sign * leaf(sent(position, faces[var.side], var.side))
            if var.role == Role.TRAIT:
                return _common_number([self._turned[turn][var.at[0]] for turn in seen[var.side]])
            return None

        insert = replacing(replace)
        results = {
            returned(position, faces[side])._replace(side=side): sign * cheapest(insert(term))
            for side, terms in enumerate(self._sides)
            for term, (position, sign) in zip(terms, twists[side].returns, strict=True)
        }
        return dict(sorted(results.items()))


def at_wall(
    cycle: Cycle, wall: int, known: Known, arguments: Known, faces: Sequence[int]
) -> dict[Var, Term]:
    """A wall's map, with the inputs folded in that are one number on all these faces."""

    def viewed(var: Var, face: int) -> Term:
        old, sign = turned_variable(var, cycle.dimension, int(views(cycle.dimension)[face, 0]))
        return sign * known.get(old, leaf(old))

    def replace(var: Var) -> Term | None:
        if varies(leaf(var)) or var.role == Role.ARGUMENT:
            return arguments.get(var)
        return _common_number([viewed(var, face) for face in faces]) if var.at else known.get(var)

    fold = replacing(replace)
    return {returned(i): fold(term) for i, term in enumerate(cycle.walls[wall].returns)}


def uses_traits(terms: Sequence[Term]) -> bool:
    return any(var.role == Role.TRAIT for var in variables(terms))


def _common_number(terms: Sequence[Term]) -> Term | None:
    return terms[0] if all(term.is_number and term == terms[0] for term in terms) else None
