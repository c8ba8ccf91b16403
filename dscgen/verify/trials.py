"""The few combinations of mesh, values, form and precision that between them take every path."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from dscgen.mesh import Mesh, box_mesh, mesh_from_arrays, shuffled


class Values(StrEnum):
    RANDOM = "random values"  # per cell and face, with sources that vary in time
    UNIFORM = "one material"
    TWO_MATERIALS = "two materials"
    LAWS = "a material law"  # in time and in a field
    COMPLEX = "complex fields"


@dataclass(frozen=True)
class Trial:
    mesh_name: str
    mesh: Mesh
    values: Values
    in_default_form: bool = True
    precision: str = "float64"

    @property
    def compares_forms(self) -> bool:
        """Plain values and float32 make other kernels, but the same derivation."""
        return self.values in (Values.RANDOM, Values.LAWS) and self.precision == "float64"

    def title(self, form: str) -> str:
        parts = (f"{self.mesh.dimension}-D {self.mesh_name}", self.values, form, self.precision)
        return ", ".join(parts)


def trials_on(mesh: Mesh) -> list[Trial]:
    return [
        Trial("mesh", mesh, Values.RANDOM),
        Trial("mesh", mesh, Values.TWO_MATERIALS, in_default_form=False),
        Trial("mesh", mesh, Values.UNIFORM, precision="float32"),
        Trial("mesh", mesh, Values.COMPLEX),
    ]


def covering_trials(dimensions: Sequence[int], seed: int) -> list[Trial]:
    """What does not depend on the dimension is tried in the lowest, where it compiles quickest."""
    low, high = min(dimensions), max(dimensions)
    loose = {dimension: rotated_cells(dimension, seed) for dimension in dimensions}
    rotated_box = shuffled(_box(high, warped=True).with_periodic("ymin", "ymax"), seed)
    ring = _box(high, warped=True).with_periodic("xmin", "xmax")
    return [
        *(Trial("turned cells", mesh, Values.RANDOM) for mesh in loose.values()),
        Trial("turned periodic box", rotated_box, Values.TWO_MATERIALS, in_default_form=False),
        Trial("warped periodic box", ring, Values.RANDOM, precision="float32"),
        *(Trial("uniform box", _box(dimension), Values.UNIFORM) for dimension in dimensions),
        Trial("uniform box", _box(low), Values.TWO_MATERIALS, False, "float32"),
        Trial("warped box", _box(low, warped=True), Values.LAWS),
        Trial("turned cells", loose[low], Values.COMPLEX),
    ]


def rotated_cells(dimension: int, seed: int) -> Mesh:
    """Warped cells that meet in every orientation. They are few and lack a corner, so no block."""
    shape = (7, 5) if dimension == 2 else (5, 3, 3)
    points, cells = box_mesh(shape, [count / 8 for count in shape]).points_and_cells()
    jitter = np.random.default_rng(seed).uniform(-0.02, 0.02, points.shape)
    return shuffled(mesh_from_arrays(points + jitter, cells[1:]), seed)


def _box(dimension: int, warped: bool = False) -> Mesh:
    """Its sizes are primes, so that no vector or tile fits a whole number of times."""
    shape = (37, 23) if dimension == 2 else (19, 7, 11)
    size = [count / 8 for count in shape]

    def warp(*point: Any) -> list[Any]:
        phases = [2 * np.pi * x / length for x, length in zip(point, size, strict=True)]
        return [
            x + 0.03 * np.sin(phases[m] + 1) * np.cos(phases[m - 1] + sum(phases) + m)
            for m, x in enumerate(point)
        ]

    return box_mesh(shape, size, warp if warped else None)
