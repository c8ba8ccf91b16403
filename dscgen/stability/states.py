"""The times and fields at which a problem that changes as it runs is examined."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property

import numpy as np

from dscgen.derivation.model.model import Model
from dscgen.ir.evaluate import Evaluator
from dscgen.ir.graph import Rewriter, variables, varies
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import TIME, Role, Var
from dscgen.mesh.base import Cells, Mesh
from dscgen.problem.inputs import WallInputs
from dscgen.problem.lookups import LEVEL, State, spread
from dscgen.problem.problem import Problem
from dscgen.problem.values.coefficients import Wall
from dscgen.stability.linear import RESOLUTION, SLOPE, equations_of
from dscgen.support.arrays import Floats, Integers

# Shares of a range, in such an order that any first few cover it evenly.
_SHARES = (1, 0, 0.5, 0.25, 0.75, *(k / 8 for k in (1, 3, 5, 7)))
# Of the run. They follow the golden ratio, so that no period of a source lines up with them.
_TIMES = 1 - np.arange(24) * 0.6180339887 % 1
# Cells times states: about a second of testing.
_CELL_TESTS = 2_000_000
# Faces of a wall whose resting values are found, which takes a bisection each.
_WALL_SAMPLE = 256
# Of a field's range. A law that is steep over less than this moves the field by little.
_RESOLVED_SHARE = 0.01
# Levels are searched for up to sinh(30) = 5e12, and 30 halvings give them to 8 digits.
_STRETCHED_RANGE, _BISECTIONS = 30.0, 30
_SETTLED = Var(Role.UNKNOWN, "level")


def followed_levels(terms: Sequence[Term]) -> list[str]:
    """Return the levels of a `State` that the terms read: fields, slopes and resolutions."""
    names = (var.name for var in variables(terms) if var.name.startswith(LEVEL))
    return [name.removeprefix(LEVEL) for name in dict.fromkeys(names)]


def field_of(level: str) -> str:
    """Return the component of a field that a level belongs to."""
    return level.removeprefix(SLOPE).removeprefix(RESOLUTION)


class States:
    """What is known, before a run, of the values that its fields will take.

    Args:
        problem: Its start values and walls give each field's range.
        model: Its equations.
        linear: The same, linearised.
        end: The end of the run, if it is known.
    """

    def __init__(self, problem: Problem, model: Model, linear: Model, end: float | None) -> None:
        self._problem, self._model, self._linear = problem, model, linear
        self._times = [0.0, *(end * _TIMES if end else ())]
        self._range = cache(self._find_range)
        self._is_nudged = False

    @cached_property
    def levels(self) -> list[str]:
        """All that the linearised equations, limits and requirements read."""
        model = self._linear
        stated = [x for matrix in model.step_limits for row in matrix for x in row]
        return followed_levels([*equations_of(model), *stated, *model.requirements.values()])

    @property
    def start(self) -> State:
        """The start values, with the slopes and resolutions that the equations read."""
        given = (name for name in self.levels if self._is_nudged or field_of(name) != name)
        return State(levels={name: self._moved_range(name)[1] for name in given})

    def nudge(self) -> None:
        """Move all states up by one resolution, off a point where a law has no slope."""
        self._is_nudged = True

    def sampled(self, terms: Sequence[Term]) -> list[State]:
        """Return the start and, as far as the terms follow them, later times and other levels."""
        ranges = {name: self._moved_range(name) for name in followed_levels(terms)}
        levels = [
            {name: low + share * (high - low) for name, (low, high) in ranges.items()}
            for share in _SHARES
            if any(low < high for low, high in ranges.values())
        ] or [{}]
        later = self._times[1:] if any(term.depends & TIME for term in terms) else []
        states = [
            State(
                later[i % len(later)] if later else 0.0,
                {**self.start.levels, **levels[i % len(levels)]},
            )
            for i in range(max(len(later), len(levels) * any(levels)))
        ]
        return [self.start, *states[: max(2, _CELL_TESTS // self._problem.mesh.ownership().total)]]

    @property
    def resolutions(self) -> dict[str, float]:
        """The least change that matters in each field that has a range, or else in all."""
        starts = variables(self._model.start.values())
        names = list(dict.fromkeys(var.name for var in starts if var.role == Role.INITIAL))
        ranged = [name for name in names if self._range(name)[0] < self._range(name)[1]]
        return {name: self._range(RESOLUTION + name)[0] for name in ranged or names}

    def may_leave_range(self, terms: Sequence[Term]) -> bool:
        """Tell whether the terms follow a field that is driven, or has only one known value."""
        problem = self._problem
        ranges = [self._range(field_of(name)) for name in followed_levels(terms)]
        if not ranges:
            return False
        values = problem.cell_values(slice(0, 1))
        sources = [
            values.get(component, 1.0)  # a law has no value
            for quantity in problem.declarations.parameters.values()
            if quantity.is_source
            for component in quantity.components(problem.mesh.dimension)
        ]
        is_driven = problem.mesh.communicator.any(any(np.ndim(x) or x for x in sources))
        # A range that is only round-off wide comes from walls that agree with the start.
        return is_driven or any(high - low <= 1e-6 * abs(high) for low, high in ranges)

    def _moved_range(self, level: str) -> tuple[float, float]:
        low, high = self._range(level)
        is_moved = self._is_nudged and field_of(level) == level
        shift = self._range(RESOLUTION + level)[0] if is_moved else 0.0
        return low + shift, high + shift

    def _find_range(self, level: str) -> tuple[float, float]:
        """Of a field's start values, and of the values towards which the walls drive it."""
        problem, mesh, name = self._problem, self._problem.mesh, field_of(level)

        def start(cells: Cells) -> Floats:
            values = np.real(problem.initial_values(cells)[name])
            return np.broadcast_to(values, mesh.numbers(cells).shape)

        if level.startswith(RESOLUTION):
            low, high = self._range(name)
            resolution = _RESOLVED_SHARE * (high - low or abs(high) or 1.0)
            return resolution, resolution
        if level.startswith(SLOPE):
            # The least that is tried changes the field by one resolution across a cell.
            least = self._range(RESOLUTION + name)[0] / _lengths(mesh, slice(0, 1)).max()
            slopes = [steepest(mesh, start), least]
            for inputs, resting in self._resting(name):
                lengths = _lengths(mesh, inputs.cells)[inputs.faces // 2, range(len(inputs.cells))]
                slopes.append(np.nanmax(2 * abs(resting - start(inputs.cells)) / lengths))
            high = float(max(mesh.communicator.gather(max(slopes))))
            return high * _RESOLVED_SHARE, high
        found = [*map(start, mesh.chunks()), *(resting for _, resting in self._resting(name))]
        own = float(min(map(np.nanmin, found))), float(max(map(np.nanmax, found)))
        ends = mesh.communicator.gather(own)
        return min(low for low, _ in ends), max(high for _, high in ends)

    def _resting(self, name: str) -> Iterator[tuple[WallInputs, Floats]]:
        """For samples of the walls, the level fields `[time, face]` that satisfy them, or NaN."""
        level = _levelling(name)
        # A port that holds a flux differs from its node even in a level field, and tells nothing.
        port = _levelling(name, others_too=True).all(r.term for r in self._model.port)
        if any(map(varies, port)) and not _is_carried(self._model, name):
            return
        for wall, modelled in zip(self._problem.walls, self._model.walls, strict=True):
            for relation in (
                modelled.equations if len(wall.faces) * (not modelled.two_sided) else ()
            ):
                if varies(residual := level(relation.term)):
                    inputs, roots = _roots(self._problem, wall, residual, self._times)
                    if not np.isnan(roots).all():
                        yield inputs, roots


def steepest(mesh: Mesh, values: Callable[[Cells], Floats]) -> float:
    """Estimate the largest gradient of a field on this rank, from differences between cells."""
    whole, largest = np.concatenate([values(chunk) for chunk in mesh.chunks()]), 0.0
    for chunk in mesh.chunks():
        across = mesh.neighbours(chunk)[0]
        jumps = np.where(across >= 0, abs(whole[across] - whole[chunk, None]), 0)
        slopes = jumps.reshape(len(jumps), -1, 2).max(axis=2).T / _lengths(mesh, chunk)
        largest = max(largest, float(np.linalg.norm(slopes, axis=0).max()))
    return largest


def _lengths(mesh: Mesh, cells: Cells | Integers) -> Floats:
    """Of the node vectors, as `[axis, cell]`."""
    d = mesh.dimension
    return np.linalg.norm(mesh.frames(cells)[d : d + d * d].reshape(d, d, -1), axis=1)


def _is_carried(model: Model, name: str) -> bool:
    """Whether one port equation only says that the field is the same on both sides."""
    return any(
        {(var.role, var.name) for var in variables([r.term]) if varies(leaf(var))}
        == {(Role.PORT, name)}
        for r in model.port
    )


def _levelling(name: str, others_too: bool = False) -> Rewriter:
    """Give a field one unknown value everywhere, and zero to the others unless `others_too`."""

    def change(node: Term, rebuilt: Term) -> Term:
        if node.op == "var" and varies(node):
            return leaf(_SETTLED) if others_too or node.value.name == name else ZERO
        return ZERO if node.op == "sum" else rebuilt

    return Rewriter(change, varies)


def _roots(
    problem: Problem, wall: Wall, residual: Term, times: list[float]
) -> tuple[WallInputs, Floats]:
    inputs = WallInputs(problem, wall, 1.0, spread(len(wall.faces), _WALL_SAMPLE))
    evaluator = Evaluator([residual])
    shape = (len(times), len(inputs.cells))

    def sign(stretched: Floats) -> Floats:
        known = {_SETTLED: np.sinh(stretched), Var(Role.TIME): np.array(times)[:, None]}
        return np.sign(np.real(evaluator(lambda v: known[v] if v in known else inputs(v))[0]))

    # A root above zero is preferred: a fourth power has one on either side.
    low, high = np.zeros(shape), np.full(shape, _STRETCHED_RANGE)
    at_zero = sign(low)
    high = np.where(sign(high) == at_zero, -high, high)
    found = sign(high) == -at_zero
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = sign(middle) == at_zero
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return inputs, np.where(found | (at_zero == 0), np.sinh(high * (at_zero != 0)), np.nan)
