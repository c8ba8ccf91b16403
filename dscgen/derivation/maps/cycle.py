"""The derived maps.

All state is in cells. Between steps a cell holds its *memory*, and the *messages* that it shows to
each face. A step first connects: each face turns the messages of its one or two cells into the
values *returned* to them, which are the incident fields or the port totals. It then reflects: each
cell turns what was returned, and its memory, into new messages and memory.

What belongs to face `f` is numbered as in the cell rotated by `cell.views[f, 0]`, so one connection
map serves all faces.
"""

from dataclasses import dataclass
from enum import StrEnum, auto

from dscgen.ir.rotation import Signed
from dscgen.ir.store import fingerprint
from dscgen.ir.terms import Term
from dscgen.ir.variables import IMAGINARY, Role, Var
from dscgen.support.cell import VIEWED_FACE


class Form(StrEnum):
    """What a cycle iterates: incident and outgoing fields, or their totals."""

    SCATTERING = auto()
    TOTAL = auto()


def sent(position: int, face: int = VIEWED_FACE, side: int = 0) -> Var:
    """Return the variable of a message that a cell shows to a face."""
    return Var(Role.SENT, at=(face, position), side=side)


def returned(position: int, face: int = VIEWED_FACE) -> Var:
    """Return the variable of a value that a face returns to its cell."""
    return Var(Role.RETURNED, at=(face, position))


def memory(position: int) -> Var:
    """Return the variable of a value that a cell keeps for itself."""
    return Var(Role.MEMORY, at=(position,))


def state_name(var: Var) -> str:
    """Name a variable of the state, as checkpoints do."""
    return ".".join(filter(None, (str(var.role), *map(str, var.at), var.name)))


@dataclass(frozen=True)
class WallMap:
    """The map of a kind of wall, in its face's messages, its cell's inputs and its arguments."""

    kind: str
    returns: tuple[Term, ...]
    outputs: dict[str, Term]
    """What the next connection gives, at `Cycle.wall_lead` steps after the nodes' time."""
    two_sided: bool = False
    """Whether it reads the partner's messages and inputs too, as side 1 of `Cycle.connection`.

    It still gives only the values of side 0, so it is applied to both sides of an interface.
    """


@dataclass(frozen=True)
class Orientation:
    """The messages and returned values of a rotated cell, as those of the unrotated one."""

    messages: tuple[Signed, ...]
    returns: tuple[Signed, ...]


@dataclass(frozen=True)
class Cycle:
    """The maps R and C of a scheme, with those of its walls and its start."""

    name: str
    dimension: int
    form: Form
    reflection: dict[Var, Term]
    """The new state, from the returned values and the memory."""
    outputs: dict[str, Term]
    """From the same values as the reflection."""
    node_totals: dict[Var, Term]
    """Likewise: the solution of the node equations."""
    connection: tuple[tuple[Term, ...], tuple[Term, ...]]
    """The values returned to each side. Side 1 is the neighbour, in its oriented view."""
    walls: tuple[WallMap, ...]
    wall_lead: float
    orientations: tuple[Orientation, ...]
    start: dict[Var, Term]
    """The state before the first step, from a cell's inputs and initial values."""
    start_outputs: dict[str, Term]
    start_histories: dict[Var, Term]
    """The totals, and the incident fields, with delay 0 before the first step."""
    meanings: dict[Var, Term]
    """Each message, memory and returned value in totals and incident fields, as a step reads it."""

    @property
    def fingerprint(self) -> str:
        """A digest of the maps, the same for all ways of writing them."""
        walls = [(wall.returns, wall.outputs) for wall in self.walls]
        orientations = [
            (orientation.messages, orientation.returns) for orientation in self.orientations
        ]
        maps = (self.reflection, self.outputs, self.node_totals, self.connection, walls)
        return fingerprint((self.form, maps, orientations, self.start))

    @property
    def is_complex(self) -> bool:
        """Whether a step makes complex values of real ones."""
        terms = [*self.reflection.values(), *self.connection[0], *self.start.values()]
        terms += [term for wall in self.walls for term in wall.returns]
        return any(term.depends & IMAGINARY for term in terms)

    @property
    def message_count(self) -> int:
        """The number of values that a cell shows to each face."""
        return len(self.orientations[0].messages)

    @property
    def return_count(self) -> int:
        """The number of values that a face returns to each of its cells."""
        return len(self.orientations[0].returns)

    @property
    def slot_count(self) -> int:
        """The larger of those two numbers."""
        return max(self.message_count, self.return_count)

    @property
    def faces(self) -> range:
        """The numbers of a cell's faces."""
        return range(2 * self.dimension)
