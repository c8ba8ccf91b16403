"""A case's mesh as the ranks of a communicator hold it."""

import json
from os import PathLike
from pathlib import Path

from dscgen.mesh import Mesh
from dscgen.run.case.document import Table, as_path, entries_of, load_document
from dscgen.run.case.meshes import PERIODIC, read_case_mesh
from dscgen.support.communicator import ALONE, current
from dscgen.support.errors import InputError, inside


def read_case_part(document: Table, folder: Path) -> Mesh:
    """A mesh file without stored parts is read and cut by the leader."""
    if (communicator := current()).size == 1:
        return read_case_mesh(document, folder)
    from dscgen.mesh.partition.dividing import divided
    from dscgen.mesh.partition.stored import parts_folder, read_part

    if not (file := _mesh_file(document, folder)):
        return divided(read_case_mesh(document, folder), communicator)
    if communicator.all(file.is_file()):
        part = read_part(
            parts_folder(file, communicator.size), communicator, _origin(document, file)
        )
        if part:
            return part
    with ALONE.together():
        whole = read_case_mesh(document, folder) if communicator.leads else None
    return divided(whole, communicator)


def partition_case(path: str | PathLike[str], ranks: int) -> tuple[Path, list[tuple[int, int]]]:
    """Stores the parts beside the mesh file. Returns where, and their own cells and halos."""
    from dscgen.mesh.partition.stored import parts_folder, write_parts

    path = Path(path)
    document = load_document(path)
    if ranks < 2:
        raise InputError("one rank reads the whole mesh. Give the number of ranks, from 2.")
    with inside(path):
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
    """Changes with anything that changes the mesh, without reading that."""
    pairs = [e for _, e in entries_of(document, "boundary") if e.get("kind") == PERIODIC]
    options, status = {**document["mesh"], "file": file.name}, file.stat()
    facts = [options, pairs, status.st_size, status.st_mtime_ns]
    return json.dumps(facts, sort_keys=True, default=str)
