"""Families of meshes that a smooth map makes of a grid of size `h`, and their geometry."""

import math
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from dscgen.ir.variables import Var
from dscgen.verify.consistency.coefficients import Undecided
from dscgen.verify.consistency.series import Ring, Series

Polynomial = dict[tuple[int, ...], Any]


class Shape(NamedTuple):
    """How far the cells are from equal squares or cubes along the axes, in each respect."""

    name: str
    stretch: float = 0
    shear: float = 0
    grading: float = 0
    warp: float = 0
    is_turned: bool = False


CUBES = Shape("cubic")
RECTANGLES = Shape("rectangular", 0.3)

# From the most general. The slight ones are for a spec that requires cells of some quality.
SHAPES = (
    Shape("warped", 0.3, 0.25, 0.1, 0.1, True),
    Shape("slightly warped", 0.01, 0.01, 0.01, 0.01, True),
    Shape("sheared", 0.3, 0.25, is_turned=True),
    Shape("slightly sheared", 0.01, 0.01, is_turned=True),
    Shape("turned and graded rectangular", 0.3, grading=0.1, is_turned=True),
    Shape("graded rectangular", 0.3, grading=0.1),
    Shape("turned rectangular", 0.3, is_turned=True),
    RECTANGLES,
    Shape("turned cubic", is_turned=True),
    CUBES,
)


def random_map(shape: Shape, dimension: int, random: np.random.Generator) -> list[Polynomial]:
    """Return the coordinates as cubic polynomials of those of the grid."""

    def noise(*size: int) -> Any:
        return random.uniform(0.4, 1, size) * random.choice([-1, 1], size)

    frame = np.diag(1 + shape.stretch * noise(dimension))
    frame += shape.shear * np.triu(noise(dimension, dimension), 1)
    if shape.is_turned:
        turn = np.linalg.qr(noise(dimension, dimension))[0]
        frame = frame @ turn * [np.sign(np.linalg.det(turn)), *[1] * (dimension - 1)]
    terms = {(0,) * dimension: random.uniform(1, 2, dimension)}
    for powers in product(range(4), repeat=dimension):
        if sum(powers) == 1:
            terms[powers] = frame[powers.index(1)]
        elif 1 < sum(powers) <= 3:
            grading = shape.grading * noise() * (max(powers) == sum(powers))
            terms[powers] = grading * frame[np.argmax(powers)] + shape.warp * noise(dimension)
    return [{powers: vector[k] for powers, vector in terms.items()} for k in range(dimension)]


def geometry(ring: Ring, coordinates: list[Polynomial], var: Var) -> Series:
    """Return a cell's centre, node vector or twist: differences and means of its corners."""
    *axes, k = var.at
    field, others = ring.field, [axis for axis in range(ring.dimension) if axis not in axes]
    if var.name not in ("centre", "B", "twist"):
        raise Undecided(f"it reads the geometry's {var.name}")

    def derivative(*along: int) -> Series:
        def coefficient(powers: tuple[int, ...]) -> Any:
            raised = tuple(n + along.count(axis) for axis, n in enumerate(powers[:-1]))
            factor = math.prod(math.perm(n, along.count(axis)) for axis, n in enumerate(raised))
            return field.of(0 if powers[-1] else factor) * coordinates[k].get(raised, 0)

        return ring.function(coefficient)

    value = derivative(*axes)
    for weight, among in ((Fraction(1, 24), axes), (Fraction(1, 8), others)):
        for axis in among:
            value += derivative(*axes, axis, axis).scaled(field.of(weight), 2)
    return value.scaled(field.of(1), len(axes))
