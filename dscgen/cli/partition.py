"""Cut a case's mesh file into parts, so that under mpiexec each rank reads only its own."""

from argparse import ArgumentParser, Namespace

from dscgen.cli.report import Report, positive_integer
from dscgen.cli.run import add_set_argument


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("case", metavar="CASE", help="a case file, in TOML")
    parser.add_argument(
        "-n", "--ranks", metavar="N", type=positive_integer, required=True, help="as for mpiexec"
    )
    add_set_argument(parser)


def execute(arguments: Namespace) -> Report:
    """Run the command."""
    from dscgen.run.case.parts import partition_case

    folder, sizes = partition_case(arguments.case, arguments.ranks, dict(arguments.constants))
    cells, halo = zip(*sizes, strict=True)
    return Report(
        f"{len(sizes)} parts of {min(cells):,} to {max(cells):,} cells, with halos of up to "
        f"{max(halo):,}, are in {folder}",
        {"directory": str(folder), "ranks": len(sizes), "cells": cells, "halo": halo},
    )
