"""Medit's text format. meshio stops at keywords that it does not know, second-order cells too."""

import re
from pathlib import Path

import numpy as np

from dscgen.mesh.io.contents import Contents, expect
from dscgen.mesh.io.naming import listed
from dscgen.mesh.io.stream import Stream, load
from dscgen.mesh.shapes import Shape
from dscgen.support.errors import InputError

_ELEMENTS = {
    "edges": (Shape.LINE, 2),
    "edgesp2": (Shape.LINE, 3),
    "triangles": (Shape.TRIANGLE, 3),
    "trianglesp2": (Shape.TRIANGLE, 6),
    "quadrilaterals": (Shape.QUADRILATERAL, 4),
    "quadrilateralsq2": (Shape.QUADRILATERAL, 9),
    "tetrahedra": (Shape.TETRAHEDRON, 4),
    "tetrahedrap2": (Shape.TETRAHEDRON, 10),
    "pyramids": (Shape.PYRAMID, 5),
    "pyramidsp2": (Shape.PYRAMID, 14),
    "prisms": (Shape.WEDGE, 6),
    "prismsp2": (Shape.WEDGE, 18),
    "pentahedra": (Shape.WEDGE, 6),
    "hexahedra": (Shape.HEXAHEDRON, 8),
    "hexaedra": (Shape.HEXAHEDRON, 8),
    "hexahedraq2": (Shape.HEXAHEDRON, 27),
}
# gmsh writes second-order elements under the plain keywords.
_CURVED = {
    *_ELEMENTS.values(),
    (Shape.QUADRILATERAL, 8),
    (Shape.HEXAHEDRON, 20),
    (Shape.WEDGE, 15),
    (Shape.PYRAMID, 13),
}
# What only a mesher needs, and results.
_HARMLESS = re.compile(
    r"corners|ridges|required|normal|tangent|sol|vert(ex|ices)on|edges?on|geometry|identifier"
    r"|boundingbox|angleofcornerbound|subdomainfrom|time|iterations|parallel"
)
_KEYWORD = re.compile(rb"^[ \t]*(?=[A-Za-z])|\Z", re.M)


def read(path: Path) -> Contents:
    """Reads a Medit text file."""
    stream, contents, dimension = Stream(re.sub(rb"#[^\n]*", b"", load(path))), Contents(), 3
    if stream.word().lower() != "meshversionformatted":
        raise InputError(
            "this is not a Medit mesh: it does not start with MeshVersionFormatted. If it is "
            "MFEM's own format, save it as VTK."
        )
    stream.number()
    unread = []
    while (keyword := stream.word().lower()) not in ("end", ""):
        if keyword == "dimension":
            dimension = stream.number()
        elif keyword == "vertices" and not len(contents.points):
            rows = stream.take("f8", (dimension + 1) * expect(stream.number(), "points"))
            contents.points = rows.reshape(-1, dimension + 1)[:, :-1].astype(np.float64)
        elif keyword in _ELEMENTS:
            shape, width = _ELEMENTS[keyword]
            count = expect(stream.number(), "elements")
            first_row = (
                stream.data[stream.position : stream.position + 1000].strip().split(b"\n")[0]
            )
            if (shape, found := len(first_row.split()) - 1) in _CURVED:
                width = found
            rows = stream.take("i8", (width + 1) * count).reshape(count, width + 1)
            # Writers agree on the order of mid-side nodes only up to tetrahedra.
            contents.tag(
                contents.add(shape, rows[:, :-1] - 1, None, shape.corners < 5), rows[:, -1]
            )
        elif keyword[0].isalpha() and (following := _KEYWORD.search(stream.data, stream.position)):
            stream.position = following.end()
            unread += [keyword[:30]] * (not _HARMLESS.match(keyword))
        else:
            raise stream.fault(f"{keyword[:30]!r} stands where a keyword should be")
    if unread:
        contents.notes.append(f"its sections {listed(unread)} are not read.")
    if not keyword:
        contents.notes.append("the file does not close with End, so it may be incomplete.")
    return contents
