"""The leaves of an expression graph, and what a term can depend on."""

from enum import StrEnum, auto
from typing import NamedTuple

# The bits of `Term.depends`.
FIELD = 1
TIME = 2
IMAGINARY = 4
ITERATE = 8
OWN_CELL = 16
OTHER_CELL = 32
WALL = 64
CHANGING = FIELD | TIME

# `Term.lag` counts half steps back from the newest node values.
PAST = 2
TIMELESS = 1 << 30


class Role(StrEnum):
    """What kind of value a variable is."""

    # Constant in time.
    GEOMETRY = auto()  # name: centre, B or orientation; at: local axes, then the Cartesian one
    PARAMETER = auto()  # name: the component
    ARGUMENT = auto()  # of a boundary kind
    INITIAL = auto()  # the start value of a field's component
    CELL_CONSTANT = auto()  # what a cell shows to the face it is viewed through
    STEP = auto()
    IMAGINARY = auto()
    TIME = auto()  # the time of the newest port values
    # Histories. A channel is at (face,) or (face, tangential axis).
    PORT = auto()
    INCIDENT = auto()
    NODE = auto()
    VARIABLE = auto()  # at: local axes, each of which turns with its sign, as a tensor's do
    # The inputs of a derived map.
    SENT = auto()  # from a cell to a face
    RETURNED = auto()  # from a face to a cell
    MEMORY = auto()
    ITERATE = auto()  # the running value of a Newton iteration
    # What later stages put in.
    INPUT = auto()  # a source or argument that the caller may change between steps
    UNKNOWN = auto()  # what a solver, or an analysis of stability, solves for


AT_PORTS = (Role.PORT, Role.INCIDENT)
HISTORIES = (*AT_PORTS, Role.NODE, Role.VARIABLE)

_DEPENDENCE = {
    Role.ARGUMENT: WALL,
    Role.STEP: 0,
    Role.IMAGINARY: IMAGINARY,
    Role.TIME: TIME,
    Role.ITERATE: FIELD | ITERATE,
}
_OF_A_CELL = (Role.GEOMETRY, Role.PARAMETER, Role.CELL_CONSTANT)


class Var(NamedTuple):
    """A variable, `delay` steps ago, of the cell itself (`side` 0) or of its neighbour."""

    role: Role
    name: str = ""
    at: tuple[int, ...] = ()
    delay: int = 0
    side: int = 0

    @property
    def depends(self) -> int:
        """Its bits of `Term.depends`."""
        if self.role in _DEPENDENCE:
            return _DEPENDENCE[self.role]
        cell = OTHER_CELL if self.side else OWN_CELL
        return cell if self.role in _OF_A_CELL else cell | FIELD

    @property
    def lag(self) -> int:
        """The half steps by which it is older than the newest node values."""
        if not self.depends & FIELD:
            return TIMELESS
        return 2 * self.delay + (self.role in AT_PORTS)


def is_cell_value(var: Var) -> bool:
    """Whether the variable is a cell's input or history, rather than made by a derivation."""
    return var.role in (Role.GEOMETRY, Role.PARAMETER, Role.INITIAL, *HISTORIES)


def step_label(delay: int) -> str:
    """Write a delay as the author indexes it."""
    if delay < 0:
        return f"new+{-delay}"
    return ("new", "old")[delay] if delay < 2 else f"old-{delay - 1}"


def place_label(var: Var) -> str:
    """Write a variable's face and axes. That of a per-axis variable stands once."""
    at = var.at[1:] if var.role == Role.VARIABLE and len(var.at) > 1 else var.at
    return f"({','.join(map(str, at))})" if at else ""


def history_label(var: Var) -> str:
    """Write a value as the author does, such as `T.p(3)[old]`."""
    part = {Role.PORT: ".p", Role.NODE: ".n", Role.INCIDENT: ".a"}.get(var.role, "")
    return f"{var.name}{part}{place_label(var)}[{step_label(var.delay)}]"
