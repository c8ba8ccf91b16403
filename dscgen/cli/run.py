"""Run a case and write its results into a directory."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Mapping
from typing import Any

from dscgen.cli.report import Report, positive_integer, table


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments."""
    add_case_arguments(parser)
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    earlier.add_argument("--overwrite", action="store_true", help="replace the results in DIR")


def add_case_arguments(parser: ArgumentParser) -> None:
    """Add what every command that runs a case takes."""
    parser.add_argument("case", metavar="CASE", help="a case file, in TOML")
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="where results go")
    add_set_argument(parser)
    parser.add_argument(
        "--threads", metavar="N", type=positive_integer, help="default: as OpenMP is set up"
    )
    parser.add_argument(
        "--backend", choices=("c", "interpreter"), default="c", help="the latter needs no compiler"
    )
    parser.add_argument("--force", action="store_true", help="run even if known to be unstable")


def add_set_argument(parser: ArgumentParser) -> None:
    """Add `--set`, whose pairs of names and values are then in `constants`."""
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        dest="constants",
        type=_assignment,
        action="append",
        default=[],
        help="override one of the case's [constants]; may be repeated",
    )


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected NAME=VALUE, such as watts=20, not {text!r}")
    return name.strip(), value


def execute(arguments: Namespace) -> Report:
    """Run the case, and report the work done and the last row of the probes."""
    from dscgen.cli.spectra import spectral_lines, spectral_work
    from dscgen.run.driver import run_case
    from dscgen.support.launch import world

    options = ("threads", "resume", "overwrite", "backend", "force")
    given = {name: getattr(arguments, name) for name in options}
    given["constants"] = dict(arguments.constants)
    result = run_case(arguments.case, arguments.output, comm=world(), **given)
    summary = result.summary
    shows_probes = summary["probes"] and summary["analysis"] not in ("sweep", "modes")
    row = result.last_row() if shows_probes else {}
    last = [(name, f"{value: .7g}") for name, value in row.items()]
    work = spectral_work(result) or _work(summary)
    ranks = f" and {summary['ranks']} ranks" if summary["ranks"] > 1 else ""
    lines = [
        f"{summary['scheme']} on {summary['cells']:,} cells{ranks}: {work}",
        *([table(last)] if last else []),
        *spectral_lines(result),
        f"Results are in {arguments.output}",
    ]
    return Report("\n".join(lines), summary)


def _work(summary: Mapping[str, Any]) -> str:
    seconds = f"{summary['stepping_seconds']:.3g} s"
    if summary["analysis"] == "transient":
        steps = summary["steps"]
        method = summary.get("method", "")
        taken = f"{steps:,} step{'s' * (steps != 1)}"
        if summary.get("tolerance") is None:  # or else they differ in length
            taken += f" of {summary['time_step']:.6g} s"
        if spared := summary.get("explicit_steps"):
            method += f"; explicit steps would be {spared:,}"
        note = f" ({method})" if method else ""
        return f"{taken} to t = {summary['time']:.6g} s, stepped in {seconds}{note}"
    state = "steady state" if summary["analysis"] == "steady" else f"{summary['frequency']:g} Hz"
    return (
        f"{state}, residual {summary['residual']:.2g} after {summary['iterations']:,} iterations, "
        f"solved in {seconds}"
    )
