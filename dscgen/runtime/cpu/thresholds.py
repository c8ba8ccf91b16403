"""Sizes below which an optimisation does not pay. Verification lowers them, to try each."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_divisor = ContextVar("divisor", default=1)


def threshold(size: int) -> int:
    """Returns the size, or a far smaller one within `lowered_thresholds`."""
    return max(1, size // _divisor.get())


@contextmanager
def lowered_thresholds() -> Iterator[None]:
    """Treats a mesh of some tens of cells as a large one."""
    token = _divisor.set(1000)
    try:
        yield
    finally:
        _divisor.reset(token)
