"""Names such as `thermal.T`, by which a value refers to another part of a coupled run."""

from collections.abc import Iterable
from typing import NamedTuple

from dscgen.problem.values.entries import BoundaryEntry, PiecewiseFields


class CouplingInput(NamedTuple):
    """A name in the value of a quantity, which is an argument of a wall `kind` or else in cells."""

    name: str
    quantity: str
    kind: str = ""


class Names(list[str]):
    """A problem's own names. It also holds every dotted name that starts with none of them."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or self.is_coupling_input(str(name))

    def is_coupling_input(self, name: str) -> bool:
        head, dot, _ = name.partition(".")
        return bool(dot) and all(head != own.partition(".")[0] for own in self)


def coupling_inputs_of(
    materials: PiecewiseFields, walls: Iterable[BoundaryEntry], own: Names
) -> dict[CouplingInput, str]:
    """The uses of `t` and of other parts' outputs, each with an entry that has it."""
    return {
        CouplingInput(name, piecewise.quantity.name, kind): piece.origin
        for kind, piecewise_fields in (("", materials), *(wall[:2] for wall in walls))
        for piecewise in piecewise_fields.values()
        for piece in piecewise.pieces
        for name in sorted({name for part in piece.components for name in part.names})
        if name == "t" or own.is_coupling_input(name)
    }
