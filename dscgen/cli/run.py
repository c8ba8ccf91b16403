"""Run a case and write its results into a directory."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator, Mapping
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
    from dscgen.run.driver import run_case
    from dscgen.support.launch import world

    options = ("threads", "resume", "overwrite", "backend", "force")
    given = {name: getattr(arguments, name) for name in options}
    given["constants"] = dict(arguments.constants)
    result = run_case(arguments.case, arguments.output, comm=world(), **given)
    summary = result.summary
    shows_probes = summary["probes"] and summary["analysis"] not in ("sweep", "modes")
    row = result.last_row() if shows_probes else {}
    last = [*((name, f"{value: .7g}") for name, value in row.items()), *_findings(summary)]
    ranks = f" and {summary['ranks']} ranks" if summary["ranks"] > 1 else ""
    lines = [
        f"{summary['scheme']} on {summary['cells']:,} cells{ranks}: {_work(summary)}",
        *([table(last)] if last else []),
        f"Results are in {arguments.output}",
    ]
    return Report("\n".join(lines), summary)


def _findings(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the rows of the report that do not come from probes."""
    for number, mode in enumerate(summary.get("modes", ()), 1):
        quality = f", Q = {mode['Q']:.5g}" if mode["Q"] else ""
        yield f"mode {number}", f" {mode['frequency']:.7g} Hz{quality}"
    if network := summary.get("network"):
        errors = (network["passivity_error"], network["reciprocity_error"])
        yield network["file"], " passive to {:.1g}, reciprocal to {:.1g}".format(*errors)
    for name in ("directivity", "radiated_power"):
        if name in summary:
            yield name, f"{summary[name]: .5g}"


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
    if summary["analysis"] == "sweep":
        count = len(summary["frequencies"])
        return f"{count:,} frequenc{'ies' if count > 1 else 'y'}, solved in {seconds}"
    if summary["analysis"] == "modes":
        count = len(summary["modes"])
        return f"{count:,} mode{'s' * (count != 1)}, found in {seconds}"
    state = "steady state" if summary["analysis"] == "steady" else f"{summary['frequency']:g} Hz"
    return (
        f"{state}, residual {summary['residual']:.2g} after {summary['iterations']:,} iterations, "
        f"solved in {seconds}"
    )
