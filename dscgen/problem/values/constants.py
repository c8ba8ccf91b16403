"""A user's named constants, which may be defined by each other in any order."""

import cmath
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from numbers import Number
from typing import Any

from dscgen.problem.values.formula import Formula, number
from dscgen.problem.values.parser import WORDS, normalised, parse
from dscgen.problem.values.vocabulary import CONSTANTS, FUNCTIONS, TRUTHS, using_constants
from dscgen.spec.declarations import AXES
from dscgen.support.errors import InputError, brief, inside

_RESERVED = {
    **dict.fromkeys(AXES, "a coordinate"),
    "t": "the time",
    **dict.fromkeys([*CONSTANTS, *TRUTHS], "a built-in constant"),
    **dict.fromkeys(FUNCTIONS, "a function"),
    **dict.fromkeys(WORDS, "a word of expressions"),
}


def resolved(
    definitions: Mapping[str, Any], known: Mapping[str, complex] | None = None
) -> dict[str, complex]:
    """Return the values of constants that are given as numbers or constant expressions.

    Args:
        definitions: The number or expression of each name.
        known: Earlier constants, which the expressions may use and which the result includes.

    Raises:
        InputError: If a name is reserved or taken, a value is not a finite number, or the
            definitions form a circle.

    >>> resolved({"area": "side^2", "side": 3})
    {'side': 3.0, 'area': 9.0}
    """
    values = dict(known or {})
    given: dict[str, Any] = {}
    for name, value in definitions.items():
        _check_name(name, [*values, *given])
        given[normalised(name)] = value
    formulas = {}
    with using_constants(values):
        for name, value in given.items():
            with inside(name):
                formulas[name] = _formula(value, given)
    try:
        order = list(TopologicalSorter({n: f.names for n, f in formulas.items()}).static_order())
    except CycleError as error:
        circle = " needs ".join(reversed(error.args[1]))
        raise InputError(
            f"constants depend on each other in a circle: {circle}. Give one of them a number."
        ) from None
    for name in order:
        # Read again, since only now is it known which of the others are complex.
        with inside(name), using_constants(values):
            values[name] = number(_formula(given[name], ()).evaluate()).value
            if not cmath.isfinite(values[name]):
                raise InputError(f"it must be finite, but is {values[name]}. Correct its value.")
    return values


def require_distinct(constants: Collection[str], names: Collection[str], meaning: str) -> None:
    """Refuse constants that would hide any of these names, each of which is a `meaning`."""
    for name in constants:
        if name in names:
            raise InputError(f"the constant {name!r} would hide {meaning} of that name. Rename it.")


def _check_name(name: Any, taken: Collection[str]) -> None:
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(
            f"{brief(name)} cannot stand in an expression. Name a constant by one word of "
            "letters, digits and _, which starts with no digit."
        )
    if meaning := _RESERVED.get(normalised(name)):
        raise InputError(f"the constant {name!r} would hide {meaning} of that name. Rename it.")
    if normalised(name) in taken:
        raise InputError(f"the constant {name!r} is defined already. Give it once.")


def _formula(value: Any, names: Collection[str]) -> Formula:
    if isinstance(value, str):
        return parse(value, names)
    if not isinstance(value, Number):
        raise InputError(f"expected a number or a constant expression, not {brief(value)}.")
    try:
        return number(value)  # type: ignore[arg-type]
    except OverflowError:
        raise InputError("the number is too large. The limit is about 1e308.") from None
