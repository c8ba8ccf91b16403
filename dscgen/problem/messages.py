"""Saying where a fault lies."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from reprlib import repr as brief

from dscgen.errors import InputError, unknown_name

__all__ = ["brief", "inside", "require_known"]


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Put the place in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def require_known(what: str, names: Iterable[object], valid: Collection[str]) -> None:
    for name in names:
        if not isinstance(name, str) or name not in valid:
            raise InputError(unknown_name(what, str(name), valid))
