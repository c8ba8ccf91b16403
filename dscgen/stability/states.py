"""The times and fields at which a problem that changes as it runs is examined."""

from collections.abc import Sequence

import numpy as np

from dscgen.derivation.model.model import Model
from dscgen.ir.evaluate import Evaluator
from dscgen.ir.graph import Rewriter, variables, varies
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import TIME, Role, Var
from dscgen.problem.inputs import WallInputs
from dscgen.problem.lookups import START, State, spread
from dscgen.problem.problem import Problem
from dscgen.problem.values.coefficients import Wall
from dscgen.stability.linear import LEVEL

# Shares of a range, in such an order that any first few cover it evenly.
_SHARES = (1, 0, 0.5, 0.25, 0.75, *(k / 8 for k in (1, 3, 5, 7)))
_TIMES = 24
_CELL_TESTS = 2_000_000
_SETTLED = Var(Role.UNKNOWN, "level")


def followed_fields(terms: Sequence[Term]) -> list[str]:
    names = (var.name for var in variables(terms) if var.name.startswith(LEVEL))
    return [name.removeprefix(LEVEL) for name in dict.fromkeys(names)]


def states_of(
    problem: Problem, model: Model, terms: Sequence[Term], end: float | None
) -> list[State]:
    """The start; and as far as the terms follow them, later times and the range of the fields."""
    times = _times(end)
    ranges = {name: _range(problem, model, name, times) for name in followed_fields(terms)}
    levels = [
        {name: low + ownership * (high - low) for name, (low, high) in ranges.items()}
        for ownership in _SHARES
        if any(low < high for low, high in ranges.values())
    ]
    later = times[1:] if any(term.depends & TIME for term in terms) else []
    states = [
        State(later[i % len(later)] if later else 0.0, levels[i % len(levels)] if levels else {})
        for i in range(max(len(later), len(levels)))
    ]
    return [START, *states[: max(2, _CELL_TESTS // problem.mesh.ownership().total)]]


def may_leave_range(problem: Problem, model: Model, terms: Sequence[Term], end: float) -> bool:
    """Whether the terms follow a field that sources drive, or of which only one value is known."""
    ranges = [_range(problem, model, name, _times(end)) for name in followed_fields(terms)]
    if not ranges:
        return False
    values = problem.cell_values(slice(0, 1))
    sources = [
        values.get(component, 1.0)  # a law has no value
        for quantity in problem.declarations.parameters.values()
        if quantity.is_source
        for component in quantity.components(problem.mesh.dimension)
    ]
    is_driven = problem.mesh.communicator.any(any(np.ndim(value) or value for value in sources))
    return is_driven or any(low == high for low, high in ranges)


def _times(end: float | None) -> list[float]:
    return [0.0, *(end * (1 - np.arange(_TIMES) * 0.6180339887 % 1) if end else ())]


def _range(problem: Problem, model: Model, name: str, times: list[float]) -> tuple[float, float]:
    """Of a field's start values, and of the values towards which the walls drive it."""
    starts = (np.real(problem.initial_values(chunk)[name]) for chunk in problem.mesh.chunks())
    values = [extreme(start) for start in starts for extreme in (np.min, np.max)]
    for wall, modelled in zip(problem.walls, model.walls, strict=True):
        for relation in modelled.equations if len(wall.faces) else ():
            values += _resting_values(problem, wall, relation.term, name, times)
    ends = problem.mesh.communicator.gather((float(min(values)), float(max(values))))
    return min(low for low, _ in ends), max(high for _, high in ends)


def _resting_values(
    problem: Problem, wall: Wall, equation: Term, name: str, times: list[float]
) -> list[float]:
    """The extremes of the level fields that satisfy a wall's equation."""

    def change(node: Term, rebuilt: Term) -> Term:
        if node.op == "var" and varies(node):
            return leaf(_SETTLED) if node.value.name == name else ZERO
        return ZERO if node.op == "sum" else rebuilt

    residual = Rewriter(change, varies)(equation)
    if not varies(residual):
        return []
    inputs = WallInputs(problem, wall, 1.0, spread(len(wall.faces), 256))
    evaluator = Evaluator([residual])
    shape = (len(times), len(inputs.cells))

    def sign(stretched: np.ndarray) -> np.ndarray:
        known = {_SETTLED: np.sinh(stretched), Var(Role.TIME): np.array(times)[:, None]}
        return np.sign(np.real(evaluator(lambda v: known[v] if v in known else inputs(v))[0]))

    # A root above zero is preferred: a fourth power has one on either side.
    low, high = np.zeros(shape), np.full(shape, 30.0)
    at_zero = sign(low)
    high = np.where(sign(high) == at_zero, -high, high)
    found = sign(high) == -at_zero
    for _ in range(30):
        middle = (low + high) / 2
        same = sign(middle) == at_zero
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    roots = np.sinh(high * (at_zero != 0))[found | (at_zero == 0)]
    return [roots.min(), roots.max()] if len(roots) else []
