"""Estimate the errors of a case's results, by running it on refined meshes too."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from dscgen.cli import run
from dscgen.cli.report import Report, positive_integer, table

if TYPE_CHECKING:
    from dscgen.run.extrapolation import Estimate


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments."""
    run.add_case_arguments(parser)
    parser.add_argument(
        "--levels", metavar="N", type=positive_integer, default=3, help="meshes to run (default: 3)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the results in DIR")


def execute(arguments: Namespace) -> Report:
    """Run the command."""
    from dscgen.run.convergence import converge
    from dscgen.support.launch import world

    names = ("levels", "threads", "overwrite", "backend", "force")
    options = {name: getattr(arguments, name) for name in names}
    constants = dict(arguments.constants)
    found = converge(arguments.case, arguments.output, constants=constants, comm=world(), **options)
    cells = [result.summary["cells"] for result in found.results]
    lines = [
        f"{found.results[0].summary['scheme']} on {', '.join(f'{n:,}' for n in cells)} cells",
        table((name, _described(each)) for name, each in found.estimates.items()),
    ]
    if not found.converges:
        lines.append(
            "Some results do not yet converge, so their errors are guesses. The first mesh may be "
            "too coarse: try more --levels. Or the value is singular there, as at a sharp corner."
        )
    data = {
        "cells": cells,
        "converges": found.converges,
        "probes": {name: each._asdict() for name, each in found.probes.items()},
        "network": found.network and found.network._asdict(),
        "modes": [each._asdict() for each in found.modes],
    }
    return Report("\n".join([*lines, f"Results are in {arguments.output}"]), data)


def _described(found: "Estimate") -> str:
    import numpy as np

    def shown(value: Any) -> str:
        return ", ".join(f"{x:.7g}" for x in np.ravel(value))

    is_short = np.ndim(found.value) < 2
    parts = [f"{shown(found.value) if is_short else 'each'} +- {found.error:.2g}"]
    if not found.converges:
        parts.append("DOES NOT YET CONVERGE")
    elif found.order is not None:
        parts.append(f"order {found.order:.2f}")
        parts += [f"extrapolated {shown(found.extrapolated)}"] if is_short else []
    return "   ".join(parts)
