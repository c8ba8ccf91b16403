"""A case's mesh: a file or a box, what is done to it, and its periodic pairs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dscgen.mesh import Mesh, box_mesh, graded_mesh, refine_mesh
from dscgen.problem.places import Places
from dscgen.problem.selection import select
from dscgen.problem.values.parser import parse
from dscgen.run.case.document import (
    Table,
    as_count,
    as_flag,
    as_path,
    as_positive,
    as_real,
    as_reals,
    as_table,
    case_constants,
    converted,
    entries_of,
    load_document,
    required,
)
from dscgen.spec.declarations import AXES
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import InputError, brief, inside

PERIODIC = "periodic"

_FORMS = (  # the keys that each kind of mesh needs, and those that it may have
    ({"file"}, {"scale"}),
    ({"cells", "size"}, {"map"}),
    ({"x", "y"}, {"z", "map"}),
)
_CHANGES = ("remove", "refine", "axisymmetric")
_KEYS = ("file", "scale", "cells", "size", *AXES, "map", *_CHANGES)

_extra_halvings = ContextVar("extra_halvings", default=0)


@contextmanager
def extra_refinement(times: int) -> Iterator[None]:
    """Halves the mesh of each case that is read within this so many more times.

    A direction in which the mesh is one cell thick is left alone.
    """
    token = _extra_halvings.set(times)
    try:
        yield
    finally:
        _extra_halvings.reset(token)


def extra_halvings() -> int:
    """What `extra_refinement` asks for."""
    return _extra_halvings.get()


def mesh_of_case(path: Path, constants: Mapping[str, Any] | None = None) -> Mesh:
    """The whole mesh of a case file, without reading the rest of the case."""
    document = load_document(path)
    with inside(path), case_constants(document, constants):
        return read_case_mesh(document, path.parent)


def read_case_mesh(document: Table, folder: Path) -> Mesh:
    """The whole mesh of a case, with its periodic pairs joined."""
    table = required(document, "mesh", "Add [mesh] with a file, or with cells and size.")
    with inside("[mesh]"):
        mesh = read_mesh_table(table, folder)
    return with_periodic_pairs(mesh, document)


def read_mesh_table(table: Table, folder: Path) -> Mesh:
    """The mesh of `[mesh]`. Cells are removed before it is refined, so its shape stays."""
    as_table(table, _KEYS)
    with inside("refine"):
        times = _as_times(table.get("refine", 0))
    with inside("axisymmetric"):
        is_revolved = as_flag(table.get("axisymmetric", False))
    mesh = _plain_mesh({key: table[key] for key in table if key not in _CHANGES}, folder)
    if "remove" in table:
        with inside("remove"):
            mesh = _without(mesh, table["remove"])
    if is_revolved:
        with inside("axisymmetric"):
            mesh = mesh.revolved()
    with inside("refine"):
        if extra := extra_halvings():  # while a thin direction still is so
            mesh = refine_mesh(mesh, extra, keep_thin=True)
        return refine_mesh(mesh, times)


def _plain_mesh(table: Table, folder: Path) -> Mesh:
    if not any(needed <= table.keys() <= needed | optional for needed, optional in _FORMS):
        raise InputError(
            "give either file, with an optional scale, or cells and size, with an optional map, "
            "or the grid lines x, y and perhaps z, with an optional map."
        )
    if "file" in table:
        given = converted(table, file=partial(as_path, folder=folder), scale=as_positive)
        from dscgen.mesh.read import read_mesh

        return read_mesh(given["file"], given.get("scale", 1.0))
    if "x" in table:
        lines = dict.fromkeys(AXES, _as_axis)
        return graded_mesh(**converted(table, **lines, map=partial(_Map, 2 + ("z" in table))))
    box = converted(
        table,
        cells=lambda value: [as_count(count) for count in as_reals(value)],
        size=as_reals,
        map=lambda value: _Map(len(as_reals(table["cells"])), value),
    )
    return box_mesh(**box)


def _as_times(value: Any) -> int:
    if (times := as_real(value)) < 0 or not times.is_integer():
        raise InputError(f"expected how often to halve the cells, from 0, not {times:g}.")
    return int(times)


def _as_axis(value: Any) -> Any:
    def as_list(value: Any) -> list[float]:
        return as_reals(value if isinstance(value, list) else [value])

    if isinstance(value, dict):
        return converted(value, breaks=as_reals, cells=as_list, grading=as_list)
    return as_reals(value)


class _Map:
    """A box's map from expressions. Unlike a closure it can be pickled."""

    def __init__(self, dimension: int, value: Any) -> None:
        if not isinstance(value, list) or len(value) != dimension:
            raise InputError(f"expected a list of {dimension} expressions, not {brief(value)}.")
        self._axes = list(AXES[:dimension])
        self._formulas = [parse(str(entry), self._axes) for entry in value]

    def __call__(self, *point: Floats) -> list[Any]:
        return [f.evaluate(dict(zip(self._axes, point, strict=True))) for f in self._formulas]


def _without(mesh: Mesh, condition: Any) -> Mesh:
    try:
        is_removed = select(Places(mesh), where=condition)
    except InputError as error:
        raise InputError(str(error).removeprefix("where: ")) from None
    if is_removed is None:
        raise InputError(
            f"{brief(condition)} holds at the centre of every cell, so nothing is left. It says "
            "which cells to take away: check it, and the mesh's units."
        )
    return mesh.subset(~is_removed)


def with_periodic_pairs(mesh: Mesh, document: Table) -> Mesh:
    """The mesh with the faces of each periodic `[[boundary]]` joined to their partners."""
    for label, entry in entries_of(document, "boundary"):
        if entry.get("kind") != PERIODIC:
            continue
        with inside(label):
            as_table(entry, ["kind", "region", "where", "partner", "partner_where"])
            if "where" not in entry:
                required(entry, "region", "Name one side of the pair, or choose it with where.")
            if "partner_where" not in entry:
                required(entry, "partner", "Name the other side, or choose it with partner_where.")
            faces = _faces(mesh, entry.get("region"), entry.get("where"))
            with inside("partner"):
                partners = _faces(mesh, entry.get("partner"), entry.get("partner_where"))
            mesh = mesh.with_periodic(faces, partners)
    return mesh


def _faces(mesh: Mesh, region: Any, where: Any) -> Integers:
    chosen = select(Places(mesh, on_boundary=True), region, where)
    return mesh.boundary_faces if chosen is None else mesh.boundary_faces[np.flatnonzero(chosen)]
