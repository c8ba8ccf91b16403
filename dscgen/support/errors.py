"""Faults of the user's making, whose messages name the cause and the remedy."""

import reprlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


def reduce_exception(error: BaseException) -> tuple[Any, ...]:
    """Pickle an exception without calling its `__init__`, which may take more than `args`."""
    return _restored, (type(error), error.args), vars(error)


def _restored(kind: type[BaseException], args: tuple[Any, ...]) -> BaseException:
    return kind.__new__(kind, *args)


class DscgenError(Exception):
    """The base of every error that dscgen raises on purpose. All can be pickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_exception(self)


class InputError(DscgenError):
    """A spec, mesh, case or argument is wrong. Commands exit with status 2."""


class SpecError(InputError):
    """A scheme's declarations or equations are wrong."""


class RunError(DscgenError):
    """A run diverged, did not converge or is unstable. Commands exit with status 1."""


class Diverged(RunError):
    """The fields left all bounds.

    Attributes:
        step: The step by which that was seen.
        cell: The cell with the largest state.
        rows: The probes' rows of the steps before that.
    """

    def __init__(self, message: str, step: int, cell: int, rows: Any) -> None:
        super().__init__(message)
        self.step, self.cell, self.rows = step, cell, rows


class DscgenWarning(UserWarning):
    """A doubt that does not stop the work."""


def unknown_name(what: str, name: str, valid: Iterable[str]) -> str:
    """The message for a misspelt name, with the nearest valid one if any is near."""
    choices = list(valid)
    if not choices:
        return f"unknown {what} {name!r}: there are none here."
    by_lower = {choice.lower(): choice for choice in choices}
    typed = name.lower()
    nearest = get_close_matches(typed, by_lower, n=1) or [
        choice for choice in by_lower if choice.startswith(typed) or typed.startswith(choice)
    ]
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    return f"unknown {what} {name!r}.{hint} Valid names: {', '.join(choices)}."


def brief(value: object) -> str:
    """Show a value in a message, shortened if it is long."""
    return reprlib.repr(value)


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Put the place in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def require_known(what: str, names: Iterable[object], valid: Collection[str]) -> None:
    """Refuse the first name that is not valid, suggesting the nearest."""
    for name in names:
        if not isinstance(name, str) or name not in valid:
            raise InputError(unknown_name(what, str(name), valid))
