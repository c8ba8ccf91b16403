"""Check a scheme's kernel against the interpreter, and that against its equations."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from dscgen.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a shipped scheme or a spec file")
    parser.add_argument("--mesh", metavar="FILE", help="use this mesh, not the built-in ones")
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="of the random values")
    parser.add_argument(
        "--backend",
        choices=("c", "interpreter"),
        default="c",
        help="with the interpreter, only the derivation is checked",
    )


def execute(arguments: Namespace) -> Report:
    from dscgen.mesh import read_mesh
    from dscgen.verify import verify

    mesh = None if arguments.mesh is None else read_mesh(arguments.mesh)
    result = verify(arguments.spec, mesh, backend=arguments.backend, seed=arguments.seed)
    keys = ("scheme", "passed", "kernel_error", "kernel_error_float32", "residual")
    data = {key: getattr(result, key) for key in keys}
    data["checks"] = [{"passed": check.passed, **asdict(check)} for check in result.checks]
    return Report(str(result), data, result.passed)
