"""Show what a mesh holds, and its quality."""

import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from dscgen.cli.report import Report
from dscgen.cli.run import add_set_argument
from dscgen.support.errors import DscgenWarning, InputError

_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "file", metavar="FILE", help="a mesh file of any known format, or a case file"
    )
    parser.add_argument(
        "--scale", metavar="FACTOR", type=float, default=1.0, help="1e-3 for a file in millimetres"
    )
    parser.add_argument(
        "--draw", metavar="PICTURE", type=_picture, help="draw it into a PNG, PDF or SVG file"
    )
    add_set_argument(parser)


def execute(arguments: Namespace) -> Report:
    """Run the command."""
    from dscgen.mesh import describe, draw_mesh, read_mesh
    from dscgen.mesh.summary import report

    if Path(arguments.file).suffix.lower() == ".toml":
        from dscgen.run.case.meshes import mesh_of_case

        if arguments.scale != 1:
            raise InputError("a case gives its own scale, in [mesh]. Leave out --scale.")
        mesh = mesh_of_case(Path(arguments.file), dict(arguments.constants))
    elif arguments.constants:
        raise InputError("--set changes the constants of a case file, and this is a mesh file.")
    else:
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
