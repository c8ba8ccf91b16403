"""Reading a mesh file of any format."""

import re
from importlib import import_module
from numbers import Real
from os import PathLike
from pathlib import Path

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.io.assemble import assemble
from dscgen.mesh.io.contents import Contents
from dscgen.support.errors import InputError
from dscgen.support.text import read_bytes

# A module of `dscgen.mesh.io`, the format's name, and its suffixes.
FORMATS = {
    "gmsh": ("Gmsh", ".msh .msh2 .msh4 .gmsh"),
    "abaqus": ("Abaqus", ".inp"),
    "vtk": ("VTK", ".vtk"),
    "vtu": ("VTU", ".vtu"),
    "exodus": ("Exodus", ".exo .e .ex2 .exii .g .gen"),
    "medit": ("Medit", ".mesh"),
    "med": ("MED", ".med .rmed"),
    "nastran": ("Nastran", ".bdf .nas .fem .dat .blk"),
    "unv": ("UNV", ".unv .uff"),
    "xdmf": ("XDMF", ".xdmf .xmf"),
    "medit_binary": ("binary Medit", ".meshb"),
}
_SIGNATURES = {
    "gmsh": rb"\s*\$(MeshFormat|NO[DE]\s+\d+\s)",
    "vtk": rb"# vtk DataFile",
    "vtu": rb"\s*(<\?xml[^>]*>\s*)?<VTKFile",
    "exodus": rb"CDF[\x01\x02\x05]",
    "medit": rb"\s*MeshVersionFormatted",
}


def read_mesh(path: str | PathLike[str], scale: float = 1.0) -> Mesh:
    """Reads a mesh from a Gmsh, Abaqus, VTK, Exodus, Medit, MED, Nastran, UNV or XDMF file.

    Triangles, tetrahedra, prisms and pyramids are split into quadrilaterals or hexahedra. Groups
    go by their names and by their numbers, as text.

    Args:
        path: The file. Its first bytes or else its suffix tell the format.
        scale: Multiplies the coordinates: 1e-3 for a file in millimetres.

    Returns:
        The checked mesh. Its `notes` list what was mended, left out or is doubtful.

    Raises:
        InputError: If the file cannot be read or used. The message names the cause.
    """
    path = Path(path)
    head = read_bytes(path, 4096)
    try:
        if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 < scale < np.inf:
            raise InputError(f"the scale must be a positive, finite number, not {scale!r}.")
        return assemble(_contents(path, _format_of(path, head)), float(scale))
    except InputError as error:
        message = re.sub(r"(\S{300})\S+", r"\1...", str(error).removeprefix(f"{path}: "))
        raise InputError(f"{path}: {message}") from error.__cause__
    except MemoryError:
        raise InputError(
            f"{path}: the memory ran out while reading it. Use a coarser mesh, or a machine with "
            "more memory."
        ) from None


def _format_of(path: Path, head: bytes) -> str:
    if not head.strip() and len(head) < 4096:
        raise InputError("the file is empty. Export the mesh again.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("the file is only a pointer of Git LFS. Fetch it with `git lfs pull`.")
    if head.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise InputError("the file is a compressed archive. Unpack it first.")
    for module, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return module
    for module, (_, suffixes) in FORMATS.items():
        if path.suffix.lower() in suffixes.split():
            return module
    known = ", ".join(f"{name} ({suffixes.split()[0]})" for name, suffixes in FORMATS.values())
    raise InputError(f"this is not a known format of mesh. Export the mesh as one of {known}.")


def _contents(path: Path, module: str) -> Contents:
    reader = import_module(f"dscgen.mesh.io.{module}")
    try:
        with np.errstate(all="ignore"):
            return reader.read(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # libraries raise all kinds of errors on damaged files
        detail = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
        raise InputError(
            f"it cannot be read as {FORMATS[module][0]} ({detail}). The cause is unknown: it may "
            "be damaged, or use a part of the format that is not read. Export it again, perhaps "
            "in another format."
        ) from error
