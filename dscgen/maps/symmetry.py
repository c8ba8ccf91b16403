"""A face has no first cell and no first axis, so its equations must not tell them apart."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from dscgen.algebra.evaluate import evaluate
from dscgen.algebra.graph import Rewriter, varies
from dscgen.algebra.shifts import is_of_a_cell
from dscgen.algebra.terms import Term, leaf
from dscgen.algebra.turning import turned_variable
from dscgen.algebra.variables import Role, Var
from dscgen.cell import VIEWED_FACE, half_turn, views
from dscgen.maps.scattering import earlier
from dscgen.maps.solving import solved
from dscgen.model.checks import fault
from dscgen.model.model import Model

_SAMPLES = 16
_TOLERANCE = 1e-7

Relabel = Callable[[Var], tuple[Var, int]]


def check_port_symmetry(model: Model) -> None:
    """Solves the port equations for random cells that share a face, in each way of naming them."""
    unknowns = [channel._replace(side=side) for side in (0, 1) for channel in model.channels]
    first_step = Rewriter(lambda _, term: _without_sum(term), varies)
    equations = first_step.all(relation.term for relation in model.port)
    solution = solved(model.port, equations, unknowns, lambda var: leaf(earlier(var)), True)
    terms = [solution[var] for var in unknowns]
    sample = _sampler(model.dimension)
    plain = dict(zip(unknowns, evaluate(terms, sample), strict=True))

    def is_unchanged_by(relabel: Relabel) -> bool:
        def read(values: Callable[[Var], Any], var: Var) -> Any:
            other, sign = relabel(var)
            return sign * values(other)

        results = evaluate(terms, lambda var: read(sample, var))
        expected = [read(plain.__getitem__, var) for var in unknowns]
        return not any(
            np.any(abs(x - y) > _TOLERANCE * (abs(x) + abs(y)))
            for x, y in zip(results, expected, strict=True)
        )

    relation = model.port[-1]
    if not is_unchanged_by(lambda v: (v._replace(side=1 - v.side) if is_of_a_cell(v) else v, 1)):
        cause = (
            "the port equations depend on which cell is called first. Treat both cells alike. A "
            "plain parameter or cell.volume is the first cell's: write b.of(...) for the second's, "
            "or put @s.per_face on the function that uses it."
        )
        raise fault(relation.place, cause, relation.text)
    spins = [int(spin) for spin in views(model.dimension)[VIEWED_FACE]]
    if len(spins) > 1 and not is_unchanged_by(
        lambda var: turned_variable(var, model.dimension, spins[-1 if var.side else 1])
    ):
        cause = (
            "the port equations depend on how the face's tangential axes are numbered. Treat "
            "both axes alike, and their two directions."
        )
        raise fault(relation.place, cause, relation.text)


def _without_sum(term: Term) -> Term:
    return term.args[0] if term.op == "sum" else term


def _sampler(dimension: int) -> Callable[[Var], Any]:
    generator = np.random.default_rng(0)

    @cache
    def sample(var: Var) -> Any:
        if var.role == Role.GEOMETRY and var.side:
            alike, sign = turned_variable(var, dimension, half_turn(dimension))
            return sign * neighbours(alike)
        if var.role == Role.GEOMETRY:
            return noise(var) + (var.name == "B" and var.at[0] == var.at[1])
        axes = var.name.rpartition(".")[2]
        is_off_diagonal = "." in var.name and len(set(axes)) == 2
        return noise(var) if is_off_diagonal else generator.uniform(0.5, 1, _SAMPLES)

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
