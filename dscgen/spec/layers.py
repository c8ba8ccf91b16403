"""Boundary kinds that claim the cells behind them, such as an absorbing layer."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from inspect import Parameter, Signature
from typing import Any, cast

from sympy import ImmutableMatrix as Matrix
from sympy import Piecewise

from dscgen.ir.variables import Role
from dscgen.spec.declarations import LAYER_COUNT, LAYER_DEPTH, LayerInput, LayerKind, Quantity
from dscgen.spec.error_hints import blaming
from dscgen.spec.geometry import Face
from dscgen.spec.operators import Value
from dscgen.spec.quantities import Quantities
from dscgen.support.errors import SpecError, unknown_name


class Layer:
    """What the cells behind the walls of one kind know of those walls.

    Each method gives a product of powers of the kind's arguments and of `depth`, as in
    `layer.at(face, depth=2, strength=1)`. It is zero outside the layer. `depth` is that of the
    cell's centre, counted in cells: 0 where the layer begins and 1 at the wall.
    """

    def __init__(self, spec: Quantities, name: str, kind: LayerKind) -> None:
        self._spec, self._name, self._kind = spec, name, kind

    def at(self, face: Face, /, **powers: float) -> Value:
        """Return the product for the wall that lies beyond this face of the cell."""
        inverse = self._spec.cell.B_inverse[:, face.axis]
        difference = inverse.dot(self._input("vector", powers))
        return (self.along(face.axis, **powers) + face.sign * difference) / 2

    def along(self, axis: int, /, **powers: float) -> Value:
        """Return the sum of the products for the walls at both ends of a local axis."""
        edge, inverse = self._spec.cell.B[axis, :], self._spec.cell.B_inverse[:, axis]
        return edge.dot(edge) * inverse.dot(self._input("tensor", powers) * inverse)

    def wall_output(self, name: str, total: Value) -> None:
        """Give a wall output, on walls of this kind, from the cell behind them.

        Args:
            name: A scalar wall output of the scheme.
            total: Its integral over the cell's walls of this kind. It may use what a node
                equation may, and is spread evenly over those walls.
        """
        spec: Any = self._spec
        if name not in spec._definition.wall_outputs:
            raise SpecError(unknown_name("wall output", name, spec._definition.wall_outputs))
        area = sum(self.at(face) * face.area for face in spec.cell.faces)
        self._kind.wall_outputs[name] = output = f"{self._name}_{name}"
        spec.output(output, total * Piecewise((1 / area, area > 0), (0, True)))

    def _input(self, shape: Any, powers: dict[str, float]) -> Matrix:
        for name in powers.keys() - {LAYER_DEPTH, *self._kind.arguments}:
            valid = [LAYER_DEPTH, *self._kind.arguments]
            raise SpecError(unknown_name(f"value of the layer {self._name}", name, valid))
        factors = tuple(sorted((name, float(power)) for name, power in powers.items()))
        label = " ".join(f"{name}^{power:g}".replace(".", ",") for name, power in factors)
        quantity = Quantity(f"{self._name} {shape}({label})", shape, default=0.0)
        self._kind.inputs[quantity.name] = LayerInput(quantity, factors)
        return self._spec._inputs(quantity, Role.PARAMETER)


class Layers(Quantities):
    """The part of `Spec` that declares layers."""

    def layer(self, wall: Callable[[Face], object], /, **arguments: Quantity) -> Any:
        """Add a boundary kind that also changes the equations of the cells behind it.

        The decorated function gets a `Layer`, and may declare variables, add node equations and
        deflect others. It runs only for a problem that uses the kind, after the functions of the
        scheme and of its extensions, so other problems pay nothing for it.

        Args:
            wall: Gives the equations of the boundary faces, as for a kind without arguments.
            **arguments: The scalar keys that a case gives, each described with `given`. They may
                vary from face to face, but not in time. The one named `layers` is the thickness
                in cells. Without it the layer is one cell thick.

        Returns:
            A decorator. The kind has the name of the function that it is put on.

        Raises:
            SpecError: If an argument is no scalar or is named `depth`.
        """
        for name, quantity in arguments.items():
            if name == LAYER_DEPTH or quantity.shape != "scalar":
                raise SpecError(
                    f"{name} cannot be an argument of a layer. Give scalars, with {LAYER_COUNT!r} "
                    f"for the thickness, and none named {LAYER_DEPTH!r}."
                )

        def declare(function: Callable[[Layer], None]) -> Callable[[Layer], None]:
            name, author = function.__name__, self._lineage.author
            kind = LayerKind({key: replace(q, name=key) for key, q in arguments.items()}, {}, {})

            def boundary(face: Face, **_: Value) -> object:
                return wall(face)

            keys = [Parameter(key, Parameter.POSITIONAL_OR_KEYWORD) for key in ("_", *arguments)]
            boundary.__name__, vars(boundary)["__signature__"] = name, Signature(keys)

            def activate() -> None:
                self._lineage.author = author
                cast(Any, self).boundary(boundary, **arguments)
                with blaming(function.__code__.co_filename):
                    function(Layer(self, name, kind))

            self._definition.layers[name] = kind
            self._definition.activations[name] = activate
            return function

        return declare

    def _add_layers(self, used: Iterable[str]) -> None:
        """Add the layers that a problem uses. An extension's own kind hides one of its name."""
        definition = self._definition
        for name in definition.boundaries.keys() | definition.interfaces.keys():
            definition.layers.pop(name, None)
        for name in used:
            definition.activations[name]()
