"""A proof of stability, as small matrices that must be positive semi-definite everywhere."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations
from operator import mul
from typing import NamedTuple

from dscgen.ir.graph import replacing
from dscgen.ir.terms import ONE, TIME_STEP, Term, call, leaf, total
from dscgen.ir.variables import Role
from dscgen.problem.lookups import TOLERANCE
from dscgen.stability.certificates.linear_map import LinearMap

Matrix = Sequence[Sequence[Term]]

MARGIN = 0.95
"""At the bound of a diffusion itself, the checkerboard mode never decays."""


class NoCertificate(Exception):
    """The equations lack the structure that an argument needs. The message says how."""


class Condition(NamedTuple):
    """The symmetric part of `matrix` is positive semi-definite, or else `fault` is the case."""

    fault: str
    matrix: Matrix
    scale: Sequence[Term]
    """The size of the values from which each diagonal entry is computed."""
    symmetric: bool = False
    """Whether the matrix itself has to be symmetric."""


UNDECIDED = Condition("the map is not passive", [[-ONE]], [ONE])
"""Stands for conditions that have no formula. It never holds, so the map's numbers decide."""


class Maps(NamedTuple):
    """R and C themselves. Where conditions fail, a map may still be found to be passive."""

    cell: LinearMap | None = None
    face: LinearMap | None = None
    walls: Mapping[int, LinearMap] = {}


@dataclass(frozen=True)
class Certificate:
    """The conditions of a proof, in cells, on faces and on walls."""

    argument: str
    """Why the conditions prove stability."""
    limits: Sequence[Condition]
    """The conditions in cells that bound the step. The others are premises."""
    cells: Sequence[Condition]
    faces: Sequence[Condition]
    walls: Sequence[Sequence[Condition] | str]
    """For each wall its conditions, or why the argument does not cover it."""
    margin: float
    """The share of the bound to take by default."""
    guides: bool = True
    """Whether the limits suggest a good step even where a premise fails."""
    relaxed: Sequence[Condition] = ()
    """Limits that suggest a step for cells which meet the true ones barely or never."""
    maps: Maps = field(default_factory=Maps)

    @property
    def limits_are_unproven(self) -> bool:
        """Whether the limits are a guess or the spec's word, and numbers decide the proof."""
        return bool(self.limits) and UNDECIDED in self.cells

    @property
    def has_formula(self) -> bool:
        """Whether the limits on the step are known as conditions."""
        return bool(self.limits) or UNDECIDED not in self.cells


STORAGE = "a stub would have to store negative energy"


def stated_limits(matrices: Iterable[Matrix], fault: str) -> list[Condition]:
    """Make conditions of a spec's own limits. Their scale is what doubling the step changes."""
    doubled = replacing(lambda var: 2 * TIME_STEP if var.role == Role.STEP else None)
    return [
        condition
        for matrix in matrices
        for scale in [[doubled(row[i]) - row[i] for i, row in enumerate(matrix)]]
        for condition in conditions(fault, matrix, scale)
    ]


def conditions(
    fault: str, matrix: Matrix, scale: Sequence[Term] | None = None, symmetric: bool = False
) -> list[Condition]:
    """Make a condition for each diagonal block that is not identically zero."""
    sizes = [call("abs", x) for x in scale or [row[i] for i, row in enumerate(matrix)]]
    return [
        Condition(fault, entries, [sizes[i] for i in block], symmetric)
        for block in blocks(len(matrix), lambda i, j: bool(matrix[i][j] or matrix[j][i]))
        for entries in [[[matrix[i][j] for j in block] for i in block]]
        if any(map(any, entries))
    ]


def blocks(count: int, linked: Callable[[int, int], bool]) -> list[list[int]]:
    """Group the numbers below `count` into the classes that `linked` joins."""
    groups: list[list[int]] = []
    for i in range(count):
        joined = [group for group in groups if any(linked(i, j) for j in group)]
        groups = [group for group in groups if group not in joined]
        groups.append(sorted([i, *(j for group in joined for j in group)]))
    return groups


def symmetric_part(matrix: Matrix) -> list[list[Term]]:
    """Return the mean of a matrix and its transpose."""
    return [
        [x if x == matrix[j][i] else (x + matrix[j][i]) / 2 for j, x in enumerate(row)]
        for i, row in enumerate(matrix)
    ]


def pivots(matrix: Matrix) -> list[Term]:
    """Return the diagonal D of a symmetric matrix L D L^T."""
    lower = [list(row[: i + 1]) for i, row in enumerate(matrix)]
    for k, pivot_row in enumerate(lower):
        if pivot_row[k]:
            inverse = 1 / pivot_row[k]
            for i in range(k + 1, len(lower)):
                factor = lower[i][k] * inverse
                for j in range(k + 1, i + 1):
                    lower[i][j] -= factor * lower[j][k]
    return [row[-1] for row in lower]


def holds(checked: Iterable[Condition]) -> Term:
    """Return a term that is 1 where all the conditions hold, and 0 where one fails or is NaN."""
    tests = []
    for condition in checked:
        matrix, shifted = condition.matrix, symmetric_part(condition.matrix)
        slack = [
            leaf(TOLERANCE) * (call("max", size, shifted[i][i]) + 1e-200)
            for i, size in enumerate(condition.scale)
        ]
        for i, row in enumerate(shifted):
            row[i] += slack[i]
        tests += [call("less", 0 * pivot, pivot) for pivot in pivots(shifted)]
        for i, j in combinations(range(len(matrix) * condition.symmetric), 2):
            if skew := matrix[i][j] - matrix[j][i]:
                tests.append(call("less_equal", skew * skew, slack[i] * slack[j]))
    return reduce(mul, tests, ONE)


def strain(checked: Iterable[Condition]) -> Term:
    """Measure how far the matrices are from diagonal. It tells where to look for growth."""
    return total(
        matrix[i][j] * matrix[i][j] * inverses[i] * inverses[j]
        for condition in checked
        for matrix in [symmetric_part(condition.matrix)]
        for inverses in [[1 / size for size in condition.scale]]
        for i, j in combinations(range(len(matrix)), 2)
    )
