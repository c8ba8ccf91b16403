"""Medit's binary format, which meshio reads."""

import re
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import meshio
import numpy as np

from dscgen.mesh.io.contents import Contents
from dscgen.mesh.io.naming import listed
from dscgen.mesh.io.vtk_cells import add_groups
from dscgen.mesh.shapes import MESHIO_SHAPES
from dscgen.support.errors import InputError


def read(path: Path) -> Contents:
    """Reads a binary Medit file."""
    # Unlike this, `meshio.read` ends the process when it fails. It prints what it passes over.
    with redirect_stderr(StringIO()) as printed:
        mesh, contents = meshio.medit.read(str(path)), Contents()
    if skipped := re.findall(r"Gmf(\w+)", printed.getvalue()):
        contents.notes.append(f"its sections {listed(skipped)} are not read.")
    contents.points = np.array(mesh.points, dtype=np.float64)
    for block in mesh.cells:
        if (kind := block.type.rstrip("0123456789")) not in MESHIO_SHAPES:
            raise InputError(
                f"{len(block)} cells are of type {block.type}, which cannot be used. Mesh it "
                "again with the usual shapes."
            )
        contents.add(MESHIO_SHAPES[kind], block.data)
    scalars = {name: parts for name, parts in mesh.cell_data.items() if parts}
    add_groups(contents, {name: np.concatenate(parts) for name, parts in scalars.items()})
    return contents
