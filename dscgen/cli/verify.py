"""Check a scheme's code against its equations, and that those have one limit on all cells."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from dscgen.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options of `dscgen verify`."""
    parser.add_argument("spec", metavar="SPEC", help="a shipped scheme or a spec file")
    parser.add_argument("--mesh", metavar="FILE", help="use this mesh, not the built-in ones")
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="of the random values")
    parser.add_argument(
        "--thorough", action="store_true", help="add the variations that take long to compile"
    )
    parser.add_argument(
        "--backend",
        choices=("c", "interpreter"),
        default="c",
        help="with the interpreter, only the derivation is checked",
    )


def execute(arguments: Namespace) -> Report:
    """Run `dscgen verify`."""
    from dscgen.mesh import read_mesh
    from dscgen.verify import verify

    mesh = None if arguments.mesh is None else read_mesh(arguments.mesh)
    options = {key: getattr(arguments, key) for key in ("backend", "seed", "thorough")}
    result = verify(arguments.spec, mesh, **options)
    keys = ("scheme", "passed", "kernel_error", "kernel_error_float32", "residual")
    more = ("generated_error", "solver_error", "consistent", "order", "warnings")
    data = {key: getattr(result, key) for key in (*keys, *more)}
    data["limits"] = [asdict(limit) for limit in result.limits]
    data["checks"] = [{"passed": check.passed, **asdict(check)} for check in result.checks]
    return Report(str(result), data, result.passed)
