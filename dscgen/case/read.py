"""Reading a case file."""

from os import PathLike
from pathlib import Path
from typing import Any

from dscgen.case.document import Table, as_table, load_document, required
from dscgen.case.meshes import read_mesh_table, with_periodic_pairs
from dscgen.case.physics import PHYSICS_KEYS, read_physics, read_scheme
from dscgen.case.settings import Case, read_output
from dscgen.problem.messages import inside, require_known

_CHOICES = {"precision": ("float64", "float32"), "form": ("scattering", "total")}


def read_case(path: str | PathLike[str]) -> Case:
    """The case in a TOML file, checked in full. Its paths are relative to that file."""
    path = Path(path)
    document = load_document(path)
    with inside(path):
        as_table(document, [*PHYSICS_KEYS, *_CHOICES, "mesh", "output"])
        precision, form = _choice(document, "precision") or "float64", _choice(document, "form")
        scheme = read_scheme(document, path.parent)
        mesh_table = required(document, "mesh", "Add [mesh] with a file, or with cells and size.")
        with inside("[mesh]"):
            mesh = read_mesh_table(mesh_table, path.parent)
        mesh = with_periodic_pairs(mesh, document)
        problem, time = read_physics(document, scheme, mesh, path.parent)
        outputs = {**problem.declarations.outputs, **problem.declarations.wall_outputs}
        with inside("[output]"):
            output = read_output(document.get("output", {}), outputs)
    return Case(path, problem, precision, form, time, output)


def _choice(table: Table, key: str) -> Any:
    if key in table:
        require_known(key, [table[key]], _CHOICES[key])
    return table.get(key)
