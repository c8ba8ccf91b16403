"""Writing a scheme's equations: the second half of the spec language."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import sympy
from sympy import ImmutableMatrix as Matrix

from dscgen.ir.variables import Role
from dscgen.spec.declarations import Quantity
from dscgen.spec.definition import Boundary, OutputDefinition, SourceExpression
from dscgen.spec.equations import caller, entries, entries_alike, gathered
from dscgen.spec.geometry import Face
from dscgen.spec.operators import Value
from dscgen.spec.pde import Calculus
from dscgen.spec.quantities import given, require_usable
from dscgen.spec.waves import Waves
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import SpecError, unknown_name

Function = Callable[..., Any]


def place_of(function: Function) -> str:
    code = getattr(function, "__code__", None)
    return f"{code.co_filename}:{code.co_firstlineno}" if code else caller()


class Spec(Calculus, Waves):
    """What the function of a scheme is handed, to declare its quantities and equations."""

    def let(self, name: str, value: Value) -> Value:
        """Names an expression or a matrix: maps print the name, and `override` can change it."""
        return self._declare(name, self._symbols.name(name, _as_value(value)))

    def override(self, name: str, value: Value) -> None:
        """Gives a new meaning to a name that the extended scheme made with `let`.

        For a `per_face` quantity, `value` is a function of the face and may use the old quantity.
        """
        if inspect.isfunction(self[name]) and callable(value):
            named = self._symbols.named
            pairs = [entries_alike(self[name](face), value(face)) for face in self.cell.faces]
            before = {x: named[x] for old, _ in pairs for x in old if x in named}
            for old, new in pairs:
                named |= {x: y.xreplace(before) for x, y in zip(old, new, strict=True) if x != 0}
            return
        for symbol, entry in zip(*entries_alike(self[name], value), strict=True):
            if symbol in self._symbols.named:
                self._symbols.named[symbol] = entry
            elif symbol != entry:
                raise SpecError(f"only what `let` named can be overridden, not {symbol} in {name}.")

    def per_face(self, function: Callable[[Face], Value]) -> Callable[[Face], Value]:
        """Marks a quantity of a face. For a neighbour's face, all of it is the neighbour's."""
        name = function.__name__

        @cache
        def own(index: int) -> Value:
            value = _as_value(function(self.cell.faces[index]))
            return self._symbols.name(f"{name}({index})", value)

        def of_face(face: Face) -> Value:
            if not isinstance(face, Face):
                raise SpecError(f"{name} takes a face, such as cell.faces[0], not {face!r}.")
            return face.of(own(face.index))

        self._declared.setdefault(name, of_face)
        return of_face

    def node(self, *equations: object, name: str | None = None) -> None:
        """Adds node equations. A `name` lets another scheme `deflect` them."""
        self._definition.node += [replace(e, label=name) for e in gathered(equations, caller())]

    def deflect(self, name: str, term: Value) -> None:
        """Adds a causal term to the left side of the named node equation."""
        node = self._definition.node
        found = [i for i, equation in enumerate(node) if equation.label == name]
        if not found:
            labels = dict.fromkeys(equation.label for equation in node if equation.label)
            raise SpecError(unknown_name("node equation", name, labels))
        scalars = [scalar for i in found for scalar in node[i].scalars()]
        added = entries_alike([scalar.lhs for scalar in scalars], term)[1]
        node[:] = [equation for equation in node if equation.label != name]
        node[found[0] : found[0]] = [
            replace(scalar, lhs=scalar.lhs + extra, place=caller())
            for scalar, extra in zip(scalars, added, strict=True)
        ]
        self._definition.deflections.append((name, added))

    def port(self, function: Callable[[Face, Face], object]) -> Callable[[Face, Face], object]:
        """Adds port equations, as a function of one face seen from its two cells."""
        if not callable(function):
            raise SpecError("port takes a function of two faces: s.port(lambda a, b: [Eq(...)]).")
        face = self.cell.faces[VIEWED_FACE]
        self._definition.port += gathered(function(face, face.across), place_of(function))
        return function

    def boundary(self, function: Function | None = None, /, **arguments: Quantity) -> Function:
        """Adds a boundary kind: a function of a face and of the keys that a case gives it.

        The first kind is the default. `arguments` describe keys with `given`.
        """
        if function is None:
            return lambda function: self.boundary(function, **arguments)
        definition, face = self._definition, self.cell.faces[VIEWED_FACE]
        kind = self._kind(function, [face], arguments, definition.interfaces)
        if not definition.boundaries and any(q.default is None for q in kind.arguments.values()):
            raise SpecError(
                f"{function.__name__} is the first boundary kind and so the default, but it needs "
                "arguments. Give them defaults, or put a kind without arguments first."
            )
        definition.boundaries[function.__name__] = kind
        return function

    def interface(self, function: Function | None = None, /, **arguments: Quantity) -> Function:
        """Adds an interface kind: a function of a face's two sides and of the keys of a case."""
        if function is None:
            return lambda function: self.interface(function, **arguments)
        definition, face = self._definition, self.cell.faces[VIEWED_FACE]
        kind = self._kind(function, [face, face.across], arguments, definition.boundaries)
        definition.interfaces[function.__name__] = kind
        return function

    def _kind(
        self,
        function: Function,
        faces: list[Face],
        arguments: dict[str, Quantity],
        others: dict[str, Boundary],
    ) -> Boundary:
        kind, place = function.__name__, place_of(function)
        if not kind.isidentifier() or kind == "periodic":
            raise SpecError(f"a boundary kind cannot be called {kind!r}. Use `def` and a new name.")
        if kind in others:
            raise SpecError(f"{kind!r} names both a boundary kind and an interface. Rename one.")
        quantities = _arguments(function, len(faces), arguments)
        values = {name: self._inputs(q, Role.ARGUMENT) for name, q in quantities.items()}
        return Boundary(quantities, list(gathered(function(*faces, **values), place)), place)

    def output(self, name: str, value: Value) -> None:
        """A scalar or Cartesian vector of the cell that probes and result files can show."""
        if name in self._definition.fields:
            raise SpecError(f"{name!r} is a field, and so an output already. Choose another name.")
        self._definition.outputs[name] = self._new_output(name, value)

    def wall_output(self, name: str, function: Callable[[Face], Value]) -> None:
        """Likewise for boundary faces. It may use what a boundary kind may."""
        value = function(self.cell.faces[VIEWED_FACE])
        self._definition.wall_outputs[name] = self._new_output(name, value)

    def time_step(self, step: Value) -> None:
        """Fixes the step of a scheme whose equations do not hold `tau`."""
        self._definition.time_step = SourceExpression(entries(step)[0], caller())

    def require(self, condition: Value, message: str) -> None:
        """Refuses a case, with this message, unless the condition holds in every cell."""
        holds = sympy.Piecewise((1, condition), (0, True))
        self._definition.requirements[message] = SourceExpression(holds, caller())

    def alpha(self, name: str, weight: Callable[[Face], Value]) -> None:
        """Declares the weight of a field's channels in the norm that passivity is tested in."""
        ported = dict.fromkeys(channel.name for channel in self._definition.channels)
        if name not in ported:
            raise SpecError(unknown_name("field with ports", name, ported))
        value = entries(weight(self.cell.faces[VIEWED_FACE]))[0]
        self._definition.weights[name] = SourceExpression(value, caller())

    def _new_output(self, name: str, value: Value) -> OutputDefinition:
        require_usable(name)
        count = len(entries(value))
        if count not in (1, self.cell.dimension):
            raise SpecError(f"output {name} has {count} components. Give a scalar or a vector.")
        return self._output(Quantity(name, "scalar" if count == 1 else "vector"), value)


def _as_value(value: Value) -> Value:
    if isinstance(value, list | tuple | sympy.MatrixBase):
        return Matrix(value)
    return entries(value)[0]


def _arguments(
    function: Function, faces: int, described: dict[str, Quantity]
) -> dict[str, Quantity]:
    parameters = dict(list(inspect.signature(function).parameters.items())[faces:])
    for name in described:
        if name not in parameters:
            raise SpecError(unknown_name(f"argument of {function.__name__}", name, parameters))
    quantities = {}
    for name, parameter in parameters.items():
        quantities[name] = replace(described.get(name, given()), name=name)
        if parameter.default is not parameter.empty:
            quantities[name] = replace(quantities[name], default=float(parameter.default))
    return quantities
