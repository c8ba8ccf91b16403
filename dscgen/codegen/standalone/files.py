"""From a scheme to its source and header."""

from os import PathLike
from pathlib import Path

from dscgen.codegen.emit.render import C_TYPES, render
from dscgen.codegen.standalone.bodies import bodies
from dscgen.codegen.standalone.changing import derive_with_changes
from dscgen.codegen.standalone.loops import general_plan
from dscgen.codegen.standalone.names import CNames, comment, initialiser, string
from dscgen.mesh.geometry import vtk_order
from dscgen.mesh.topology import meeting_corners
from dscgen.spec.schemes import Scheme, load_scheme
from dscgen.support.cell import face_corners, old_corners, views
from dscgen.support.errors import InputError, unknown_name


def generate(
    scheme: str | PathLike[str] | Scheme,
    directory: str | PathLike[str],
    dimension: int | None = None,
    form: str | None = None,
    precision: str = "float64",
) -> list[Path]:
    """Write `NAME_3d.h` and `NAME_3d.c`, by default for each of the scheme's dimensions.

    In float32 the names end in `_f32`, so that a program can link both precisions.
    """
    if precision not in C_TYPES:
        raise InputError(unknown_name("precision", str(precision), C_TYPES))
    scheme = load_scheme(scheme)
    files: dict[Path, str] = {}
    for each in scheme.dimensions if dimension is None else (dimension,):
        for name, text in sources(scheme, each, form, precision).items():
            files[Path(directory, name)] = text
    try:
        Path(directory).mkdir(parents=True, exist_ok=True)
        for path, text in files.items():
            path.write_bytes(text.encode("ascii"))
    except OSError as error:
        cause = f"{error.filename or directory}: {error.strerror}"
        raise InputError(f"cannot write {cause}. Choose another directory.") from None
    return list(files)


def sources(scheme: Scheme, dimension: int, form: str | None, precision: str) -> dict[str, str]:
    """The text of the header and the source, by file name."""
    declared = scheme.declarations(dimension)
    derived = derive_with_changes(scheme, dimension, form)
    if derived.cycle.is_complex:
        raise InputError(
            f"the scheme {scheme.name!r} has complex equations, and kernels for C programs are "
            "real. Write its real and imaginary parts as two fields, or run it from Python."
        )
    plan = general_plan(derived, precision)
    names = CNames(scheme.name, declared, precision, derived.changing)
    viewed, facing = meeting_corners(dimension)
    tables = {
        "from_vtk": vtk_order(dimension),
        "face_corners": face_corners(dimension),
        "viewed_face": viewed,
        "facing_face": facing,
        "viewed_cell": old_corners(dimension)[views(dimension)[:, 0]],
    }
    values = {
        "scheme": scheme,
        "dimension": dimension,
        "precision": precision,
        "real": C_TYPES[precision],
        "cycle": derived.cycle,
        "plan": plan,
        "names": names,
        "p": names.prefix,
        "P": names.prefix.upper(),
        "tables": tables,
        "bodies": bodies(plan, names, C_TYPES[precision]),
        "comment": comment,
        "string": string,
        "initialiser": initialiser,
    }
    return {
        f"{names.prefix}.{kind}": render(f"standalone/kernel.{kind}.j2", **values) for kind in "hc"
    }
