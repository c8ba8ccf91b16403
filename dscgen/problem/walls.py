"""Giving kinds to boundary faces and inner faces."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.ownership import positions_in
from dscgen.problem.places import Places
from dscgen.problem.statement import Statement
from dscgen.problem.values import entries
from dscgen.problem.values.entries import BoundaryEntry
from dscgen.problem.values.piecewise import PiecewiseMap
from dscgen.problem.values.reader import ValueReader
from dscgen.spec.declarations import Declarations
from dscgen.support.arrays import Flags, Integers, distinct
from dscgen.support.errors import DscgenWarning, InputError, inside


def read_wall(
    declared: Declarations, kind: str, values: Mapping[str, Any], reader: ValueReader, label: str
) -> BoundaryEntry:
    """Read the arguments of a boundary or interface kind, all of which need a value."""
    is_interface = kind in declared.interfaces
    quantities = (declared.interfaces if is_interface else declared.boundaries)[kind]
    blank = entries.defaults(quantities, declared.dimension)
    arguments = entries.overlaid(blank, values, reader, label, None)
    if absent := entries.missing(arguments):
        what = "an interface" if is_interface else "a boundary"
        raise InputError(f"{what} of kind {kind!r} needs {' and '.join(absent)}.")
    return BoundaryEntry(kind, arguments, label)


def covered(
    cover: PiecewiseMap, declared: Declarations, mesh: Mesh
) -> list[tuple[BoundaryEntry, Places]]:
    """Pair each entry with the faces that it has left. Every rank has all, if without faces."""
    everywhere, walls = Places(mesh, on_boundary=True), []
    for index, entry in enumerate(cover.pieces if mesh.ownership(on_boundary=True).total else ()):
        faces = everywhere
        if cover.owners is not None:
            faces = everywhere.at(np.flatnonzero(cover.owners == index))
        if entry is None:
            with inside(f"{len(faces):,} faces are in no boundary entry"):
                if not declared.boundaries:
                    raise InputError("the scheme has no boundary kinds. Make them periodic.")
                kind, reader = next(iter(declared.boundaries)), ValueReader(everywhere, None, ())
                entry = read_wall(declared, kind, {}, reader, "the default")
        walls.append((entry, faces))
    return walls


def require_both_sides(
    cover: PiecewiseMap, declared: Declarations, mesh: Mesh, chosen: Flags
) -> None:
    """Refuse to give the chosen faces another kind if that leaves half of an interface."""
    at = mesh.boundary_faces.searchsorted
    left = at(mesh.cuts.partners[chosen[at(mesh.cuts.faces)]])
    left = left[~chosen[left]]
    for index in distinct(0 * left if cover.owners is None else cover.owners[left]).tolist():
        if (entry := cover.pieces[index]) and entry.kind in declared.interfaces:
            raise InputError(
                f"this would take one side from {entry.label}, whose kind {entry.kind!r} joins "
                "two. Leave out `side`, or leave these faces out of that entry."
            )


def warn_of_hidden(before: Statement, after: Statement, *, of_own_kind: bool) -> None:
    """Warn of each wall entry from which the last one took its last faces.

    In Python it is usual to give a kind new values by a later entry, but not so in a case file.
    So entries of the last one's own kind are asked for separately.
    """
    left, last = {wall.label for wall in after.walls}, after.walls[-1]
    for wall in before.walls:
        if wall.label not in left and (wall.kind == last.kind) == of_own_kind:
            warnings.warn(
                f"{wall.label} ({wall.kind}) has no faces left after {last.label} ({last.kind}), "
                "and so has no effect. A face has one kind, and later entries win. For both at "
                "once, use one entry of a kind that combines them.",
                DscgenWarning,
                stacklevel=4,
            )


def open_faces(mesh: Mesh, surface: str) -> Integers:
    """Return the faces of an inner surface that no interface entry has cut."""
    faces = mesh.surfaces[surface]
    return faces[positions_in(mesh.cuts.faces, faces) < 0]


def warn_of_inner_faces(mesh: Mesh, label: str, names: Iterable[str], kind: str) -> None:
    """Warn that a boundary entry leaves out the inner faces of the groups that it names."""
    for name in (name for name in names if name in mesh.surfaces):
        if mesh.communicator.any(len(faces := open_faces(mesh, name))):
            alone = [
                other
                for other in mesh.surfaces
                if other not in mesh.boundaries
                and mesh.communicator.all(np.array_equal(open_faces(mesh, other), faces))
            ]
            warnings.warn(
                f"{label}: {name!r} also has faces inside the mesh, which a boundary entry leaves "
                f'out. For a sheet there, add an [[interface]] with region = "{[*alone, name][0]}" '
                f'and kind = "{kind}", and make the cells fine at its edges.',
                DscgenWarning,
                stacklevel=4,
            )
