"""Choosing inner faces, and one side of them."""

from typing import Any

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.ownership import positions_in
from dscgen.problem.places import Places
from dscgen.problem.selection import condition_of, extent, region_names, select
from dscgen.support.arrays import Flags, Integers, distinct
from dscgen.support.errors import InputError, brief, inside, unknown_name

_NONE = np.empty(0, np.int64)


def inner_faces(mesh: Mesh, region: Any = None, between: Any = None, where: Any = None) -> Integers:
    """Return the sorted numbers of both sides of the inner faces that meet all that is given.

    Faces that are cut already count as inner faces, and so do periodic ones.

    Args:
        mesh: A mesh, or a rank's part of one.
        region: The names of inner surfaces.
        between: Two sets of cells, each as `cells_of` takes it.
        where: A condition on the faces' centres, or an array of face numbers.

    Raises:
        InputError: If no inner face is left.
    """
    if region is None and between is None and where is None:
        raise InputError("choose the inner faces with region, between or where.")
    with inside("region"):
        named = None if region is None else _in_surfaces(mesh, region_names(region))
    with inside("between"):
        pair = None if between is None else _pair(mesh, between)
    if isinstance(where, np.ndarray) and where.dtype.kind in "iu":
        listed, where = _held(mesh, where), None
        listed = np.union1d(listed, partners_of(mesh, listed))
        named = listed if named is None else np.intersect1d(named, listed)
    sides, found = 2 * mesh.dimension, [_NONE]
    with inside("where"):
        test = None if where is None else condition_of(where, Places(mesh, side=0))
    for chunk in mesh.chunks() if named is None else [distinct(named[named >= 0] // sides)]:
        faces = mesh.numbers(chunk)[:, None] * sides + np.arange(sides)
        met = np.ones(faces.shape, bool) if named is None else np.isin(faces, named)
        for side in range(sides) if test and len(faces) else ():
            assert test is not None
            met[:, side] &= test.evaluate(Places(mesh, index=chunk, side=side)) != 0
        faces = faces[met]
        partners = partners_of(mesh, faces)
        kept = partners >= 0
        if pair:  # cells that are in both sets do not part one from the other
            (a, b), here, there = pair, faces // sides, partners // sides
            kept &= (a[here] & b[there]) != (b[here] & a[there])
        found += [faces[kept], partners[kept]]
    chosen = distinct(np.concatenate(found))
    if not mesh.communicator.any(len(chosen)):
        raise InputError(_no_match(mesh, region, between, where))
    return chosen


def partners_of(mesh: Mesh, faces: Integers) -> Integers:
    """Return the other side of each face, cut or not, or -1 if this mesh does not hold one."""
    partners = mesh.uncut.opposite(faces)[0] if len(faces) else _NONE
    return np.where(partners == faces, -1, partners)


def cells_of(mesh: Mesh, choice: Any) -> Flags:
    """Flag the cells of a region, of a list of regions, or that meet a condition."""
    is_name = isinstance(choice, int | list | tuple) or (
        isinstance(choice, str) and (choice in mesh.regions or not set(choice) & set("<>=("))
    )
    chosen = select(Places(mesh), choice, None) if is_name else select(Places(mesh), None, choice)
    return np.ones(mesh.n_cells, bool) if chosen is None else chosen


def on_side(mesh: Mesh, faces: Integers, side: Any) -> Integers:
    """Keep those of the faces that belong to the cells of `side`, as `cells_of` takes it."""
    with inside("side"):
        kept = faces[cells_of(mesh, side)[faces // (2 * mesh.dimension)]]
        if not mesh.communicator.any(len(kept)):
            raise InputError(f"no cell of {brief(side)} lies at these faces. Choose another.")
    return kept


def _held(mesh: Mesh, faces: Integers) -> Integers:
    """Convert face numbers of the whole mesh to those that this rank holds."""
    sides, ownership = 2 * mesh.dimension, mesh.ownership()
    if faces.ndim != 1 or np.any((faces < 0) | (faces >= sides * ownership.total)):
        raise InputError(f"where: face numbers run from 0 to {sides * ownership.total - 1:,}.")
    faces = faces.astype(np.int64)
    if not mesh.division:
        return faces
    cells = positions_in(ownership.numbers(), faces // sides)
    return (cells * sides + faces % sides)[cells >= 0]


def _in_surfaces(mesh: Mesh, names: list[str]) -> Integers:
    for name in names:
        if name not in mesh.surfaces:
            message = unknown_name("inner surface", name, mesh.surfaces)
            if name in mesh.boundaries:
                message += f" {name!r} is on the outside: give it a boundary entry."
            elif name in mesh.regions:
                message += f" {name!r} holds cells: name it and its neighbour in `between`."
            elif not mesh.surfaces:
                message += " Choose the faces with `between` or `where`."
            raise InputError(message)
    return distinct(np.concatenate([mesh.surfaces[name] for name in names]))


def _pair(mesh: Mesh, between: Any) -> tuple[Flags, Flags]:
    if not isinstance(between, list | tuple) or len(between) != 2:
        raise InputError(f'expected two regions, such as ["chip", "base"], not {brief(between)}.')
    return cells_of(mesh, between[0]), cells_of(mesh, between[1])


def _no_match(mesh: Mesh, region: Any, between: Any, where: Any) -> str:
    demands = [f"is in {region!r}"] * (region is not None)
    remedy = "Check the names."
    if between is not None:
        demands.append(f"lies between {between[0]!r} and {between[1]!r}")
        remedy = "The two must touch, and share their nodes there."
    if where is not None:
        demands.append(f"meets {where!r}" if isinstance(where, str) else "meets the condition")
        remedy = (
            "A condition is tested at the centres of faces, so a plane must be one of the mesh. "
            f"The cells' centres lie between {extent(Places(mesh))}."
        )
    return f"no inner face {' and '.join(demands) or 'is among those given'}. {remedy}"
