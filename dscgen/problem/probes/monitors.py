"""What a simulation records as it steps: reductions of outputs, and their Fourier transforms.

A *place* is a cell's number, or a boundary face's as `mesh.boundary_faces` lists it. On a
distributed mesh each rank names places of its own part, and those in its halo are left out.
"""

from typing import NamedTuple

from dscgen.support.arrays import Array, Floats, Integers

OPERATIONS = ("sum", "min", "max")


class Weighted(NamedTuple):
    """One component of an output at some places, each with a real or complex weight."""

    component: str
    places: Integers
    weights: Array
    on_boundary: bool = False
    modulus: bool = False
    """Whether the value's modulus is taken before it is weighted."""


class Reduction(NamedTuple):
    """One number for each step: the `sum`, `min` or `max` of all the weighted values.

    `min` and `max` compare real parts, and skip places whose weight is zero.
    """

    terms: tuple[Weighted, ...]
    operation: str = "sum"


class Transform(NamedTuple):
    """Running sums of `value * exp(-2j * pi * f * t) * dt` over each `every`-th step.

    `t` is the time at which the value holds, and `dt` is `every` steps.
    """

    components: tuple[str, ...]
    places: Integers
    frequencies: Floats
    on_boundary: bool = False
    every: int = 1
