"""Piecewise linear functions, whose rows a term holds as data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


def interpolate(x: Any, xs: Any, ys: Any) -> Any:
    """Interpolate linearly between ascending `xs`, and hold the end values beyond them.

    Where an abscissa is repeated the function jumps, and there it has the later value.
    """
    return np.where(x >= xs[-1], ys[-1], np.where(x < xs[0], ys[0], np.interp(x, xs, ys)))[()]


@dataclass(frozen=True)
class Table:
    """The function that `interpolate` makes of some rows. A term can call it.

    Examples:
        >>> ramp = Table((0.0, 2.0, 2.0), (0.0, 1.0, 5.0))
        >>> ramp(np.array([1.0, 2.0])).tolist(), ramp.slope(np.array([1.0, 3.0])).tolist()
        ([0.5, 5.0], [0.5, 0.0])
    """

    xs: tuple[float, ...]
    ys: tuple[float, ...]

    def __call__(self, x: Any) -> Any:
        return interpolate(np.real(x), *self._arrays)

    def __hash__(self) -> int:
        return hash((len(self.xs), self.xs[-1], self.ys[-1]))  # quick, however many rows

    def __repr__(self) -> str:
        return f"<table of {len(self.xs)} rows>"

    @cached_property
    def slope(self) -> "Table":
        """The derivative, to which a jump adds nothing."""
        widths, rises = np.diff(self._arrays)
        slopes = np.divide(rises, widths, out=np.zeros_like(rises), where=widths > 0)
        return self._steps(np.concatenate([[0], slopes, [0]]))

    @cached_property
    def last_row(self) -> tuple["Table", "Table", "Table"]:
        """The abscissa, the value and the integral up to it of the row before an argument."""
        xs, ys = self._arrays
        areas = np.concatenate([[0], np.cumsum(np.diff(xs) * (ys[1:] + ys[:-1]) / 2)])
        x, y, area = (self._steps(np.concatenate([row[:1], row])) for row in (xs, ys, areas))
        return x, y, area

    @cached_property
    def _arrays(self) -> Any:
        return np.array([self.xs, self.ys], dtype=float)

    def _steps(self, levels: Any) -> "Table":
        """The step function with these values before, between and after the rows."""
        return Table(tuple(np.repeat(self.xs, 2).tolist()), tuple(levels.repeat(2)[1:-1].tolist()))
