"""Reading a case file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from dscgen.run.case.coupled import CoupledCase, read_coupled, with_feedback
from dscgen.run.case.document import Table, as_table, case_constants, load_document
from dscgen.run.case.parts import read_case_part
from dscgen.run.case.physics import PHYSICS_KEYS, read_physics, read_scheme
from dscgen.run.case.ports import read_far_fields
from dscgen.run.case.settings import Case, read_output
from dscgen.support.errors import InputError, inside, require_known
from dscgen.support.launch import communicator_of

_CHOICES = {"precision": ("float64", "float32"), "form": ("scattering", "total")}


def read_case(
    path: str | PathLike[str], *, comm: Any = None, constants: Mapping[str, Any] | None = None
) -> Case | CoupledCase:
    """Read the case in a TOML file, and check it in full.

    Args:
        path: The file. The paths within it are relative to its folder.
        comm: An mpi4py communicator. Each of its ranks gets the case on its part of the mesh.
        constants: Numbers or expressions that replace some of the file's `[constants]`.

    Returns:
        What `run_case` takes. It is a `CoupledCase` if the file has parts.

    Raises:
        InputError: If the file cannot be read, or anything in it is wrong.
    """
    with communicator_of(comm).together():
        return _read(Path(path), constants)


def _read(path: Path, overrides: Mapping[str, Any] | None) -> Case | CoupledCase:
    document = load_document(path)
    with inside(path), case_constants(document, overrides):
        if "part" in document:
            return read_coupled(path, document, _choice(document, "precision") or "float64")
        as_table(
            document, [*PHYSICS_KEYS, *_CHOICES, "mesh", "far_field", "output", "part", "constants"]
        )
        precision, form = _choice(document, "precision") or "float64", _choice(document, "form")
        scheme = read_scheme(document, path.parent)
        mesh = read_case_part(document, path.parent)
        problem, time = read_physics(document, scheme, mesh, path.parent)
        outputs = {**problem.declarations.outputs, **problem.declarations.wall_outputs}
        with inside("[output]"):
            output = read_output(document.get("output", {}), outputs)
        far_fields = read_far_fields(document, problem, time)
        case = Case(path, problem, precision, form, time, output, far_fields=far_fields)
        if problem.reads_probes and far_fields:
            raise InputError("a case whose values read probes has no far field. Remove either.")
        return with_feedback(case) if problem.reads_probes else case


def _choice(table: Table, key: str) -> Any:
    if key in table:
        require_known(key, [table[key]], _CHOICES[key])
    return table.get(key)
