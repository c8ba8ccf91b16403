"""Write a scheme's kernel as C source and a header."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from dscgen.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("spec", metavar="SPEC", help="a shipped scheme or a spec file")
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, required=True, help="made if need be"
    )
    parser.add_argument("--dimension", type=int, choices=(2, 3), help="for this dimension only")
    parser.add_argument("--form", choices=("scattering", "total"), help="default: the scheme's")
    parser.add_argument("--precision", choices=("float64", "float32"), default="float64")
    parser.add_argument(
        "--layers",
        metavar="KIND",
        nargs="+",
        default=(),
        help="kinds that claim cells, such as pml",
    )


def execute(arguments: Namespace) -> Report:
    """Write the files, and list them."""
    from dscgen.codegen.standalone.files import generate
    from dscgen.spec import load_scheme

    options = {
        name: getattr(arguments, name) for name in ("dimension", "form", "precision", "layers")
    }
    paths = generate(load_scheme(arguments.spec), arguments.output, **options)
    files = [str(path) for path in paths]
    return Report("\n".join(files), {"files": files})
