"""Growth that limiters cause. They are idle in a level field, so no linearisation shows it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dscgen.derivation.maps.cycle import Cycle, sent
from dscgen.derivation.model.model import Model
from dscgen.ir.evaluate import Bound, evaluate
from dscgen.ir.graph import postorder, variables, varies
from dscgen.ir.variables import Role, Var
from dscgen.problem.lookups import LEVEL, State, across_faces, in_cells
from dscgen.problem.problem import Problem
from dscgen.stability.spectral.spectrum import Mode, steady_factor
from dscgen.stability.spectral.stepping import LinearCycle, Step, met
from dscgen.support.arrays import Array
from dscgen.support.cell import box_orientations

_SWITCHES = ("abs", "max", "min", "less", "less_equal")
_SIDES = (1, 48, 16, 8)  # of a lattice, by the number of axes along which waves can run
_SETTLING = 4  # steps in which the ports and the memory come to agree with the nodes
_STEPS = 200


def has_limiters(model: Model) -> bool:
    """Tell whether a switch or a quotient in the equations compares fields at several places."""
    places: dict[int, set[object]] = {}
    for node in postorder([r.term for r in (*model.node, *model.port)], varies):
        read = [places[id(arg)] for arg in node.args] if varies(node) else []
        if node.op == "var" and varies(node):
            read = [{(node.value.role, node.value.at, node.value.side)}]
        places[id(node)] = set().union(*read)
        is_switch = node.op == "call" and node.value in _SWITCHES
        if (is_switch or (node.op == "div" and varies(node.args[1]))) and len(places[id(node)]) > 1:
            return True
    return False


class RoughLattice:
    """The true maps in a periodic lattice of copies of a cell, about a slightly rough field.

    Args:
        problem: The mesh and values.
        cycle: The maps.
        linear: The same, linearised. Growth that they show too is not the limiters'.
        cell: The one that is repeated.
        state: The level about which the fields are rough.
        roughness: Its size, for each component of a field.
    """

    def __init__(
        self,
        problem: Problem,
        cycle: Cycle,
        linear: LinearCycle,
        cell: int,
        state: State,
        roughness: dict[str, float],
    ) -> None:
        self._problem, self._cycle, self._linear = problem, cycle, linear
        self._cells, self._state, self._roughness = np.array([cell]), state, roughness
        across = met(problem, self._cells)[0].reshape(-1, 2)
        is_open = ((across >= 0) & (across != cell)).any(axis=1)
        self._shape = tuple(np.where(is_open, _SIDES[is_open.sum()], 1))
        self._keys = list(cycle.reflection)

    def mode_at(self, time_step: float, patience: int = 1) -> Mode | None:
        """Look for growth, for a multiple of the usual number of steps."""
        with np.errstate(all="ignore"):
            factor = steady_factor(self._factors(time_step), patience * _STEPS)
            # Growth of the equations, or of a lattice of sheared cells, is judged elsewhere.
            if factor is None or not self._linear_factor(time_step) ** 2 < factor < math.inf:
                return None
        return Mode(factor, int(self._cells[0]))

    def _factors(self, time_step: float) -> Iterator[float]:
        """Yield each step's growth of a disturbance, which is kept from getting any larger."""
        inputs = self._state.lookup(in_cells(self._problem, self._cells, time_step))
        start, random = [self._cycle.start[key] for key in self._keys], np.random.default_rng(0)

        def value(var: Var) -> Any:
            if var.role != Role.INITIAL:
                return inputs(var)
            noise = np.append(random.random(math.prod(self._shape)), 0)
            level = inputs(Var(Role.PARAMETER, LEVEL + var.name))
            return level + self._roughness.get(var.name, 0.0) * noise

        step = _Step(self._problem, self._cycle, self._cells, self._shape, time_step, self._state)
        fields = step.stacked(evaluate(start, {var: value(var) for var in variables(start)}))
        for _ in range(_SETTLING):
            fields = step(fields)
        level, disturbance = fields[:, -1:], fields - fields[:, -1:]
        size = largest = _roughness(disturbance)
        while True:
            fields = step(level + disturbance)
            disturbance = fields - fields[:, -1:]
            yield float((later := _roughness(disturbance)) / size)
            size = min(later, largest)
            disturbance *= size / later

    def _linear_factor(self, time_step: float) -> float:
        step = Step(self._linear, self._problem, self._cells, time_step, self._state, repeated=True)
        waves = np.indices(self._shape).reshape(len(self._shape), -1).T / self._shape
        symbols = np.nan_to_num(step.symbols(np.exp(2j * np.pi * waves)))
        return float(abs(np.linalg.eigvals(symbols)).max())


def _roughness(disturbance: Array) -> Any:
    """Without its mean, which is often conserved and would hide slow growth."""
    return np.linalg.norm(disturbance[:, :-1].std(axis=1))


class _Step:
    """The step on `[row of the state, cell]`. One more cell meets itself, and so stays level."""

    def __init__(
        self,
        problem: Problem,
        cycle: Cycle,
        cell: Array,
        shape: tuple[int, ...],
        time_step: float,
        state: State,
    ) -> None:
        self._count, self._time = math.prod(shape) + 1, state.time
        self._rows = {var: row for row, var in enumerate(cycle.reflection)}
        faces, numbers = np.array(cycle.faces)[:, None], np.arange(self._count - 1).reshape(shape)
        orientations = box_orientations(len(shape))[faces // 2]
        cells = np.repeat(cell, len(faces))
        sides = (cells, faces[:, 0]), (cells, faces[:, 0] ^ 1, orientations[:, 0])
        on_faces = state.lookup(across_faces(problem, time_step, *sides))
        in_cell = state.lookup(in_cells(problem, cell, time_step))
        self._connection = Bound(cycle.connection[0], lambda v: np.reshape(on_faces(v), (-1, 1)))
        self._reflection = Bound(cycle.reflection.values(), in_cell)

        rolled = (np.roll(numbers, 1 - 2 * (face % 2), face // 2) for face in cycle.faces)
        self._across = np.array([np.append(each, numbers.size) for each in rolled])
        shown = np.array(
            [[self._rows[sent(i, f)] for i in range(cycle.message_count)] for f in cycle.faces]
        )
        turned = np.array([each.messages for each in cycle.orientations])[orientations[:, 0]]
        self._own, self._theirs = shown.T, shown[faces ^ 1, turned[..., 0]].T
        self._signs = turned[..., 1].T

    def __call__(self, fields: Array) -> Array:
        def message(var: Var) -> Array:
            i = var.at[1]
            if not var.side:
                return fields[self._own[i]]
            return self._signs[i, :, None] * fields[self._theirs[i, :, None], self._across]

        def known(var: Var) -> Array:
            if var.role == Role.MEMORY:
                return fields[self._rows[var]]
            return returns[var.at[1]][var.at[0]]

        values = self._connection(self._time, message)
        returns = [np.broadcast_to(each, self._across.shape) for each in values]
        return self.stacked(self._reflection(self._time, known))

    def stacked(self, rows: list[Any]) -> Array:
        """Return rows, of which some may be single numbers, as one array."""
        return np.array(np.broadcast_arrays(*rows, np.empty(self._count))[:-1])
