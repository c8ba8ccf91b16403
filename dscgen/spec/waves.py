"""Declaring what ports and far fields need to know of a wave scheme."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence

from sympy import ImmutableMatrix as Matrix
from sympy import Symbol, symbols

from dscgen.spec.conjugates import ConjugatePair, Radiation
from dscgen.spec.definition import Boundary
from dscgen.spec.equations import entries
from dscgen.spec.operators import Value
from dscgen.spec.quantities import Quantities
from dscgen.support.errors import SpecError, unknown_name


class Waves(Quantities):
    """The part of `Spec` that gives a scheme ports and far fields."""

    def wave_port(
        self, effort: str, flow: str, *, boundary: str, interface: str | None = None
    ) -> None:
        """Name the pair of conjugate wall outputs from which ports and S-parameters are made.

        Both are scalars, or both Cartesian vectors. They are linear in the fields, and their
        product is the power per area that enters the cell: pressure and inward velocity, or the
        tangential `E` and `H x inward normal`.

        Args:
            effort: The wall output that is the same on both sides of a face.
            flow: The wall output that changes its sign with the side.
            boundary: A boundary kind with the arguments `impedance` and `incident`, which says
                `effort + impedance * flow = 2 * incident`.
            interface: An interface kind that says the same of the sum of both sides' flows, and
                keeps the effort continuous. Lumped ports on inner faces need it.

        Raises:
            SpecError: If a name is not declared yet, or a shape or an argument does not fit.

        Examples:
            >>> from dscgen.spec import load_scheme
            >>> load_scheme("acoustics").declarations(2).wave_port.boundary
            'matched'
        """
        definition, resolve = self._definition, self._lineage.resolve
        effort, flow = resolve("quantity", effort), resolve("quantity", flow)
        boundary, interface = resolve("kind", boundary), interface and resolve("kind", interface)
        for name in (effort, flow):
            if name not in definition.wall_outputs:
                raise SpecError(unknown_name("wall output", name, definition.wall_outputs))
        shape = definition.wall_outputs[effort].quantity.shape
        if definition.wall_outputs[flow].quantity.shape != shape:
            raise SpecError(f"{effort} and {flow} must both be scalars, or both vectors.")
        _require_feed("boundary kind", boundary, definition.boundaries, shape)
        if interface is not None:
            _require_feed("interface kind", interface, definition.interfaces, shape)
        definition.wave_port = ConjugatePair(effort, flow, boundary, interface)

    def warn_of_edges(
        self, message: str, *, on: Sequence[str], beside: Sequence[str], cells: float
    ) -> None:
        """Warn of a strip that has too few cells for the singular fields at its sharp edges.

        Args:
            message: What is wrong, and the remedy. It shows the strip's width, in cells of the
                size of those at its edges, in place of `{:.2g}`. The place is added to it.
            on: The kinds that strips are made of. Where a sheet of them ends, it is sharp.
            beside: The kinds that make a sharp edge where they continue a strip's plane.
            cells: The least width that gets no warning.

        Raises:
            SpecError: If a kind is not declared yet.
        """
        self._definition.edge_warnings.append(
            (message, cells, self._kinds(on), self._kinds(beside))
        )

    def _kinds(self, names: Iterable[str]) -> list[str]:
        known = [*self._definition.boundaries, *self._definition.layers]
        kinds = [self._lineage.resolve("kind", name) for name in names]
        for kind in (kind for kind in kinds if kind not in known):
            raise SpecError(unknown_name("boundary kind", kind, known))
        return kinds

    def far_field(
        self,
        function: Callable[..., Value],
        *,
        speed: Value,
        impedance: Value,
        absorbing: Sequence[str],
        mirrors: Mapping[str, int] | None = None,
    ) -> None:
        """State how the fields on a closed surface radiate.

        Far away in the direction `u` the field is `F exp(-j k r) / r`, with the intensity
        `|F|^2 / (2 impedance r^2)`. `F` is `j k / (4 pi)` times the integral over the surface of
        `function` times `exp(j k u . position)`.

        Args:
            function: Takes the outward normal, the direction, the impedance, and then outputs by
                their names. It gives a scalar or a vector, linear in the normal and the outputs.
            speed: Of waves in the medium around the sources, in terms of the parameters.
            impedance: Of that medium.
            absorbing: The boundary kinds that stand for open space.
            mirrors: The kinds that reflect all, each with the sign of the far field's image.

        Raises:
            SpecError: If an output or a kind is not declared yet.
        """
        definition, size = self._definition, self.cell.dimension
        resolve = self._lineage.resolve
        absorbing, signs = self._kinds(absorbing), mirrors or {}
        mirrors = dict(zip(self._kinds(signs), signs.values(), strict=True))
        values, components = {}, []
        for name in list(inspect.signature(function).parameters)[3:]:
            if (called := resolve("quantity", name)) not in definition.outputs:
                raise SpecError(unknown_name("field or output", name, definition.outputs))
            quantity = definition.outputs[called].quantity
            parts = [Symbol(part) for part in quantity.components(size)]
            values[name] = self._shaped(quantity, parts)
            components += parts
        normal, direction, medium = symbols(f"n#:{size}"), symbols(f"u#:{size}"), Symbol("Z#")
        density = Matrix(entries(function(Matrix(normal), Matrix(direction), medium, **values)))
        slopes = [density.diff(n).jacobian(components) for n in normal]
        linear = sum(
            (n * slope * Matrix(components) for n, slope in zip(normal, slopes, strict=True)),
            0 * density,
        )
        known = {*direction, medium}
        if any(s.free_symbols - known for s in slopes) or any((density - linear).expand()):
            raise SpecError(
                "the function of a far field must be linear in the normal and in the outputs, and "
                "may hold nothing else but the direction and the impedance."
            )
        definition.radiation = Radiation(
            components=tuple(part.name for part in components),
            variables=(*direction, medium),
            slopes=tuple(slopes),
            speed=entries(speed)[0],
            impedance=entries(impedance)[0],
            absorbing=tuple(absorbing),
            mirrors=mirrors,
        )


def _require_feed(what: str, kind: str, kinds: Mapping[str, Boundary], shape: str) -> None:
    if kind not in kinds:
        raise SpecError(unknown_name(what, kind, kinds))
    arguments = kinds[kind].arguments
    shapes = {name: quantity.shape for name, quantity in arguments.items()}
    if (shapes.get("impedance"), shapes.get("incident")) != ("scalar", shape):
        raise SpecError(
            f"to feed a port, {kind} needs the arguments impedance, a scalar, and incident, "
            f"a {shape}."
        )
    for name, quantity in arguments.items():
        if quantity.default is None and name not in ("impedance", "incident"):
            raise SpecError(f"to feed a port, {kind} needs a default for {name}.")
