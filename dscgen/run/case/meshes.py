"""A case's mesh: a file or a box, and its periodic pairs."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dscgen.mesh import Mesh, box_mesh, read_mesh
from dscgen.mesh.box import Map
from dscgen.problem.places import Places
from dscgen.problem.selection import select
from dscgen.problem.values.parser import parse
from dscgen.run.case.document import (
    Table,
    as_count,
    as_path,
    as_positive,
    as_reals,
    as_table,
    converted,
    entries_of,
    required,
)
from dscgen.spec.declarations import AXES
from dscgen.support.arrays import Integers
from dscgen.support.errors import InputError, brief, inside

PERIODIC = "periodic"

_FILE_KEYS, _BOX_KEYS = ("file", "scale"), ("cells", "size", "map")


def read_case_mesh(document: Table, folder: Path) -> Mesh:
    table = required(document, "mesh", "Add [mesh] with a file, or with cells and size.")
    with inside("[mesh]"):
        mesh = read_mesh_table(table, folder)
    return with_periodic_pairs(mesh, document)


def read_mesh_table(table: Table, folder: Path) -> Mesh:
    as_table(table, _FILE_KEYS + _BOX_KEYS)
    if "file" in table and table.keys() <= set(_FILE_KEYS):
        given = converted(table, file=partial(as_path, folder=folder), scale=as_positive)
        return read_mesh(given["file"], given.get("scale", 1.0))
    if not {"cells", "size"} <= table.keys() <= set(_BOX_KEYS):
        raise InputError(
            "give either file, with an optional scale, or cells and size, with an optional map."
        )
    box = converted(
        table,
        cells=lambda value: [as_count(count) for count in as_reals(value)],
        size=as_reals,
        map=lambda value: _as_map(value, len(as_reals(table["cells"]))),
    )
    return box_mesh(**box)


def _as_map(value: Any, dimension: int) -> Map:
    if not isinstance(value, list) or len(value) != dimension:
        raise InputError(f"expected a list of {dimension} expressions, not {brief(value)}.")
    axes = list(AXES[:dimension])
    formulas = [parse(str(entry), axes) for entry in value]
    return lambda *point: [f.evaluate(dict(zip(axes, point, strict=True))) for f in formulas]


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
