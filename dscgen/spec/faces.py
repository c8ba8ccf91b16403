"""Stating the equations of faces: between cells, on boundaries and on interfaces."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sympy import ImmutableMatrix as Matrix
from sympy import eye

from dscgen.ir.variables import Role
from dscgen.spec.declarations import Quantity
from dscgen.spec.definition import Boundary, SourceExpression
from dscgen.spec.equations import caller, entries, gathered, labelled, place_of
from dscgen.spec.geometry import Face
from dscgen.spec.operators import Value
from dscgen.spec.quantities import Quantities
from dscgen.spec.shapes import as_default, fitted, given
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import SpecError, unknown_name

Function = Callable[..., Any]


class Faces(Quantities):
    """The part of `Spec` that states the equations of faces."""

    def port(
        self,
        function: Callable[[Face, Face], object],
        *,
        name: str | None = None,
        replace: bool = False,
    ) -> Callable[[Face, Face], object]:
        """Add port equations, which give the new ports on both sides of an inner face.

        They may use the past of both cells, and must not tell the cells apart, nor the axes along
        the face.

        Args:
            function: Takes the face as each of its two cells sees it, and returns equations.
            name: Lets an extension replace these equations alone.
            replace: Whether they take the place of the earlier ones of that name, or of none.

        Returns:
            The function, so that `port` serves as a decorator.

        Raises:
            SpecError: If there is nothing to replace, or the function returns no equations.

        Examples:
            >>> from dscgen.spec import Eq, new, scheme
            >>> @scheme(extends="heat_hein")
            ... def gapped(s):
            ...     T, J = s["T"], s["J"]
            ...     gap = lambda a, b: Eq(J(a), a.area * (T.p(b)[new] - T.p(a)[new]))
            ...     s.port(lambda a, b: [gap(a, b), Eq(J(a) + J(b), 0)], replace=True)
            >>> gapped.declarations(2).dimension
            2
        """
        if not callable(function):
            raise SpecError("port takes a function of two faces: s.port(lambda a, b: [Eq(...)]).")
        face, port = self.cell.faces[VIEWED_FACE], self._definition.port
        written = labelled(gathered(function(face, face.across), place_of(function)), name)
        if replace:
            if not any(equation.label == name for equation in port):
                labels = dict.fromkeys(equation.label for equation in port if equation.label)
                raise SpecError(unknown_name("port equation", str(name), labels))
            self._lineage.change(f"the port equations {name or ''}".strip())
            port[:] = [equation for equation in port if equation.label != name]
        port += written
        return function

    def boundary(self, function: Function | None = None, /, **arguments: Quantity) -> Function:
        """Add a boundary kind, which gives the new port of a face. Use it as a decorator.

        The first kind is the default. One with the name of an earlier one replaces it.

        Args:
            function: Takes the face and the keys that a case gives it, and returns equations. Its
                name is the kind's, and its defaults are those of the keys.
            **arguments: Describe keys with `given`. The others are scalars without bounds.

        Returns:
            The function or, without one, a decorator.

        Raises:
            SpecError: If the name is an interface kind's, or the first kind needs arguments.

        Examples:
            >>> from dscgen.spec import Eq, given, scheme
            >>> @scheme(extends="heat_hein")
            ... def lit(s):
            ...     @s.boundary(beam=given("vector"))
            ...     def sunlit(face, beam, absorbed=0.9):
            ...         return Eq(s["J"](face), -absorbed * beam.dot(face.vector))
            >>> list(lit.declarations(3).boundaries["sunlit"])
            ['beam', 'absorbed']
        """
        if function is None:
            return lambda function: self.boundary(function, **arguments)
        definition, face = self._definition, self.cell.faces[VIEWED_FACE]
        name, kind = self._kind(function, [face], arguments, definition.interfaces)
        if not definition.boundaries and any(q.default is None for q in kind.arguments.values()):
            raise SpecError(
                f"{name} is the first boundary kind and so the default, but it needs arguments. "
                "Give them defaults, or put a kind without arguments first."
            )
        definition.boundaries[name] = kind
        return function

    def interface(self, function: Function | None = None, /, **arguments: Quantity) -> Function:
        """Add an interface kind, whose equations replace the port equations on chosen faces.

        Use it as a decorator. Like port equations, it must treat its two sides alike.

        Args:
            function: Takes the face as each of its two cells sees it, and then the keys that a
                case gives it. It returns equations for the new ports of both sides.
            **arguments: As for `boundary`.

        Returns:
            The function or, without one, a decorator.

        Raises:
            SpecError: If the name is a boundary kind's.

        Examples:
            >>> from dscgen.spec import Eq, new, scheme
            >>> @scheme(extends="heat_hein")
            ... def heated(s):
            ...     T, J = s["T"], s["J"]
            ...     @s.interface
            ...     def foil(a, b, power):
            ...         return [Eq(T.p(a)[new], T.p(b)[new]), Eq(J(a) + J(b), power * a.area)]
            >>> list(heated.declarations(2).interfaces["foil"])
            ['power']
        """
        if function is None:
            return lambda function: self.interface(function, **arguments)
        definition, face = self._definition, self.cell.faces[VIEWED_FACE]
        name, kind = self._kind(function, [face, face.across], arguments, definition.boundaries)
        definition.interfaces[name] = kind
        return function

    def alpha(self, name: str, weight: Callable[[Face], Value]) -> None:
        """Declare the weight of a field's channels in the norm that passivity is tested in.

        Args:
            name: That of a field with ports, or of channels.
            weight: Takes a face to one weight for all its channels of that name, or to a symmetric
                matrix. That of tangential channels is in local axes, and its entries for the
                face's own axis do not count. That of a vector field is Cartesian.

        Raises:
            SpecError: If no field with ports has the name, or the matrix has the wrong size.
        """
        every, size = self._definition.channels, self.cell.dimension
        name = self._lineage.resolve("quantity", name)
        channels = [channel for channel in every if channel.name.partition(".")[0] == name]
        if not channels:
            ported = dict.fromkeys(channel.name.partition(".")[0] for channel in every)
            raise SpecError(unknown_name("field with ports", name, ported))
        values, count = entries(weight(self.cell.faces[VIEWED_FACE])), len(channels)
        if len(values) == 1:
            matrix = values[0] * eye(count)
        elif len(values) == size**2 and len(channels[0].at) > 1:
            along = [channel.at[1] for channel in channels]
            matrix = Matrix(size, size, values).extract(along, along)
        elif len(values) == count**2:
            matrix = Matrix(count, count, values)
        else:
            raise SpecError(f"the weight of {name} must be a scalar or a matrix over its channels.")
        self._lineage.change(f"the weight of {name}")
        alpha, matrix = self._definition.alpha, (matrix + matrix.T) / 2
        for i, j in ((i, j) for i in range(count) for j in range(count)):
            alpha.pop((channels[i], channels[j]), None)
            if i == j or matrix[i, j] != 0:
                alpha[channels[i], channels[j]] = SourceExpression(matrix[i, j], caller())

    def _kind(
        self,
        function: Function,
        faces: list[Face],
        described: dict[str, Quantity],
        others: dict[str, Boundary],
    ) -> tuple[str, Boundary]:
        kind, place = function.__name__, place_of(function)
        if not kind.isidentifier() or kind == "periodic":
            raise SpecError(f"a boundary kind cannot be called {kind!r}. Use `def` and a new name.")
        kind = self._lineage.claim("kind", kind)
        if kind in others:
            raise SpecError(f"{kind!r} names both a boundary kind and an interface. Rename one.")
        self._lineage.change(f"the kind {kind}")
        parameters = dict(list(inspect.signature(function).parameters.items())[len(faces) :])
        for name in described.keys() - parameters.keys():
            raise SpecError(unknown_name(f"argument of {kind}", name, parameters))
        quantities = {
            name: fitted(_argument(parameter, described.get(name)), self.cell.dimension)
            for name, parameter in parameters.items()
        }
        values = {name: self._inputs(q, Role.ARGUMENT) for name, q in quantities.items()}
        return kind, Boundary(quantities, list(gathered(function(*faces, **values), place)), place)


def _argument(parameter: inspect.Parameter, described: Quantity | None) -> Quantity:
    if parameter.default is parameter.empty:
        return replace(described or given(), name=parameter.name)
    default = as_default(parameter.default)
    plain = given("vector" if isinstance(default, tuple) else "scalar")
    return replace(described or plain, name=parameter.name, default=default)
