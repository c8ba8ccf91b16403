"""Declaring what probes and result files can show."""

from collections.abc import Callable
from functools import cached_property

from sympy import ImmutableMatrix as Matrix
from sympy import MatrixBase

from dscgen.spec.definition import OutputDefinition
from dscgen.spec.equations import entries
from dscgen.spec.geometry import Face
from dscgen.spec.inputs import require_usable
from dscgen.spec.lineage import Author
from dscgen.spec.operators import Value, total
from dscgen.spec.quantities import Quantities
from dscgen.spec.shapes import quantity_of
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import SpecError


class Outputs(Quantities):
    """The part of `Spec` that declares outputs."""

    def output(self, name: str, value: Value, *, add: bool = False) -> None:
        """Declare a value of the cell that probes and result files can show.

        An extension may declare an output of its base anew. If stacked extensions each do so,
        their changes to it add up, as their losses should.

        Args:
            name: What cases and results call it.
            value: A scalar, or a Cartesian vector or tensor, of what a node equation may use.
            add: Whether to add the value to the output of that name, if there is one.

        Raises:
            SpecError: If the name is a field's or reserved, or the value has no such shape.

        Examples:
            >>> from dscgen.spec import new, scheme
            >>> @scheme(extends="heat_hein")
            ... def strained(s):
            ...     s.output("KT", s["conductivity"] * s["T"].n[new])
            >>> strained.declarations(2).outputs["KT"].components(2)
            ('KT.xx', 'KT.xy', 'KT.yy')
        """
        self._set_output(self._definition.outputs, name, value, add)

    def wall_output(
        self, name: str, function: Callable[[Face], Value], *, add: bool = False
    ) -> None:
        """Declare a value of a boundary face, or of one side of an interface.

        Args:
            name: What cases and results call it.
            function: Takes the face to the value. It may use the new port and the cell's past.
            add: As for `output`.
        """
        value = function(self.cell.faces[VIEWED_FACE])
        self._set_output(self._definition.wall_outputs, name, value, add)

    @cached_property
    def _shares(self) -> dict[tuple[bool, str], list[tuple[Author, Value]]]:
        """What each scheme has added to an output of cells (True) or of walls."""
        return {}

    def _set_output(
        self, outputs: dict[str, OutputDefinition], name: str, value: Value, add: bool
    ) -> None:
        require_usable(name)
        definition, author, size = self._definition, self._lineage.author, self.cell.dimension
        name, in_cells = self._lineage.claim("quantity", name, add), outputs is definition.outputs
        if in_cells and name in definition.fields:
            raise SpecError(f"{name!r} is a field, and so an output already. Choose another name.")
        shape = quantity_of(name, value, size).shape
        value = entries(value)[0] if shape == "scalar" else Matrix(value)
        if isinstance(value, MatrixBase) and shape == "vector":
            value = value.reshape(size, 1)
        shares = self._shares.setdefault((in_cells, name), [])
        kept = [share for other, share in shares if add or not author.sees(other)]
        if name in outputs and outputs[name].quantity.shape != shape:
            if kept:
                raise SpecError(
                    f"{name} is a {outputs[name].quantity.shape}: a {shape} does not add."
                )
            shares.clear()
        replaced = [] if add else [share for other, share in shares if author.sees(other)]
        shares.append((author, total([value, *(-share for share in replaced)])))
        whole = total([value, *kept])
        outputs[name] = self._output(quantity_of(name, whole, size), whole)
