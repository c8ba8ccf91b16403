"""What an equation may refer to, and how many there must be."""

import linecache
from collections.abc import Sequence
from enum import Enum, auto

from dscgen.derivation.model.model import Relation
from dscgen.ir.graph import variables
from dscgen.ir.terms import Term
from dscgen.ir.variables import HISTORIES, Role, Var, history_label
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import SpecError

# Each step of history is a stored value per cell, and a round of the derivation.
MAX_DELAY = 256


class Place(Enum):
    """Where an expression is computed, which decides what it may use."""

    NODE = auto()
    PORT = auto()
    WALL = auto()
    INTERFACE = auto()
    SET_UP = auto()


def fault(place: str, cause: str, text: str | None = None) -> SpecError:
    """Make an error that shows the source line and the equation."""
    filename, _, line = place.rpartition(":")
    linecache.checkcache(filename)
    source = linecache.getline(filename, int(line)).strip() if line.isdigit() else ""
    lines = [f"{place}: {cause}", source, text and f"equation: {shortened(text)}"]
    return SpecError("\n    ".join(filter(None, lines)))


def shortened(text: str, length: int = 200) -> str:
    """Cut a long text short, for a message."""
    return text if len(text) <= length else text[:length] + " ..."


def listed(unknowns: Sequence[Var], most: int = 8) -> str:
    """Name the first few unknowns, for a message."""
    labels = [history_label(v) + (" of the neighbour" if v.side else "") for v in unknowns]
    return ", ".join(labels[:most]) + (", ..." if len(labels) > most else "")


def check_references(term: Term, place: Place) -> None:
    """Refuse a term that uses a value which is not known at its place."""
    for var in variables([term]):
        if var.side and place not in (Place.PORT, Place.INTERFACE):
            raise SpecError(
                "only port equations may use a neighbour's values. A cell learns of its "
                "neighbours through its own ports, such as T.p(face)[new]."
            )
        if var.role == Role.ARGUMENT and place not in (Place.WALL, Place.INTERFACE):
            raise SpecError(f"{var.name} belongs to a boundary kind. Use it only there.")
        if var.role in HISTORIES:
            _check_causal(var, place)


def _check_causal(var: Var, place: Place) -> None:
    label = history_label(var)
    if place == Place.SET_UP:
        raise SpecError(f"this is needed before the run, so it cannot depend on {label}.")
    if var.delay < 0:
        raise SpecError(f"{label} is a value from the future. Use [new], [old] or earlier steps.")
    if var.delay > MAX_DELAY:
        raise SpecError(
            f"{label} lies beyond the limit of {MAX_DELAY} steps of history. Model long memory "
            "with a variable that has its own recursion."
        )
    is_own_port = var.role == Role.PORT and var.at[0] == VIEWED_FACE
    if place != Place.NODE and var.delay == 0 and not is_own_port:
        raise SpecError(
            f"{label} is a value from the future: a face is solved on its own, before the nodes. "
            "Use [old] for nodes and for the ports of other faces."
        )


def check_count(what: str, place: str, equations: Sequence[Relation], unknowns: list[Var]) -> None:
    """Refuse equations that are more or fewer than their unknowns."""
    if len(equations) == len(unknowns):
        return
    few = len(equations) < len(unknowns)
    used = set(variables(relation.term for relation in equations))
    unused = [var for var in unknowns if var not in used]
    remedy = "Remove one that follows from the rest, or declare its unknown."
    if few:
        remedy = f"Add one for {listed(unused)}." if unused else "Add one for each unknown."
    cause = (
        f"too {'few' if few else 'many'} {what}: {len(equations)} for {len(unknowns)} "
        f"unknown{'s' * (len(unknowns) != 1)}: {listed(unknowns)}. {remedy}"
    )
    if equations:
        raise fault(equations[-1].place, cause, equations[-1].text)
    raise fault(place, cause)
