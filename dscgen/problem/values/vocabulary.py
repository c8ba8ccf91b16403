"""The constants and functions that an expression may name."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple

from dscgen.ir.functions import ANALYTIC
from dscgen.problem.values.formula import CONDITIONS, ONE, ZERO, Formula, apply, number

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "j": 1j}
TRUTHS = {"true": 1, "false": 0}

_user_constants: ContextVar[Mapping[str, complex]] = ContextVar("constants")


@contextmanager
def using_constants(values: Mapping[str, complex]) -> Iterator[None]:
    """Let every expression that is parsed within this use these constants, and no others."""
    token = _user_constants.set(values)
    try:
        yield
    finally:
        _user_constants.reset(token)


def user_constants() -> Mapping[str, complex]:
    """Return the constants of the innermost `using_constants`."""
    return _user_constants.get({})


class Function(NamedTuple):
    """How to build a call's formula, and the least number of its arguments."""

    build: Callable[..., Formula]
    arguments: int
    takes_more: bool = False


def condition(formula: Formula) -> Formula:
    """Turn a formula into a test, which for a number is that it is not zero."""
    return formula if formula.op in CONDITIONS else apply("!=", formula, ZERO)


def _where(test: Formula, yes: Formula, no: Formula) -> Formula:
    return apply("select", condition(test), yes, no)


def _ratio(a: Formula, b: Formula) -> Formula:
    return apply("mul", a, apply("inverse", b))


def _modulo(a: Formula, b: Formula) -> Formula:
    return apply("add", a, apply("neg", apply("mul", b, apply("floor", _ratio(a, b)))))


def _hypot(*args: Formula) -> Formula:
    return apply("sqrt", apply("add", *(apply("pow", arg, number(2)) for arg in args)))


_UNARY = sorted({*ANALYTIC, "abs", "erf", "erfc", "floor", "real", "imag"} - {"pow"})

FUNCTIONS = {
    **{name: Function(partial(apply, name), 1) for name in _UNARY},
    **{name: Function(partial(apply, name), 2) for name in ("atan2", "pow")},
    **{name: Function(partial(apply, name), 2, takes_more=True) for name in ("min", "max")},
    "ceil": Function(lambda a: apply("neg", apply("floor", apply("neg", a))), 1),
    "clip": Function(lambda a, low, high: apply("min", apply("max", a, low), high), 3),
    "hypot": Function(_hypot, 2, takes_more=True),
    "ln": Function(partial(apply, "log"), 1),
    "log10": Function(lambda a: _ratio(apply("log", a), number(math.log(10))), 1),
    "mod": Function(_modulo, 2),
    "sign": Function(lambda a: _where(apply("<", a, ZERO), number(-1), apply(">", a, ZERO)), 1),
    "step": Function(lambda a: _where(apply("<", a, ZERO), ZERO, ONE), 1),
    "where": Function(_where, 3),
}
