"""Declaring the values about which a case is warned."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy

from dscgen.ir.variables import Role, Var
from dscgen.spec.equations import caller, entries
from dscgen.spec.symbols import BuiltIn
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import SpecError, unknown_name

_BUILT_IN = ("frequency", "spacing")


class ValueWarning(NamedTuple):
    """A warning as `Spec.warn` takes it, for the walls of one `kind`, or else for cells."""

    message: str
    kind: str
    holds: Any
    value: Any
    share: float
    least: bool
    place: str


class ValueWarnings:
    """The part of `Spec` that declares warnings."""

    _definition: Any
    _inputs: Any
    _lineage: Any

    def warn(
        self,
        condition: Any,
        message: str,
        *,
        on: str | Sequence[str] | None = None,
        value: Any = None,
        share: float = 0.0,
        least: bool = False,
    ) -> None:
        """Warns of a case whose values meet a condition in some cell, or on some face of a wall.

        Parameters, which may be complex, and fields are taken at the start of the run. A warning
        replaces an earlier one with the same message.

        Args:
            condition: In geometry, parameters and fields. It may instead be a function that
                returns one. That takes `frequency`, in hertz, and is then tested only in runs
                that have one. It may take `spacing`: the cell's longest side, without the axes
                along which the mesh is one cell thick. That is zero in a layer that counts
                `layers`, and in the two cells before an absorbing wall that is no port. With `on`,
                it takes a face first, and then any of that kind's arguments by name.
            message: What is doubtful, and the remedy. The place is added to it.
            on: The boundary or interface kinds on whose faces the condition is tested.
            value: A number that is shown in place of `{}` or `{:.3g}` in the message, given like
                the condition.
            share: Warn only if more than this fraction of the cells or faces meet the condition.
            least: Name the place where `value` is least, instead of the first.

        Raises:
            SpecError: If a kind or an argument is unknown.
        """
        try:
            message if value is None else message.format(1.0)
        except (LookupError, ValueError):
            raise SpecError("the message takes its one value as {} or as {:.3g}.") from None
        for name in [on] if isinstance(on, str) else on or [""]:
            kind = name and self._lineage.resolve("kind", name)
            holds = sympy.Piecewise((1, self._called(condition, kind)), (0, True))
            shown = None if value is None else entries(self._called(value, kind))[0]
            known = self._definition.value_warnings
            known[:] = [each for each in known if (each.message, each.kind) != (message, kind)]
            known.append(ValueWarning(message, kind, holds, shown, share, least, caller()))

    def _called(self, given: Any, kind: str) -> Any:
        definition = self._definition
        kinds = definition.boundaries | definition.interfaces
        if kind and kind not in kinds:
            raise SpecError(unknown_name("boundary or interface kind", kind, kinds))
        if not inspect.isfunction(given):
            return given
        arguments = kinds[kind].arguments if kind else {}
        faces = [definition.cell.faces[VIEWED_FACE]] if kind else []
        values = {}
        for name in list(inspect.signature(given).parameters)[len(faces) :]:
            if name in arguments:
                values[name] = self._inputs(arguments[name], Role.ARGUMENT)
            elif name in _BUILT_IN:
                var = Var(Role.ARGUMENT, f"#{name}")
                values[name] = definition.symbols.variable(name, var, BuiltIn)
            else:
                raise SpecError(unknown_name("argument", name, [*arguments, *_BUILT_IN]))
        return given(*faces, **values)
