"""A case's mesh as the ranks of a communicator hold it."""

import json
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from dscgen.mesh import Mesh
from dscgen.problem.values.vocabulary import user_constants
from dscgen.run.case.document import Table, as_path, case_constants, entries_of, load_document
from dscgen.run.case.meshes import PERIODIC, extra_halvings, read_case_mesh
from dscgen.support.communicator import ALONE, current
from dscgen.support.errors import InputError, inside


def read_case_part(document: Table, folder: Path) -> Mesh:
    """This rank's part of a case's mesh.

    Each rank makes its own part of a whole box, or reads a stored part. Any other mesh is made
    and divided by the leader.
    """
    if (communicator := current()).size == 1:
        return read_case_mesh(document, folder)
    from dscgen.mesh.partition.dividing import divided
    from dscgen.mesh.partition.stored import parts_folder, read_part

    file, table = _mesh_file(document, folder), document.get("mesh")
    if not file and not (isinstance(table, dict) and "remove" in table):
        return divided(read_case_mesh(document, folder), communicator)
    if file and not extra_halvings() and communicator.all(file.is_file()):
        part = read_part(
            parts_folder(file, communicator.size), communicator, _origin(document, file)
        )
        if part:
            return part
    with ALONE.together():
        whole = read_case_mesh(document, folder) if communicator.leads else None
    return divided(whole, communicator)


def partition_case(
    path: str | PathLike[str], ranks: int, constants: Mapping[str, Any] | None = None
) -> tuple[Path, list[tuple[int, int]]]:
    """Stores the parts beside the mesh file. Returns where, and their own cells and halos."""
    from dscgen.mesh.partition.stored import parts_folder, write_parts

    path = Path(path)
    document = load_document(path)
    if ranks < 2:
        raise InputError("one rank reads the whole mesh. Give the number of ranks, from 2.")
    with inside(path), case_constants(document, constants):
        if not (file := _mesh_file(document, path.parent)):
            raise InputError(
                "it names no mesh file. A box needs no parts: each rank makes its own."
            )
        mesh, folder = read_case_mesh(document, path.parent), parts_folder(file, ranks)
        return folder, write_parts(mesh, ranks, folder, _origin(document, file))


def _mesh_file(document: Table, folder: Path) -> Path | None:
    table = document.get("mesh")
    with inside("[mesh]: file"):
        return (
            as_path(table["file"], folder) if isinstance(table, dict) and "file" in table else None
        )


def _origin(document: Table, file: Path) -> str:
    """A text that changes with anything that changes the mesh, found without reading that."""
    pairs = [e for _, e in entries_of(document, "boundary") if e.get("kind") == PERIODIC]
    options, status = {**document["mesh"], "file": file.name}, file.stat()
    words = set(re.findall(r"\w+", str([options, pairs])))
    constants = {name: value for name, value in user_constants().items() if name in words}
    facts = [options, pairs, constants, status.st_size, status.st_mtime_ns]
    return json.dumps(facts, sort_keys=True, default=str)
