"""The few combinations of mesh, values, form and precision that between them take every path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from dscgen.mesh import Mesh, box_mesh, mesh_from_arrays, shuffled

MICROMETRES, KILOMETRES = 8e-6, 8e3  # scales that make the cells of these meshes one of each


class Values(StrEnum):
    """What a trial gives to parameters and boundary arguments."""

    RANDOM = "random values"  # per cell and face, with sources that vary in time
    UNIFORM = "one material"  # with defaults wherever there are any
    ZERO = "zero values"  # wherever the bounds allow
    TWO_MATERIALS = "two materials"
    LOCAL = "local values"  # defaults but in a corner, which has optional parameters too
    LAWS = "a material law"  # in time and in a field
    COMPLEX = "complex fields"
    STEADY = "steady values"  # as the solvers need; a kernel takes new sources as inputs


@dataclass(frozen=True)
class Trial:
    """A problem to draw, and the `legs` to check on it besides the residual.

    Attributes:
        legs: Columns of the report. With `steady`, `solvers` also seeks the steady state.
        layers: The kinds of layer to put on some sides.
        is_full: Whether to add the kernel of so small a mesh, and the extremes over walls.
    """

    mesh_name: str
    mesh: Mesh
    values: Values
    in_default_form: bool = True
    precision: str = "float64"
    legs: tuple[str, ...] = ("forms", "kernel")
    layers: tuple[str, ...] = ()
    is_full: bool = True

    @property
    def compares_forms(self) -> bool:
        """Plain values and float32 make other kernels, but the same derivation."""
        is_general = self.values in (Values.RANDOM, Values.LAWS)
        return "forms" in self.legs and is_general and self.precision == "float64"

    def title(self, form: str) -> str:
        """Return the row's name in a report."""
        mesh = f"{self.mesh.dimension}-D {self.mesh_name}"
        return ", ".join((mesh, *self.layers, self.values, form, self.precision))


def trials_on(mesh: Mesh) -> list[Trial]:
    """Return the trials on a user's mesh."""
    return [
        Trial("mesh", mesh, Values.RANDOM),
        Trial("mesh", mesh, Values.RANDOM, legs=("generated",)),
        Trial("mesh", mesh, Values.TWO_MATERIALS, in_default_form=False),
        Trial("mesh", mesh, Values.UNIFORM, precision="float32"),
        Trial("mesh", mesh, Values.COMPLEX),
    ]


def covering_trials(
    dimensions: Sequence[int], seed: int, layers: Sequence[str] = (), thorough: bool = False
) -> list[Trial]:
    """Return the built-in trials.

    What does not depend on the dimension is tried in the lowest, where it compiles quickest. If
    that is 3, some trials take so long that they are run only if the check is `thorough`.
    """
    low, high = min(dimensions), max(dimensions)
    is_full = thorough or low == 2
    few = {d: rotated_cells(d, seed) for d in dimensions}
    ring = {d: periodic_cells(d, seed, scale=KILOMETRES) for d in dimensions}
    solved = few[low] if is_full else _box(low, is_small=True)
    trials = [
        *(Trial("turned cells", mesh, Values.RANDOM) for mesh in few.values()),
        Trial("warped periodic box, um", _ring(high, MICROMETRES), Values.RANDOM, True, "float32"),
        *(Trial("cubes, um", _box(d, MICROMETRES), Values.UNIFORM) for d in dimensions),
        *(
            Trial("periodic cells, km", x, Values.RANDOM, legs=("generated",))
            for x in ring.values()
        ),
        Trial("cells", solved, Values.STEADY, legs=("solvers", "implicit", *["steady"] * is_full)),
        Trial("turned cubes", periodic_cells(low, seed, 0), Values.ZERO, legs=()),
    ]
    if is_full:
        turned = shuffled(_box(low, warped=True).with_periodic("ymin", "ymax"), seed)
        few_warped = _box(low, warped=True, is_small=True)
        trials += [
            Trial("warped box", _box(low, warped=True), Values.LAWS),
            Trial("warped box", _box(low, warped=True), Values.STEADY),
            Trial("turned cells", few[low], Values.COMPLEX),
            Trial("turned periodic box", turned, Values.TWO_MATERIALS, in_default_form=False),
            Trial("cubes, km", _box(low, KILOMETRES), Values.TWO_MATERIALS, False, "float32"),
            Trial("graded box", _graded(low), Values.LOCAL),
            *(Trial("cubes", _box(low), Values.UNIFORM, layers=(kind,)) for kind in layers),
            *(
                Trial("warped box", few_warped, Values.RANDOM, legs=("generated",), layers=(kind,))
                for kind in layers
            ),
        ]
    if thorough:
        small = periodic_cells(high, seed, scale=MICROMETRES)
        trials += [
            Trial("periodic cells, um", small, Values.RANDOM, True, "float32", ("generated",)),
            Trial("periodic cells, km", ring[high], Values.RANDOM, False, legs=("generated",)),
            Trial(
                "warped periodic box, km", _ring(high, KILOMETRES), Values.RANDOM, True, "float32"
            ),
            Trial("cubes, um", _box(high, MICROMETRES), Values.UNIFORM, precision="float32"),
            Trial("turned cubes", periodic_cells(high, seed, 0), Values.ZERO, precision="float32"),
            Trial("rod", _mapped((71, 3, 2)[:high], 1, 0), Values.LOCAL, legs=("kernel",)),
            Trial("graded box", _graded(high), Values.LAWS),
            Trial("graded box", _graded(high), Values.TWO_MATERIALS),
            *(
                Trial("warped box", _box(high, warped=True), Values.RANDOM, legs=(), layers=(kind,))
                for kind in layers
            ),
        ]
    return trials if is_full else [replace(trial, is_full=False) for trial in trials]


def rotated_cells(dimension: int, seed: int) -> Mesh:
    """Return warped cells that meet in every orientation. They lack a corner, so are no block."""
    shape = (7, 5) if dimension == 2 else (5, 3, 3)
    points, cells = box_mesh(shape, [count / 8 for count in shape]).points_and_cells()
    jitter = np.random.default_rng(seed).uniform(-0.02, 0.02, points.shape)
    return shuffled(mesh_from_arrays(points + jitter, cells[1:]), seed)


def periodic_cells(dimension: int, seed: int, warp: float = 0.02, scale: float = 1) -> Mesh:
    """Return a few cells in every orientation with a periodic pair. Unwarped, they are cubes."""
    shape = (7, 5) if dimension == 2 else (5, 3, 3)
    return shuffled(_mapped(shape, scale, warp).with_periodic("ymin", "ymax"), seed)


def _shape(dimension: int) -> tuple[int, ...]:
    """Primes, so that no vector or tile fits a whole number of times."""
    return (37, 23) if dimension == 2 else (19, 5, 7)


def _box(dimension: int, scale: float = 1, warped: bool = False, is_small: bool = False) -> Mesh:
    return _mapped((5,) * dimension if is_small else _shape(dimension), scale, 0.03 * warped)


def _ring(dimension: int, scale: float) -> Mesh:
    return _box(dimension, scale, warped=True).with_periodic("xmin", "xmax")


def _graded(dimension: int) -> Mesh:
    size = [count / 8 for count in _shape(dimension)]

    def graded(*point: Any) -> list[Any]:
        return [x * (1 + 0.3 * x / length) for x, length in zip(point, size, strict=True)]

    return box_mesh(_shape(dimension), size, graded)


def _mapped(shape: Sequence[int], scale: float, warp: float) -> Mesh:
    size = [scale * count / 8 for count in shape]

    def warped(*point: Any) -> list[Any]:
        phases = [2 * np.pi * x / length for x, length in zip(point, size, strict=True)]
        return [
            x + scale * warp * np.sin(phases[m] + 1) * np.cos(phases[m - 1] + sum(phases) + m)
            for m, x in enumerate(point)
        ]

    return box_mesh(shape, size, warped if warp else None)
