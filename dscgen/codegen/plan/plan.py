"""What a kernel computes, in which loops, and from which stored values."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dscgen.ir.graph import replacing
from dscgen.ir.linear import cheapest
from dscgen.ir.rotation import Signed
from dscgen.ir.terms import Term, leaf, total
from dscgen.ir.variables import Role, Var

LINE_BYTES = 64  # of a cache line, and of the widest vector
PREFETCH_PIECES = 4  # a segment is fetched over this many visits, so that no burst stalls one
RUNNING_TOTAL = Var(Role.MEMORY, "running total")  # of a fused reduction


def lane_count(precision: str, vector_bytes: int = LINE_BYTES) -> int:
    """The cells that are stored and updated together."""
    return vector_bytes // (8 if precision == "float64" else 4)


def coefficient(position: int) -> Var:
    """A value per cell or face that the set-up computes."""
    return Var(Role.CELL_CONSTANT, "coefficient", (position,))


def clock_value(position: int) -> Var:
    """A value that depends on the time alone."""
    return Var(Role.TIME, "clock", (position,))


def input_value(position: int) -> Var:
    """A number that the caller may change between steps. It is hoisted as the time is."""
    return Var(Role.TIME, "input", (position,))


def weight(position: int) -> Var:
    """What multiplies one atom of a fused reduction in a cell."""
    return Var(Role.CELL_CONSTANT, "weight", (position,))


def cell_constant(position: int, side: int = 0) -> Var:
    """A constant of the cell on one side of a face."""
    return Var(Role.CELL_CONSTANT, at=(position,), side=side)


class Loop(NamedTuple):
    """Results in fields, `coefficient`s, `clock_value`s and numbers, with those values' terms."""

    results: dict[Var, Term]
    coefficients: tuple[Term, ...] = ()
    clock: tuple[Term, ...] = ()


class Reduced(NamedTuple):
    """A sum, minimum or maximum over some cells, with one weight for each."""

    operation: str
    results: tuple[tuple[str, ...], ...]
    """The output that each result reduces, or the parts of the output if it has a `modulus`."""
    modulus: bool = False


class FusedResult(NamedTuple):
    """What a cell gives to one result of a reduction that the sweep does itself."""

    loop: Loop
    """The next `RUNNING_TOTAL` of a sum, or the value that an extreme compares."""
    factors: tuple[Term, ...]
    """Each `weight` apart from the reduction's own. They may hold a stencil's coefficients."""

    @property
    def columns(self) -> tuple[Term, ...]:
        """The values that each cell holds for it."""
        return (*self.factors, *self.loop.coefficients)


class Fused(NamedTuple):
    """A sum, minimum or maximum that the sweep does itself."""

    operation: str
    results: tuple[FusedResult, ...]


class CellConstants(NamedTuple):
    """Terms of a cell. `of_rotation[r][j]` is `cell_constant(j)` of the cell rotated by `r`."""

    values: tuple[Term, ...] = ()
    of_rotation: tuple[tuple[Signed, ...], ...] = ()


class Region(NamedTuple):
    """The reflection of cells in which some inputs have known values."""

    reflection: Loop
    observed: dict[Var, Term]
    start: dict[Var, Term]
    """The state that these cells hold, and its values before the first step."""
    rows: dict[Var, int]
    """Where the memory stands that not all regions have. It is stored apart."""
    cost: float = 1.0
    """Of an update, relative to the other regions'."""


@dataclass(frozen=True)
class Plan:
    """A kernel in one of two shapes.

    *In place*, a cell has one slot for each value at a face. It holds the message after the
    reflection and the returned value after the connection.

    As a *stencil*, a cell holds only its node totals, twice. A variable with `side = 1` is then
    that of the neighbour across face `at[0]`, and the loops over faces fill ghost cells.
    """

    dimension: int
    precision: str
    lanes: int
    vector_bytes: int
    """Of the processor's vectors. A stencil's groups may be longer."""
    is_stencil: bool
    rows: dict[Var, int]
    """Where each field value that all regions have stands among those of its cell."""
    start: dict[Var, Term]
    """The state, and its values before the first step."""
    reflection: Loop
    observed: dict[Var, Term]
    """What the outputs need of a step. It shares the reflection's coefficients and clock."""
    outputs: dict[str, Term]
    """In the observed values and the cell's inputs."""
    strided: tuple[Loop, ...]
    """Per axis, the connection of a cell (side 0) to the next one in its block."""
    links: tuple[Loop, ...]
    """In place, the connection at any inner face, per orientation. Both sides count as the viewed
    face. In a stencil, what fills the ghost cell where a block meets another, per face."""
    walls: tuple[tuple[Loop, ...], ...]
    """Per wall and face; but per orientation, like `links`, for a two-sided wall in place."""
    cell_constants: CellConstants
    messages: dict[Var, Term]
    """Each message in terms of the state and the cell's inputs."""
    special: tuple[Region | None, ...] = ()
    """Per region of the facts, its own reflection, unless that would save little."""
    general: Region | None = None
    """The reflection of all other cells, if there are `special` ones."""
    fused: tuple[Fused, ...] = ()
    watched: dict[Var, Term] = field(default_factory=dict)
    """What a sweep can hand to other reductions as it goes, in terms of the observed values."""
    watched_outputs: dict[str, Term] = field(default_factory=dict)
    """In the watched values and the cell's inputs."""
    wall_outputs: tuple[dict[str, Term], ...] = ()
    """Per wall, if they are simpler than the cycle's."""
    premises: tuple[Term, ...] = ()
    """Conditions that must hold in each cell, for the calls that were taken to be settled."""
    has_offsets: tuple[bool, ...] = ()
    """If coefficients are stored as patterns, which of them have an offset as well as a scale."""

    @property
    def regions(self) -> list[Region]:
        """The distinct reflections. The last one serves any cell."""
        general = self.general or Region(self.reflection, self.observed, self.start, {})
        return [*filter(None, self.special), general]

    @property
    def row_count(self) -> int:
        """The number of field values that every cell stores."""
        return max(self.rows.values()) + 1

    @property
    def slot_count(self) -> int:
        """In place, the slots of each face."""
        return min(row for var, row in self.rows.items() if var.role != Role.MEMORY and var.at[0])

    @property
    def strided_count(self) -> int:
        """The coefficients of the strided loops. They precede those of a cell's own region."""
        return sum(len(loop.coefficients) for loop in self.strided)

    def watched_in(self, region: Region) -> dict[Var, Term]:
        """The watched values in terms of a region's state and coefficients."""
        insert = replacing(region.observed.get)

        def shortest(term: Term) -> Term:
            """A sum that begins with a minus sign would be computed, and then negated."""
            term = cheapest(term)
            is_negated = term.op == "neg" and term.args[0].op == "add"
            return total(-part for part in term.args[0].args) if is_negated else term

        return {v: shortest(insert(t)) if t.args else insert(t) for v, t in self.watched.items()}

    def factor_columns(self, region: int) -> range:
        """Where a region's coefficients stand among a segment's factors, after the strided ones."""
        *before, own = (len(each.reflection.coefficients) for each in self.regions[: region + 1])
        return range(first := self.strided_count + sum(before), first + own)

    @property
    def is_factored(self) -> bool:
        """Whether coefficients are stored as patterns, with factors for each segment."""
        return bool(self.has_offsets)

    @property
    def fused_results(self) -> dict[str, FusedResult]:
        """Those of all fused reductions, by the names that they have in C."""
        return {
            f"{r}_{i}": result
            for r, fused in enumerate(self.fused)
            for i, result in enumerate(fused.results)
        }

    @property
    def has_even_weights(self) -> bool:
        """Whether the fused reductions may well have one weight throughout a row."""
        factors = [result.factors for result in self.fused_results.values()]
        return all(len(each) == 1 and each[0].is_number for each in factors)

    @property
    def swap_signs(self) -> dict[int, int]:
        """The sign with which each slot between rows goes to its twin, if that is all they do."""
        if self.is_stencil:
            return {}
        signs, count = dict[int, int](), self.slot_count
        messages = {row: var for var, row in self.rows.items() if var.role == Role.SENT}
        for loop in self.strided[1:]:
            for var, term in loop.results.items():
                row = self.rows[var._replace(side=0)]
                twin_row = row + (count if var.side else -count)
                if twin_row not in messages:
                    return {}
                twin = leaf(messages[twin_row]._replace(side=1 - var.side))
                signs[row] = 1 if term == twin else -1
                if term != signs[row] * twin or signs.get(twin_row, signs[row]) != signs[row]:
                    return {}
        return signs if len(signs) == 2 * count * (self.dimension - 1) else {}

    @property
    def listed(self) -> list[Loop]:
        """The distinct loops over lists of faces."""
        distinct: list[Loop] = []
        for loop in (*self.links, *(loop for wall in self.walls for loop in wall)):
            if loop not in distinct:
                distinct.append(loop)
        return distinct
