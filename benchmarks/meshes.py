"""Meshes of any size for benchmarks."""

from itertools import combinations, permutations

import numpy as np

from dscgen.mesh import Mesh, box_mesh, mesh_from_arrays, shuffled
from dscgen.mesh.geometry import vtk_order
from dscgen.support.arrays import Floats, Integers

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


def shuffled_box(cells: int, seed: int = 0) -> Mesh:
    """The unit cube in about so many cubes, in random order and turned at random."""
    return shuffled(box_mesh([round(cells ** (1 / 3))] * 3, [1, 1, 1]), seed)


def unstructured_mesh(cells: int, seed: int = 0) -> Mesh:
    """The unit cube in at least so many hexahedra, all different, with no block structure.

    A grid with randomly moved points is cut into tetrahedra, and each of those into four
    hexahedra. Cells come in random order. The boundaries are `xmin` to `zmax`.
    """
    side = max(1, int(np.ceil((cells / 24) ** (1 / 3) - 1e-9)))
    points, cubes = box_mesh([side] * 3, [1, 1, 1]).points_and_cells()
    is_inner = (points > 0) & (points < 1)
    points += is_inner * np.random.default_rng(seed).uniform(-0.15, 0.15, points.shape) / side
    paths = [np.cumsum((0, *steps)) for steps in permutations((1, 2, 4))]
    points, hexahedra = split_tetrahedra(points, cubes[:, vtk_order(3)][:, paths].reshape(-1, 4))
    on_sides = {
        name: np.flatnonzero(np.abs(points[:, face // 2] - face % 2) < 1e-12)
        for face, name in enumerate(SIDES)
    }
    mesh = mesh_from_arrays(points, hexahedra, point_sets=on_sides)
    mesh.notes = ()
    return shuffled(mesh, seed)


def split_tetrahedra(points: Floats, tetrahedra: Integers) -> tuple[Floats, Integers]:
    """Four hexahedra for each, on the middles of its edges and faces and its centre."""
    tetrahedra = np.sort(tetrahedra, axis=1)
    numbers: dict[tuple[int, ...], Integers] = {
        (corner,): tetrahedra[:, corner] for corner in range(4)
    }
    parts = [points]
    for size in (2, 3, 4):
        subsets = list(combinations(range(4), size))
        keys = np.array([numbers[s[:-1]] * len(points) + tetrahedra[:, s[-1]] for s in subsets])
        _, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        numbers |= zip(subsets, inverse.reshape(keys.shape) + sum(map(len, parts)), strict=True)
        parts.append(points[np.vstack([tetrahedra[:, s] for s in subsets])[first]].mean(axis=1))
    hexahedra = []
    for apex in range(4):
        others = [corner for corner in range(4) if corner != apex]
        spans = [[apex] + [c for m, c in enumerate(others) if k >> m & 1] for k in vtk_order(3)]
        hexahedra.append(np.column_stack([numbers[tuple(sorted(span))] for span in spans]))
    return np.vstack(parts), np.vstack(hexahedra)
