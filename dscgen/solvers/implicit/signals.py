"""What a long step must not miss in the values that depend on the time: corners and pulses.

An error estimate sees only the times at which it samples. So the equations' own terms are searched
beforehand: for the times at which a table, a comparison or the like changes its branch, and, on a
grid that is refined wherever something like `t - t0` passes zero, for smooth pulses.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from dscgen.ir.evaluate import Evaluator, Lookup
from dscgen.ir.graph import postorder, variables, varies
from dscgen.ir.lookup import Table
from dscgen.ir.terms import Term
from dscgen.ir.variables import TIME, Role
from dscgen.mesh.base import ALL
from dscgen.problem.inputs import CellInputs, WallInputs
from dscgen.solvers.system import System
from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError

NUDGE = 1e-11
"""Times that differ by less than this share are one; a corner's two sides are this far from it."""

_GRID = 4096  # times; a narrower smooth pulse is found by the zero of its argument
_MOST_SITES = 64  # with different constants, at which each term is watched
_MOST_CORNERS = 1_000_000  # each is a step, and a row of the probes
_MOST_ANCHORS = 128  # zeros around which the grid is refined
_AROUND = 2.0 ** -np.arange(8, 36, 0.5)  # distances from such a zero, as shares of the run
_HALVINGS = 60  # take an interval of the grid down to round-off
_JUMP = 1e-7  # of a signal's range: more than its slope gives over a nudge

_BRANCHES: dict[str, Callable[..., Any]] = {
    "less": np.less,
    "less_equal": np.less_equal,
    "min": np.less,
    "max": np.less,
    "abs": lambda x: x < 0,
    "floor": np.floor,
}

Curve = Callable[[Floats], Floats]
"""From `[time]` to `[time, site]`."""


class Signals:
    """The time-dependent parts of some equations, from 0 to `end`.

    Args:
        groups: The terms of each block of the system.
        accuracy: The share of a signal's range that a parabola over a step may miss.
    """

    def __init__(
        self, system: System, groups: Sequence[Sequence[Term]], end: float, accuracy: float
    ) -> None:
        self.end, self._accuracy = end, accuracy
        self._communicator = system.problem.mesh.communicator
        # Uneven, so that no period hides between its points.
        grid = end * (np.arange(_GRID + 1) + np.sin(np.arange(_GRID + 1) ** 2.0) / 3) / _GRID
        grid[-1], corners, curves = end, np.zeros(0), []
        for block, terms in enumerate(groups):
            inputs = _inputs(system, block)
            for node in _timed(terms) if inputs else ():
                if node.op == "add" and not any(n.op == "call" for n in _timed([node])):
                    zeros = _changes(_curve([node], inputs, _BRANCHES["abs"]), grid)[0]
                    around = zeros[:_MOST_ANCHORS, None] + end * np.append(_AROUND, -_AROUND)
                    grid = np.union1d(grid, around.clip(0, end))
                elif branch := _branch_of(node):
                    before, after = _changes(_curve(node.args, inputs, branch), grid)
                    grid, corners = np.union1d(grid, [before, after]), np.append(corners, after)
            curves += [_curve([node], inputs) for node in _outermost(terms) if inputs]
        self.corners = _distinct(np.concatenate(self._communicator.gather(corners)), end)
        """The times at which a value or its slope jumps."""
        self._grid, self._curves = grid, curves
        values = self._values(grid)
        self._scales = 1 / np.maximum(np.ptp(values, axis=0), 1e-12 * abs(values).max(0) + 1e-300)
        self._samples = values * self._scales

    def next_corner(self, time: float) -> float:
        """Returns the first corner after this time, or infinity."""
        at = self.corners.searchsorted(time * (1 + NUDGE), "right")
        return float(self.corners[at]) if at < len(self.corners) else np.inf

    def is_corner(self, time: float) -> bool:
        """Returns whether this time is, but for round-off, a corner."""
        return self.next_corner(time * (1 - 2 * NUDGE)) <= time * (1 + NUDGE)

    def jumps(self, time: float) -> bool:
        """Returns whether a value itself jumps at this corner."""
        before, after = self._values(time * np.array([1 - NUDGE, 1 + NUDGE])) * self._scales
        return self._communicator.any((abs(after - before) > _JUMP).any())

    def longest_step(self, time: float, step: float) -> float:
        """Halves a step, which holds no corner, until a parabola follows every signal over it."""
        while self._curves:
            first, last = time * (1 + NUDGE) + NUDGE * step, (time + step) * (1 - NUDGE)
            inside = slice(*self._grid.searchsorted([first, last]))
            if inside.start >= inside.stop:
                break
            a, b, c = self._values(np.linspace(first, last, 3)) * self._scales
            s = (self._grid[inside, None] - first) / (last - first)
            parabola = a + s * (4 * b - 3 * a - c + s * (2 * a + 2 * c - 4 * b))
            if abs(parabola - self._samples[inside]).max() <= self._accuracy:
                break
            step /= 2
        return -self._communicator.max(-step)

    def peaks(self, until: float) -> list[float]:
        """Returns the times, up to this one, at which the signals are furthest from their start."""
        away = abs(self._samples[self._grid <= until] - self._samples[0])
        own = self._grid[away.argmax(axis=0)[away.any(axis=0)]].tolist()
        return sorted({time for times in self._communicator.gather(own) for time in times})

    def _values(self, times: Floats) -> Floats:
        values = np.hstack([np.zeros((len(times), 0)), *(curve(times) for curve in self._curves)])
        return np.nan_to_num(values, posinf=0, neginf=0)


def _inputs(system: System, block: int) -> Lookup | None:
    """None for inner faces, whose laws are those of their cells, and for a wall without faces."""
    if block == 0:
        return CellInputs(system.problem, ALL, system.time_step)
    if block == 1 or not len(system.problem.walls[block - 2].faces):
        return None
    return WallInputs(system.problem, system.problem.walls[block - 2], system.time_step)


def _branch_of(node: Term) -> Callable[..., Any] | None:
    """Gives, from a function's arguments, a number that changes at each of its corners."""
    if isinstance(node.value, Table):
        return partial(np.searchsorted, np.array(node.value.xs))
    return _BRANCHES.get(node.value) if node.op == "call" else None


def _is_timed(term: Term) -> bool:
    return bool(term.depends & TIME)


def _timed(terms: Sequence[Term]) -> Iterator[Term]:
    """The nodes that depend on the time and on no field, each after its arguments."""
    nodes = dict.fromkeys(postorder(terms, _is_timed))
    return (node for node in nodes if _is_timed(node) and not varies(node))


def _outermost(terms: Sequence[Term]) -> Iterator[Term]:
    """The functions of time, without factors that differ from site to site where that can be."""

    def is_function(node: Term) -> bool:
        is_choice = node.value == "select" and not _is_timed(node.args[0])
        return node.op == "call" and not is_choice and not varies(node)

    for node in dict.fromkeys(postorder(terms, lambda n: _is_timed(n) and not is_function(n))):
        is_product = node.op == "mul" and all(map(_is_timed, node.args))
        is_quotient = node.op == "div" and _is_timed(node.args[1])
        if (
            _is_timed(node)
            and not varies(node)
            and (is_function(node) or is_product or is_quotient)
        ):
            yield node


def _curve(terms: Sequence[Term], inputs: Any, combine: Callable[..., Any] = np.real) -> Curve:
    """Evaluates at the sites that differ in the terms' constants, or at a sample of them."""
    names = [var for var in variables(terms) if var.role != Role.TIME]
    columns = np.column_stack(np.broadcast_arrays(np.zeros(1), *map(inputs, names)))
    columns = np.unique(columns, axis=0)
    columns = columns[:: -(-len(columns) // _MOST_SITES)]
    constants, evaluator = dict(zip(names, columns.T[1:], strict=True)), Evaluator(terms)

    def curve(times: Floats) -> Floats:
        values = evaluator(lambda var: constants.get(var, times[:, None]))
        return np.broadcast_to(np.nan_to_num(1.0 * combine(*values)), (len(times), len(columns)))

    return curve


def _changes(branch: Curve, grid: Floats) -> tuple[Floats, Floats]:
    """The times just before and just after each change of a piecewise constant curve."""
    before, after = grid[:-1], grid[1:]
    for halving in range(_HALVINGS + 1):
        if halving:
            middle = (before + after) / 2
            before, after = np.append(before, middle), np.append(middle, after)
        differs = (branch(before) != branch(after)).any(axis=1)
        before, after = before[differs], after[differs]
        if len(before) > _MOST_CORNERS:
            raise InputError(
                f"a value switches more than {_MOST_CORNERS:,} times, and implicit steps would "
                'stop at each. Give its mean instead, or use method = "explicit".'
            )
        if not len(before):
            break
    return before, after


def _distinct(corners: Floats, end: float) -> Floats:
    """Sorted, as the round numbers that they were written as, and without the start."""
    corners = np.unique([float(f"{time:.13g}") for time in corners if time > NUDGE**1.5 * end])
    return corners[np.diff(corners, prepend=0) > 4 * NUDGE * corners]
