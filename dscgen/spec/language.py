"""The object on which a spec states its equations."""

import dataclasses
import inspect
import math
import warnings
from collections.abc import Callable
from functools import cache

import sympy
from sympy import ImmutableMatrix as Matrix

from dscgen.spec.balance import Balances
from dscgen.spec.definition import Definition, SourceExpression
from dscgen.spec.equations import Equation, caller, entries, entries_alike, gathered
from dscgen.spec.faces import Faces
from dscgen.spec.geometry import Face
from dscgen.spec.layers import Layers
from dscgen.spec.operators import Value
from dscgen.spec.outputs import Outputs
from dscgen.spec.pde import Calculus
from dscgen.spec.value_warnings import ValueWarnings
from dscgen.spec.waves import Waves
from dscgen.support.errors import DscgenWarning, SpecError, unknown_name


class Spec(Faces, Outputs, Calculus, Waves, Balances, ValueWarnings, Layers):
    """What the function of a scheme is handed, to declare its quantities and equations.

    Attributes:
        cell: The geometry, as symbols.
        tau: The time step.
        t: The time of the new port values, midway between the old and the new node values.

    Examples:
        >>> import dscgen
        >>> from dscgen.spec import Eq, new, old, scheme
        >>> @scheme(dimensions=2)
        ... def mixing(s):
        ...     u = s.field("u")
        ...     s.node(Eq(u.n[new], sum(u.p(f)[new] for f in s.cell.faces) / 4))
        ...     mean = lambda a, b: (a.of(u.n[old]) + b.of(u.n[old])) / 2
        ...     s.port(lambda a, b: [Eq(u.p(f)[new], mean(a, b)) for f in (a, b)])
        ...     @s.boundary
        ...     def held(face, value=0):
        ...         return Eq(u.p(face)[new], value)
        >>> dscgen.derive(mixing, form="total").C.matrix()
        Matrix([[1/2, 1/2]])
    """

    def let(self, name: str, value: Value) -> Value:
        """Name an expression or a matrix. Maps print the name, and `override` can change it.

        Args:
            name: By which `s[name]` fetches it.
            value: An expression, a matrix, or a list that makes one.

        Returns:
            A symbol, or a matrix of symbols in which zeros stay zeros.

        Raises:
            SpecError: If the name is taken.
        """
        return self._declare(name, self._symbols.name(name, _as_value(value)))

    def override(self, name: str, value: Value) -> None:
        """Give a new meaning to a name that the extended scheme made with `let` or `per_face`.

        Args:
            name: That name. The meaning changes wherever it is used.
            value: The new value. For a `per_face` name it is a function of the face, and may use
                the old quantity.

        Raises:
            SpecError: If the name is unknown or a declaration's, or the shapes differ.
        """
        if inspect.isfunction(self[name]) and callable(value):
            named = self._symbols.named
            pairs = [entries_alike(self[name](face), value(face)) for face in self.cell.faces]
            before = {x: named[x] for old, _ in pairs for x in old if x in named}
            is_built_on = any(entry.has(*before) for _, new in pairs for entry in new)
            (self._lineage.build_on if is_built_on else self._lineage.change)(name)
            for old, new in pairs:
                if any(x == 0 and y != 0 for x, y in zip(old, new, strict=True)):
                    raise SpecError(f"a component of {name} is a plain 0, and must stay so.")
                named |= {x: y.xreplace(before) for x, y in zip(old, new, strict=True) if x != 0}
            return
        self._lineage.change(name)
        for symbol, entry in zip(*entries_alike(self[name], value), strict=True):
            if symbol in self._symbols.named:
                self._symbols.named[symbol] = entry
            elif symbol != entry:
                raise SpecError(f"only what `let` named can be overridden, not {symbol} in {name}.")

    def per_face(self, function: Callable[[Face], Value]) -> Callable[[Face], Value]:
        """Name a quantity of a face. Use it as a decorator.

        Args:
            function: Takes a face of the cell to a value. Its name is the quantity's.

        Returns:
            A function that takes a neighbour's face too, and then gives the value with all its
            fields, parameters and geometry taken in the neighbour.
        """
        name = function.__name__

        @cache
        def own(index: int) -> Value:
            value = _as_value(function(self.cell.faces[index]))
            return self._symbols.name(f"{name}({index})", value)

        def of_face(face: Face) -> Value:
            if not isinstance(face, Face):
                raise SpecError(f"{name} takes a face, such as cell.faces[0], not {face!r}.")
            return face.of(own(face.index))

        if self._lineage.is_free(name):
            self._lineage.bind(name, of_face)
        return of_face

    def node(self, *equations: object, name: str | None = None, replace: bool = False) -> None:
        """Add node equations, which give the new node values from the new ports and the past.

        Args:
            *equations: Each is an `Eq`, an expression that is to vanish, or a list of them.
            name: By which an extension can deflect or replace them.
            replace: Whether they take the place of the earlier ones of that name.

        Raises:
            SpecError: If something else is given, or there is nothing to replace.
        """
        node = self._definition.node
        if replace and name is None:
            raise SpecError("give the name of the node equations to replace.")
        label = name and self._lineage.claim("equation", name, is_shared=replace)
        first = max((equation.number or 0 for equation in node), default=-1) + 1
        written = [
            dataclasses.replace(equation, label=label, number=number)
            for number, equation in enumerate(gathered(equations, caller()), first)
        ]
        if name is None or not replace:
            node += written
            return
        self._lineage.change(f"the node equation {name}")
        self._put(written, self._chosen(name))

    def deflect(self, name: str | int, term: Value) -> None:
        """Add a causal term to the left side of a node equation, which turns R into R + D.

        Args:
            name: That of the equation, or its number: each `Eq` given to `node` counts, from 0.
            term: With as many components as the equation has.

        Raises:
            SpecError: If there is no such equation, or the shapes differ.

        Examples:
            >>> from dscgen.spec import new, scheme
            >>> @scheme(extends="reaction_diffusion")
            ... def harvested(s):
            ...     s.deflect(0, s.parameter("harvest") * s["u"].n[new])
            >>> list(harvested.declarations(2).parameters)
            ['diffusivity', 'rate', 'harvest']
        """
        chosen = self._chosen(name)
        scalars = [scalar for i in chosen for scalar in self._definition.node[i].scalars()]
        added = entries_alike([scalar.lhs for scalar in scalars], term)[1]
        deflected = [
            dataclasses.replace(scalar, lhs=scalar.lhs + extra, place=caller())
            for scalar, extra in zip(scalars, added, strict=True)
        ]
        self._put(deflected, chosen)
        self._lineage.build_on(f"the node equation {name}")
        self._definition.deflections.append((name, added))

    def time_step(self, step: Value) -> None:
        """Fix the step of a scheme whose equations do not hold `tau`.

        Args:
            step: In terms of parameters and geometry. It must be the same in all cells.
        """
        self._lineage.change("the time step")
        self._definition.time_step = SourceExpression(entries(step)[0], caller())

    def require(self, condition: Value, message: str) -> None:
        """Refuse a case unless a condition holds in every cell.

        Args:
            condition: Comparisons of parameters, geometry and start values, joined by `&` and `|`.
            message: What the user is told.
        """
        holds = sympy.Piecewise((1, condition), (0, True))
        self._definition.requirements[message] = SourceExpression(holds, caller())

    def limit_step(self, matrix: Value) -> None:
        """State a bound on the step: this stays positive semi-definite in every cell.

        The default step keeps to it, and a longer one that is given gets a warning. With link
        lines, give what the stubs store: `stability` then checks passivity from the numbers of
        each cell, and need not find the bound from the equations.

        Args:
            matrix: A scalar or a symmetric matrix that holds `tau`, such as `1 - courant`.

        Raises:
            SpecError: If it is not square.
        """
        values = [SourceExpression(x, caller()) for x in entries(matrix)]
        size = math.isqrt(len(values))
        if getattr(matrix, "shape", (1, 1)) != (size, size) or size * size != len(values):
            raise SpecError("limit_step takes a scalar or a square matrix.")
        self._definition.step_limits.append([values[i * size :][:size] for i in range(size)])

    def _chosen(self, name: str | int) -> list[int]:
        """The positions of the node equations of a name or number."""
        node = self._definition.node
        key = self._lineage.resolve("equation", name) if isinstance(name, str) else name
        if found := [
            i for i, equation in enumerate(node) if key in (equation.label, equation.number)
        ]:
            return found
        labels = dict.fromkeys(equation.label for equation in node if equation.label)
        last = max((equation.number or 0 for equation in node), default=0)
        unknown = unknown_name("node equation", str(name), labels)
        raise SpecError(f"{unknown} An equation also answers to its number, from 0 to {last}.")

    def _put(self, equations: list[Equation], positions: list[int]) -> None:
        node = self._definition.node
        node[:] = [equation for i, equation in enumerate(node) if i not in positions]
        node[positions[0] : positions[0]] = equations

    def _finished(self) -> Definition:
        self._lineage.require_agreement()
        definition = self._definition
        definition.fields = self._given_fields()
        _warn_of_gaps(definition)
        return definition


def _as_value(value: Value) -> Value:
    if isinstance(value, list | tuple | sympy.MatrixBase):
        return Matrix(value)
    return entries(value)[0]


def _warn_of_gaps(definition: Definition) -> None:
    """Warn of each place that has a Piecewise without a default."""
    kinds = (*definition.boundaries.values(), *definition.interfaces.values())
    equations = [*definition.node, *definition.port, *(e for k in kinds for e in k.equations)]
    outputs = (*definition.outputs.values(), *definition.wall_outputs.values())
    written = [
        *((e.place, x) for e in equations for x in (*entries(e.lhs), *entries(e.rhs))),
        *((x.place, x.expression) for output in outputs for x in output.components),
        *(
            (f"{definition.place}: in {symbol.name.partition('(')[0].partition('[')[0]}", x)
            for symbol, x in definition.symbols.named.items()
        ),
    ]
    gaps = (
        place
        for place, expression in written
        if any(
            choice.args[-1].cond is not sympy.true for choice in expression.atoms(sympy.Piecewise)
        )
    )
    for place in dict.fromkeys(gaps):
        warnings.warn(
            f"{place}: a Piecewise has no default, so it is not a number wherever none of its "
            "conditions holds. End it with (value, True).",
            DscgenWarning,
            stacklevel=2,
        )
