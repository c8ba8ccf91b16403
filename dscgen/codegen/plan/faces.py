"""The loops over faces: connections inside blocks, at any inner face, and at walls."""

from collections.abc import Callable, Sequence

from dscgen.codegen.plan.plan import CellConstants
from dscgen.codegen.plan.specialise import NOTHING_SETTLED, Known, Settled, folding
from dscgen.derivation.maps.cycle import Cycle, returned, sent
from dscgen.ir.cell_constants import CellConstantNaming
from dscgen.ir.graph import replacing, variables
from dscgen.ir.linear import cheapest
from dscgen.ir.rotation import rotated_variable, rotating, signed_positions
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import CHANGING, Role, Var
from dscgen.support.cell import VIEWED_FACE, box_orientations, rotations, views


class Connection:
    """The connection map, with each cell's constants reduced to its cell constants."""

    def __init__(self, cycle: Cycle, known: Known, settled: Settled = NOTHING_SETTLED) -> None:
        self._cycle = cycle
        naming = CellConstantNaming(known)
        self._sides = [naming.all(terms) for terms in cycle.connection]
        fold = folding(known, settled)
        self._rotated = [
            fold.all(rotating(cycle.dimension, rotation).all(naming.constants))
            for rotation in range(len(rotations(cycle.dimension)))
        ]

    def cell_constants(self) -> CellConstants:
        """Returns what each cell must offer to the set-up of its faces."""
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
        """Between any two cells that meet in this orientation."""
        return self._between(
            (VIEWED_FACE, VIEWED_FACE), orientation, [range(len(self._rotated))] * 2
        )

    def _between(
        self, faces: tuple[int, int], orientation: int, seen: Sequence[Sequence[int]]
    ) -> dict[Var, Term]:
        def constant(var: Var) -> Term | None:
            if var.role != Role.CELL_CONSTANT:
                return None
            return _common_number([self._rotated[turn][var.at[0]] for turn in seen[var.side]])

        return _both_sides(self._cycle, self._sides, faces, orientation, constant)


def _both_sides(
    cycle: Cycle,
    sides: Sequence[Sequence[Term]],
    faces: tuple[int, int],
    orientation: int,
    constant: Callable[[Var], Term | None],
) -> dict[Var, Term]:
    """The values returned to two cells, in the slots of the faces at which they meet."""
    orientations = (cycle.orientations[0], cycle.orientations[orientation])

    def replace(var: Var) -> Term | None:
        if var.role != Role.SENT:
            return constant(var)
        position, sign = orientations[var.side].messages[var.at[1]]
        return sign * leaf(sent(position, faces[var.side], var.side))

    insert = replacing(replace)
    results = {
        returned(position, faces[side])._replace(side=side): sign * cheapest(insert(term))
        for side, terms in enumerate(sides)
        for term, (position, sign) in zip(terms, orientations[side].returns, strict=True)
    }
    return dict(sorted(results.items()))


def at_wall(cycle: Cycle, wall: int, known: Known, arguments: Known) -> list[dict[Var, Term]]:
    """Returns a wall's map, or a two-sided wall's for each orientation.

    Inputs that are one number on all faces are folded in.
    """
    derived, dimension = cycle.walls[wall], cycle.dimension
    turns = views(dimension)[:, : None if derived.two_sided else 1].ravel().tolist()

    def viewed(var: Var, turn: int) -> Term:
        old, sign = rotated_variable(var._replace(side=0), dimension, turn)
        return sign * known.get(old, leaf(old))

    def constant(var: Var) -> Term | None:
        if leaf(var).depends & CHANGING or var.role == Role.ARGUMENT:
            return arguments.get(var)
        if var.at:
            return _common_number([viewed(var, turn) for turn in turns])
        value = known.get(var._replace(side=0))
        return swapping_sides()(value) if value is not None and var.side else value

    if not derived.two_sided:
        fold = replacing(constant)
        return [{returned(i): fold(term) for i, term in enumerate(derived.returns)}]
    sides = (derived.returns, swapping_sides().all(derived.returns))
    return [
        _both_sides(cycle, sides, (VIEWED_FACE, VIEWED_FACE), orientation, constant)
        for orientation in range(len(cycle.orientations))
    ]


def settled_wall_outputs(cycle: Cycle, settled: Settled) -> tuple[dict[str, Term], ...]:
    """Returns each wall's outputs without the calls that are settled however a cell is turned.

    It is empty if there are no such calls.
    """
    turns = [rotating(cycle.dimension, turn) for turn in range(len(rotations(cycle.dimension)))]
    always = {
        choice: winner
        for choice, winner in settled.items()
        if all(settled.get(turn(choice)) == turn(winner) for turn in turns)
    }
    fold = folding({}, always)
    return tuple({n: fold(t) for n, t in wall.outputs.items()} for wall in cycle.walls if always)


def uses_cell_constants(terms: Sequence[Term]) -> bool:
    """Whether the terms read any `cell_constant`."""
    return any(var.role == Role.CELL_CONSTANT for var in variables(terms))


def _common_number(terms: Sequence[Term]) -> Term | None:
    return terms[0] if all(term.is_number and term == terms[0] for term in terms) else None
