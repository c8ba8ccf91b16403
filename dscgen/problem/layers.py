"""Finding the cells that a boundary kind claims, and the values that they get from it.

A value for each face of a cell is held as a Cartesian tensor and vector, so that it does not depend
on how the cell is numbered. With `b` a node vector, and `high` and `low` the values at its ends,
they are the sums of `(high + low) b b^T / |b|^2` and of `(high - low) b`. On rectangular cells the
tensor is thus free of their sizes, so that no rounded number hides from a kernel what cancels.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import place
from dscgen.problem.places import Stored
from dscgen.problem.values.coefficients import Wall
from dscgen.problem.values.formula import ZERO, Formula
from dscgen.problem.values.piecewise import Piece, PiecewiseField, PiecewiseMap
from dscgen.spec.declarations import LAYER_COUNT, LAYER_DEPTH, LayerInput, LayerKind
from dscgen.support.arrays import Array, Flags, Floats, Integers
from dscgen.support.errors import InputError

_ROUND_OFF = 1e-12  # of a node vector: less is dropped, so that boxes keep their zeros


class _Claims(NamedTuple):
    """Cells, each with the local face that looks towards a wall, and that wall's values."""

    cells: Integers
    faces: Integers
    values: dict[str, Array]


def layer_fields(
    mesh: Mesh, kinds: Mapping[str, LayerKind], walls: Sequence[Wall]
) -> Iterator[PiecewiseField]:
    """Give the inputs that the equations of layers read, in all cells."""
    for name, kind in kinds.items():
        claims = [c for wall in walls if wall.kind == name for c in _walk(mesh, kind, wall)]
        if kind.inputs and LAYER_COUNT in kind.arguments:
            _require_apart(mesh, name, claims)
        for each in kind.inputs.values():
            columns = _encoded(mesh, each, claims)
            components = tuple(_formula(mesh, column) for column in columns)
            yield PiecewiseField(each.quantity, PiecewiseMap((Piece(name, components),)))


def layer_cells(mesh: Mesh, kind: LayerKind, walls: Iterable[Wall]) -> Flags:
    """Mark the cells that these walls, all of one kind, claim."""
    is_claimed = np.zeros(mesh.n_cells, bool)
    for wall in walls:
        for claims in _walk(mesh, kind, wall):
            is_claimed[claims.cells] = True
    return mesh.ownership().refreshed(is_claimed)


def _walk(mesh: Mesh, kind: LayerKind, wall: Wall) -> Iterator[_Claims]:
    """Go inwards from the wall a cell at a time. A cell is claimed on the rank that owns it."""
    ownership, names = mesh.ownership(), list(kind.arguments)
    table = _arguments(wall, names)
    cells, faces = np.divmod(wall.faces, 2 * mesh.dimension)
    counts = table[:, names.index(LAYER_COUNT)] if LAYER_COUNT in names else np.ones(len(cells))
    if (counts < 1).any() or (counts % 1).any():
        raise InputError(f"{wall.kind}: {LAYER_COUNT} counts cells. Give a whole number from 1.")
    is_own = ownership.owns(cells)
    cells, rows = cells[is_own], np.column_stack([faces, counts, table])[is_own]
    for step in range(int(mesh.communicator.max(float(counts.max(initial=0))))):
        faces, counts = rows[:, 0].astype(np.int64), rows[:, 1]
        values = dict(zip(names, rows[:, 2:].T, strict=True))
        yield _Claims(cells, faces, values | {LAYER_DEPTH: 1 - (step + 0.5) / counts})
        goes_on = counts > step + 1
        cells, faces, rows = cells[goes_on], faces[goes_on], rows[goes_on]
        across, entered, _ = (t[np.arange(len(cells)), faces ^ 1] for t in mesh.neighbours(cells))
        if (across < 0).any():
            raise InputError(
                f"{wall.kind}: the mesh ends after {step + 1} of its {rows[across < 0][0, 1]:.0f} "
                f"{LAYER_COUNT}, at {place(mesh.centres(cells[across < 0][:1])[0])}. Give fewer "
                f"{LAYER_COUNT}, or more cells behind that boundary."
            )
        rows[:, 0] = entered
        cells, rows = ownership.routed(across.astype(np.int64), rows)


def _arguments(wall: Wall, names: list[str]) -> Floats:
    """`[face, argument]`."""
    for name in wall.formulas:
        raise InputError(
            f"{wall.kind}: {name} also sets the cells behind the wall, so it must be real and "
            "cannot depend on t or the fields. Give a number, or an expression in x, y and z."
        )
    columns = [np.broadcast_to(wall.values[name], len(wall.faces)) for name in names]
    return np.array(columns, float).reshape(len(names), len(wall.faces)).T


def _require_apart(mesh: Mesh, name: str, claims: list[_Claims]) -> None:
    seen = np.zeros((mesh.dimension, mesh.n_cells), bool)
    for cells, faces, _ in claims:
        if (twice := cells[seen[faces // 2, cells]]).size:
            raise InputError(
                f"{name}: the layers of opposite boundaries overlap at "
                f"{place(mesh.centres(twice[:1])[0])}. Give fewer {LAYER_COUNT}, or more cells."
            )
        seen[faces // 2, cells] = True


def _encoded(mesh: Mesh, wanted: LayerInput, claims: list[_Claims]) -> list[Floats | None]:
    """The components in all cells, or None for one that is zero in all."""
    size = mesh.dimension
    pairs = list(zip(*np.triu_indices(size), strict=True))
    is_vector = wanted.quantity.shape == "vector"
    columns: dict[int, Floats] = defaultdict(lambda: np.zeros(mesh.n_cells))
    for cells, faces, values in claims:
        product = math.prod(values[name] ** power for name, power in wanted.factors)
        if not np.any(product) or not len(cells):
            continue
        axes = mesh.frames(cells)[size : size + size**2].reshape(size, size, -1)
        b = axes[faces // 2, :, np.arange(len(cells))].T
        b = np.where(abs(b) > _ROUND_OFF * abs(b).max(axis=0), b, 0)
        square = (b * b).sum(axis=0)
        parts = (2 * (faces % 2) - 1) * b if is_vector else [b[i] * b[j] / square for i, j in pairs]
        for k, part in enumerate(parts):
            if part.any():
                np.add.at(columns[k], cells, product * part)
    return [columns.get(k) for k in range(size if is_vector else len(pairs))]


def _formula(mesh: Mesh, column: Floats | None) -> Formula:
    if mesh.communicator.all(column is None):
        return ZERO
    values = mesh.ownership().refreshed(np.zeros(mesh.n_cells) if column is None else column)
    return Formula("data", value=Stored(values, per_cell=True))
