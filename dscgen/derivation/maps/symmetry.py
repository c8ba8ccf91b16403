"""A face has no first cell and no first axis, so its equations must not tell them apart."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NoReturn

import numpy as np

from dscgen.derivation.maps.scattering import earlier
from dscgen.derivation.maps.solving import solved
from dscgen.derivation.model.checks import fault
from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import Rewriter, postorder, varies
from dscgen.ir.rotation import rotated_variable, rotating, signed_positions
from dscgen.ir.shifts import delayed, is_of_a_cell
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.support.cell import VIEWED_FACE, half_turn, views

_SAMPLES = 64
_TOLERANCE = 1e-7
_SWITCHES = ("less", "less_equal", "max", "min", "floor", "interpolate")
_DECADES, _WIDE_TOLERANCE = 3, 1e-3

_TELLS_CELLS_APART = (
    "depend on which cell is called first. Treat both cells alike. A plain "
    "parameter or cell.volume is the first cell's: write b.of(...) for the second's, or put "
    "@s.per_face on the function that uses it."
)
_TELLS_AXES_APART = (
    "depend on how the face's tangential axes are numbered. Treat both axes alike, and their two "
    "directions."
)

Relabel = Callable[[Var], tuple[Var, int]]


def check_port_symmetry(model: Model) -> None:
    """Solves a face's equations for random cells, in each way of naming the cells and the axes."""
    spins = [int(spin) for spin in views(model.dimension)[VIEWED_FACE]]

    def spun(var: Var) -> tuple[Var, int]:
        return rotated_variable(var, model.dimension, spins[-1 if var.side else 1])

    def swapped(var: Var) -> tuple[Var, int]:
        return var._replace(side=1 - var.side) if is_of_a_cell(var) else var, 1

    def refuse(relations: Sequence[Relation], cause: str) -> NoReturn:
        raise fault(relations[-1].place, cause, relations[-1].text)

    groups = [("the port equations", model.port, True)]
    groups += [(f"the equations of {w.kind}", w.equations, w.two_sided) for w in model.walls]
    for what, relations, two_sided in groups:
        terms = [relation.term for relation in relations]
        if not two_sided and (
            len(spins) == 1
            or signed_positions(rotating(model.dimension, spins[1]).all(terms), terms)
        ):
            continue
        is_unchanged_by = _tester(relations, model.port_unknowns(two_sided), model.dimension)
        if len(spins) > 1 and not is_unchanged_by(spun):
            refuse(relations, f"{what} {_TELLS_AXES_APART}")
        if two_sided and not is_unchanged_by(swapped):
            refuse(relations, f"{what} {_TELLS_CELLS_APART}")


def _tester(
    relations: Sequence[Relation], unknowns: list[Var], dimension: int
) -> Callable[[Relabel], bool]:
    without_sums = Rewriter(lambda _, term: _without_sum(term), varies)
    equations = without_sums.all(relation.term for relation in relations)
    solution = solved(relations, equations, unknowns, lambda var: leaf(earlier(var)), True)
    terms = [solution[var] for var in unknowns]
    trials = [(_sampler(dimension, 0), _TOLERANCE)]
    if any(node.op == "call" and node.value in _SWITCHES for node in postorder(terms)):
        trials.append((_sampler(dimension, _DECADES), _WIDE_TOLERANCE))

    def agree(relabel: Relabel, sample: Callable[[Var], Any], tolerance: float) -> bool:
        def read(values: Callable[[Var], Any], var: Var) -> Any:
            other, sign = relabel(var)
            return sign * values(other)

        plain = dict(zip(unknowns, evaluate(terms, sample), strict=True))
        results = evaluate(terms, lambda var: read(sample, var))
        expected = [read(plain.__getitem__, var) for var in unknowns]
        with np.errstate(all="ignore"):
            return not any(
                np.any(abs(x - y) > tolerance * (abs(x) + abs(y)))
                for x, y in zip(results, expected, strict=True)
            )

    return lambda relabel: all(agree(relabel, *trial) for trial in trials)


def _without_sum(term: Term) -> Term:
    """The increment, and a stand-in for the sum before it that no author would write."""
    return term.args[0] + 0.6180339887 * delayed(term.args[0]) if term.op == "sum" else term


def _sampler(dimension: int, decades: float) -> Callable[[Var], Any]:
    """Values near 1, or spread over `decades` each way so as to cross an equation's thresholds."""
    generator = np.random.default_rng(0)

    @cache
    def size(_name: str, _side: int) -> Any:
        return 10 ** generator.uniform(-decades, decades, _SAMPLES)

    @cache
    def sample(var: Var) -> Any:
        if var.role == Role.GEOMETRY and var.side:
            alike, sign = rotated_variable(var, dimension, half_turn(dimension))
            return sign * neighbours(alike)
        if var.role == Role.GEOMETRY:
            return noise(var) + (var.name == "B" and var.at[0] == var.at[1])
        axes = var.name.rpartition(".")[2]
        is_off_diagonal = "." in var.name and len(set(axes)) == 2
        value = noise(var) if is_off_diagonal else generator.uniform(0.5, 1, _SAMPLES)
        return value * size(var.name.partition(".")[0], var.side)

    @cache
    def noise(_: Var) -> Any:
        return generator.uniform(-0.1, 0.1, _SAMPLES)

    def neighbours(var: Var) -> Any:
        """The geometry of the next cell along x, whose low face is the first cell's high one."""
        *axes, k = var.at
        own = sample(var._replace(side=0))
        if not axes or (len(axes) == 1 and axes != [0]):
            slope = Var(Role.GEOMETRY, "twist" if axes else "B", (0, *axes, k))
            return own + (sample(slope) + neighbours(slope._replace(side=1))) / 2
        return own + (noise(var) if 0 in axes else noise(var) / 2)

    return sample
