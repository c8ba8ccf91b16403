"""Names by which a value reads a probe, or another part of a coupled run, such as `thermal.T`."""

from collections.abc import Iterable
from typing import NamedTuple

from dscgen.problem.values.entries import BoundaryEntry, PiecewiseFields
from dscgen.problem.values.vocabulary import CONSTANTS, TRUTHS, user_constants


class CouplingInput(NamedTuple):
    """A name in the value of a quantity, which is an argument of a wall `kind` or else in cells."""

    name: str
    quantity: str
    kind: str = ""


class Names(list[str]):
    """A problem's own names, and its inputs: its probes, and any dotted name of another's.

    A probe that is named like a coordinate, a field or a constant cannot be read.
    """

    def __init__(self, own: Iterable[str], probes: Iterable[str] = ()) -> None:
        super().__init__(own)
        self._heads = {name.partition(".")[0] for name in self}
        taken = {*self._heads, *CONSTANTS, *TRUTHS, *user_constants()}
        self._probes = [name for name in probes if name not in taken]
        self.extend(self._probes)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or self.is_input(str(name))

    def is_input(self, name: str) -> bool:
        """Whether the name's value must come from outside the kernel."""
        head, dot, _ = name.partition(".")
        return name in self._probes or (bool(dot) and head not in self._heads)


def coupling_inputs_of(
    materials: PiecewiseFields, walls: Iterable[BoundaryEntry], own: Names
) -> dict[CouplingInput, str]:
    """Find the uses of `t`, of probes and of other parts' outputs, each with its entry."""
    return {
        CouplingInput(name, piecewise.quantity.name, kind): piece.origin
        for kind, piecewise_fields in (("", materials), *(wall[:2] for wall in walls))
        for piecewise in piecewise_fields.values()
        for piece in piecewise.pieces
        for name in sorted({name for part in piece.components for name in part.names})
        if name == "t" or own.is_input(name)
    }
