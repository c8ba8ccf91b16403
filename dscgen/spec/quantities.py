"""Declaring a scheme's unknowns and their start."""

import warnings
from collections.abc import Callable

from sympy import ImmutableMatrix as Matrix
from sympy import S

from dscgen.ir.variables import Role, Var
from dscgen.spec.declarations import Quantity, Shape
from dscgen.spec.definition import OutputDefinition, SourceExpression
from dscgen.spec.equations import caller, entries_alike
from dscgen.spec.fields import Channels, Field, History, history_symbol
from dscgen.spec.inputs import RESERVED, Inputs, require_usable
from dscgen.spec.operators import Value, new, old
from dscgen.spec.shapes import given, parts_of
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import DscgenWarning, SpecError

# The expressions of a case know these names, and those of fields and outputs.
_COORDINATES = ("x", "y", "z", "t")
_CONSTANTS = ("e", "pi")


class Quantities(Inputs):
    """The part of `Spec` that declares unknowns."""

    def field(
        self,
        name: str,
        shape: Shape = "scalar",
        *,
        flux: bool = False,
        output: bool = True,
        symmetric: bool = True,
    ) -> Field:
        """Declare a field with a total at the node, `n`, and one at each face, `p(face)`.

        A case gives it a start value, and it is an output in cells and on walls.

        Args:
            name: What cases and results call it.
            shape: `"scalar"`, or a Cartesian `"vector"` or `"tensor"`.
            flux: Whether its ports hold a flux and not its value. They then start at zero, and
                on a wall the output is the value of the cell.
            output: Whether cases and results know of it, as for `variable`.
            symmetric: Whether a tensor is.

        Raises:
            SpecError: If the name is taken or reserved.

        Examples:
            >>> from dscgen.spec import scheme
            >>> @scheme
            ... def flow(s):
            ...     v = s.field("v", "vector")
            ...     print(v.n[old].T, v.p(s.cell.faces[3])[new][0])
            >>> flow.declarations(2).fields["v"].shape
            Matrix([[v.x.n[old], v.y.n[old]]]) v.x.p(3)[new]
            'vector'
        """
        quantity = self._claimed(name, given(shape, symmetric=symmetric))
        definition, faces = self._definition, self.cell.faces
        field = self._declare(name, Field(quantity, self.cell.dimension, self._symbols))
        parts = quantity.components(self.cell.dimension)
        self._add_channels([Var(Role.PORT, part, (VIEWED_FACE,)) for part in parts])
        nodes = [Var(Role.NODE, part) for part in parts]
        if not output:
            self._inner_unknowns(nodes)
            ports = (Var(Role.PORT, part, (face.index,)) for part in parts for face in faces)
            definition.start |= dict.fromkeys(ports, S.Zero)
            return field
        self._unknowns(quantity, nodes, field.n[new])
        for part, face in ((part, face.index) for part in parts for face in faces):
            value = self._symbols.variable(f"{part}({face})", Var(Role.INITIAL, part, (face,)))
            definition.start[Var(Role.PORT, part, (face,))] = S.Zero if flux else value
        at_wall = field.n[old] if flux else field.p(faces[VIEWED_FACE])[new]
        definition.wall_outputs[quantity.name] = self._output(quantity, at_wall)
        return field

    def channels(self, name: str, tangential: bool = False, *, shape: Shape = "scalar") -> Channels:
        """Declare channels that each have a total at the node, `n(face)`, and at the port.

        They are the ends of link lines. They are no outputs, and their start follows from those
        of the fields and variables.

        Args:
            name: What the maps call them.
            tangential: Whether a face has one for each axis along it, and not just one. Their
                totals are then vectors in local axes, with a zero along the face's own axis.
            shape: With `"vector"` or `"tensor"`, a face has one for each Cartesian component.

        Raises:
            SpecError: If the name is taken or reserved.
        """
        if tangential and shape != "scalar":
            raise SpecError("tangential channels are vectors in local axes, and take no shape.")
        quantity = self._claimed(name, given(shape))
        parts = quantity.components(self.cell.dimension)
        for face in self.cell.faces:
            places = [(face.index, m) for m in face.tangents] if tangential else [(face.index,)]
            nodes = [Var(Role.NODE, part, at) for part in parts for at in places]
            self._definition.node_unknowns += nodes
            if face.index == VIEWED_FACE:
                self._add_channels([node._replace(role=Role.PORT) for node in nodes])
        channels = Channels(quantity, self.cell.dimension, self._symbols, tangential)
        return self._declare(name, channels)

    def variable(
        self,
        name: str,
        shape: Shape = "scalar",
        basis: Matrix | None = None,
        *,
        output: bool = True,
        symmetric: bool = True,
    ) -> History:
        """Declare a value at the node alone.

        Args:
            name: What cases and results call it.
            shape: `"scalar"`, or a Cartesian `"vector"` or `"tensor"`.
            basis: A matrix whose rows turn with the cell's axes, such as `cell.B`. The equations
                then see `basis * vector`, while cases and results hold the Cartesian vector.
            output: Whether cases and results know of it. If not, it starts at zero, or at the
                value that `start` gives it.
            symmetric: Whether a tensor is.

        Raises:
            SpecError: If the name is taken or reserved, or the basis is not a square matrix.
        """
        form = given(shape if basis is None else "vector", symmetric=symmetric)
        quantity, dimension = self._claimed(name, form), self.cell.dimension
        if basis is None:
            parts = [Var(Role.VARIABLE, part) for part in quantity.components(dimension)]
        elif getattr(basis, "shape", None) == (dimension, dimension):
            parts = [Var(Role.VARIABLE, quantity.name, (axis,)) for axis in range(dimension)]
        else:
            raise SpecError(f"the basis of {name} must be a {dimension} by {dimension} matrix.")

        def value(delay: int) -> Value:
            return self._shaped(quantity, [history_symbol(self._symbols, v, delay) for v in parts])

        history = self._declare(name, History(name, value))
        if output:
            self._unknowns(quantity, parts, history[new], basis)
        else:
            self._inner_unknowns(parts)
        return history

    def per_axis(self, name: str, tangential: bool = False) -> Callable[[int], History]:
        """Declare a variable for each local axis, which stays with its axis if the cell is turned.

        It is no output. It starts at zero, or at the value that `start` gives it.

        Args:
            name: What the maps call it.
            tangential: Whether an axis has one value for each other axis, and not just one. It is
                then a vector in local axes, with a zero along its own.

        Returns:
            The function that takes the number of an axis to its variable. A variable keeps its
            sign if its own axis is reversed.

        Raises:
            SpecError: If the name is taken or reserved.

        Examples:
            >>> from dscgen.spec import scheme
            >>> @scheme(dimensions=3)
            ... def stretched(s):
            ...     print(s.per_axis("w", tangential=True)(1)[new].T)
            >>> list(stretched.declarations(3).outputs)
            Matrix([[w(1,0)[new], 0, w(1,2)[new]]])
            []
        """
        called, axes = self._claimed(name, given()).name, range(self.cell.dimension)
        # As a diagonal entry of a tensor, a value does not change its sign with its axis.
        places = {m: [(m, m, t) for t in axes if t != m] if tangential else [(m, m)] for m in axes}
        self._inner_unknowns([Var(Role.VARIABLE, called, at) for m in axes for at in places[m]])

        def of_axis(axis: int) -> History:
            if not isinstance(axis, int) or axis not in axes:
                raise SpecError(f"{name} takes an axis, such as face.axis, not {axis!r}.")

            def value(delay: int) -> Value:
                parts = {
                    at[-1]: history_symbol(self._symbols, Var(Role.VARIABLE, called, at), delay)
                    for at in places[axis]
                }
                return Matrix([parts.get(t, 0) for t in axes]) if tangential else parts[axis]

            return History(f"{name}(axis)", value)

        return self._declare(name, of_axis)

    def start(self, total: Value, value: Value) -> None:
        """Derive the start of a field or variable from the starts of others.

        A case then no longer gives it, unless `value` holds the total itself, which stands for
        what the case gives. A field's ports follow its node, with fields taken at their faces.

        Args:
            total: Such as `T.n[new]`, `T.p(face)[new]` or `w[new]`.
            value: An expression in fields, variables, parameters and geometry, all at the start.

        Raises:
            SpecError: If `total` is not the new value of a field or variable.

        Examples:
            >>> from dscgen.spec import scheme
            >>> @scheme(extends="heat_hein")
            ... def lagging(s):
            ...     sensor = s.variable("sensor")
            ...     s.start(sensor[new], s["T"].n[new])
            >>> list(lagging.declarations(2).fields)
            ['T']
        """
        definition = self._definition
        for symbol, entry in zip(*entries_alike(total, value), strict=True):
            var = self._symbols.variables.get(symbol)
            if var in definition.start:
                self._lineage.change(f"the start of {symbol}")
                definition.derived_start[var] = SourceExpression(entry, caller())
            elif symbol != 0:
                raise SpecError(
                    f"{symbol} is not the new value of a field or variable. Write, for example, "
                    "s.start(T.n[new], value)."
                )

    def _given_fields(self) -> dict[str, Quantity]:
        """Those whose start a case still has a say in."""
        derived = self._definition.derived_start
        kept = {
            var.name.partition(".")[0]
            for var in self._definition.node_unknowns
            if var not in derived
            or var
            in {v._replace(delay=0) for v in self._symbols.reached_from(derived[var].expression)}
        }
        return {name: field for name, field in self._definition.fields.items() if name in kept}

    def _add_channels(self, channels: list[Var]) -> None:
        definition = self._definition
        definition.channels += channels
        # Kinds that the author cannot have known of lack equations for these channels.
        for kinds in (definition.boundaries, definition.interfaces):
            for kind in [kind for kind in kinds if self._lineage.is_gained("kind", kind)]:
                del kinds[kind]

    def _inner_unknowns(self, parts: list[Var]) -> None:
        self._definition.node_unknowns += parts
        self._definition.start |= dict.fromkeys(parts, S.Zero)

    def _unknowns(
        self, quantity: Quantity, parts: list[Var], value: Value, basis: Matrix | None = None
    ) -> None:
        require_usable(quantity.name, RESERVED + _COORDINATES)
        start = self._inputs(quantity, Role.INITIAL, "(start)")
        if basis is not None:
            inverse = basis.adjugate(method="laplace") / basis.det(method="laplace")
            value = self._symbols.name(f"basis_{quantity.name}_inverse", inverse) * value
            start = basis * start
        definition, starts = self._definition, parts_of(quantity, start, self.cell.dimension)
        definition.node_unknowns += parts
        definition.start |= dict(zip(parts, starts, strict=True))
        definition.fields[quantity.name] = quantity
        definition.outputs[quantity.name] = self._output(quantity, value)

    def _output(self, quantity: Quantity, value: Value) -> OutputDefinition:
        if quantity.name in _CONSTANTS:
            warnings.warn(
                f"{caller()}: in the expressions of a case, this {quantity.name} hides the "
                "mathematical constant. Give it another name.",
                DscgenWarning,
                stacklevel=2,
            )
        parts = parts_of(quantity, value, self.cell.dimension)
        return OutputDefinition(quantity, [SourceExpression(x, caller()) for x in parts])
