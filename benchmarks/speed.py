"""dscgen's speed beside Devito, openEMS and OpenFOAM, as Markdown tables.

docs/speed.md gives the method, and says how to install the peers. One that is missing is left out.
"""

import argparse
import compileall
import os
import tempfile
from pathlib import Path

from timing import rates
from timing.accuracy import accuracy
from timing.report import progress
from timing.runs import Bench
from timing.starts import starts

import dscgen
from dscgen.cli.report import positive_integer

PARTS = {
    "ratios": "cell updates a second beside Devito and openEMS",
    "set-up": "set-up time and peak memory beside them",
    "variations": "rates with materials, grading, probes and layers",
    "scaling": "the rate against the size of the mesh, beside the memory's bandwidth",
    "start": "time to the first step beside Devito",
    "accuracy": "time to the same error beside OpenFOAM",
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="parts:\n" + "\n".join(f"  {name:12}{text}" for name, text in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS), help="default: all")
    add("--rows", nargs="+", choices=rates.ROWS, help="default: all; for scaling, those on cubes")
    add("--rounds", type=positive_integer, help="default: 3; for variations, scaling and start, 1")
    add("--seconds", type=float, default=3, help="of stepping in a run; for scaling, a third")
    add("--threads", type=positive_integer, default=2)
    add("--largest", type=positive_integer, default=256, help="a limit on cells along an edge")
    add(
        "--devito",
        metavar="PYTHON",
        default=os.environ.get("DEVITO_PYTHON"),
        help="an interpreter that has Devito; default: $DEVITO_PYTHON",
    )
    return parser.parse_args()


def main() -> None:
    options = parse()
    compileall.compile_dir(dscgen.__path__[0], quiet=1)  # as pip does for an installed package
    rows = [rates.ROWS[name] for name in options.rows or rates.ROWS]
    on_cubes = [rates.ROWS[name] for name in options.rows or ("heat-uniform", "maxwell-vacuum")]
    with tempfile.TemporaryDirectory(prefix="dscgen-speed-") as folder:
        bench = Bench(Path(folder), options.devito)
        for peer in ("Devito", "openEMS", "OpenFOAM"):
            if not bench.has(peer):
                progress(f"{peer} was not found, and is left out: see docs/speed.md.")
        race = rates.Race(bench, options.threads, options.seconds, options.largest)
        if "ratios" in options.parts:
            rates.ratios(race, rows, options.rounds or 3)
        if "set-up" in options.parts:
            rates.set_up(race, rows, options.rounds or 3)
        if "variations" in options.parts:
            rates.variations(race, options.rounds or 1)
        if "scaling" in options.parts:
            rates.scaling(
                bench, on_cubes, options.rounds or 1, options.seconds / 3, options.largest
            )
        if "start" in options.parts:
            starts(bench, options.rounds or 1, options.threads)
        if "accuracy" in options.parts:
            accuracy(bench, options.largest)


if __name__ == "__main__":
    main()
