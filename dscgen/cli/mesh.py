"""Show what a mesh file holds, and its quality."""

import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from dscgen.cli.report import Report
from dscgen.support.errors import DscgenWarning

_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a mesh file of any known format")
    parser.add_argument(
        "--scale", metavar="FACTOR", type=float, default=1.0, help="1e-3 for a file in millimetres"
    )
    parser.add_argument(
        "--draw", metavar="PICTURE", type=_picture, help="draw it into a PNG, PDF or SVG file"
    )


def execute(arguments: Namespace) -> Report:
    from dscgen.mesh import describe, draw_mesh, read_mesh
    from dscgen.mesh.summary import report

    mesh = read_mesh(arguments.file, arguments.scale)
    for note in mesh.notes:
        warnings.warn(note, DscgenWarning, stacklevel=1)
    description = describe(mesh)
    if arguments.draw:
        draw_mesh(mesh, arguments.draw)
    return Report(report(description), description)


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in _PICTURES:
        raise ArgumentTypeError(f"needs a name that ends in {', '.join(_PICTURES)}, not {text!r}")
    return Path(text)
