"""The thick iris in WR-90 to an error of 0.02 in S, beside openEMS, as whole commands.

Each program tries some meshes, and its quickest that is accurate enough counts. Every command runs
once to fill the caches before it is timed.
"""

import argparse
import compileall
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import dscgen
from dscgen.support.arrays import Array

ERROR = 0.02
EXACT = np.array(  # S11 and S21 at each frequency, by mode matching
    [
        [-0.78305 + 0.47763j, 0.20745 + 0.34010j],
        [-0.67402 + 0.55201j, 0.31104 + 0.37979j],
        [-0.53955 + 0.60290j, 0.43794 + 0.39193j],
        [-0.41142 + 0.61806j, 0.55763 + 0.37119j],
        [-0.25052 + 0.59251j, 0.70518 + 0.29816j],
    ]
)
CASE = """
scheme = "maxwell"
constants = { a = 0.02286, n = 4, finer = 2, line = "0.3*a" }
time = { frequencies = [8.2e9, 9e9, 10e9, 11e9, 12.4e9], tolerance = 1e-2 }
port = [{ region = "xmin", shift = "line" }, { region = "xmax", shift = "line" }]

[mesh]
remove = "abs(x) < a/24 and abs(y) > a/4"
z = [0, "a/4/n"]

[mesh.x]
breaks = ["-line - a/24", "-a/24", "a/24", "line + a/24"]
cells = ["2*n - 1", "n", "2*n - 1"]
grading = ["1/finer", 1, "finer"]

[mesh.y]
breaks = ["-a/2", "-a/4", 0, "a/4", "a/2"]
cells = ["n", "n", "n", "n"]
grading = ["1/finer", "finer", "1/finer", "finer"]
"""
OURS = ((3, 2), (4, 2), (4, 3))  # the cells in a quarter of the width, and their grading
# The cells across, how much finer they are at edges, the widths to a port, and the nanoseconds.
THEIRS = [
    (*mesh, *rest)
    for mesh in ((12, 8), (16, 6), (16, 8), (20, 6), (20, 8), (24, 4))
    for rest in ((0.5, 2.2), (0.3, 1.4))
]


def timed(label: str, command: list[object], read: Callable[[], Array], repeats: int) -> float:
    """Print a row, and return the least time if the result is accurate enough."""
    seconds = []
    for _ in range(1 + repeats):
        started = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        seconds.append(time.perf_counter() - started)
    error, best = abs(read() - EXACT).max(), min(seconds)
    print(f"| {label} | {error:.4f} | {best:.3f} |", flush=True)
    return best if error <= ERROR else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default="/usr/bin/python3", help="one that has openEMS")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    compileall.compile_dir(dscgen.__path__[0], quiet=1)  # as pip does for an installed package
    print("| program and mesh | error | seconds |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        case, ours, theirs = (Path(name, each) for each in ("iris.toml", "ours", "theirs"))
        run = [sys.executable, "-m", "dscgen", "run", case, "-o", ours, "--overwrite"]
        peer = [arguments.python, Path(__file__).parent / "peers" / "iris_openems.py", theirs]
        own = {}
        for drawing, pictures in (("with", "true"), ("without", "false")):  # the peer draws none
            case.write_text(f"{CASE}\n[output]\npictures = {pictures}\n")
            own[drawing] = min(
                timed(
                    f"dscgen {drawing} its picture, {4 * n} across, {finer} times finer at edges",
                    [*run, "--threads=1", f"--set=n={n}", f"--set=finer={finer}"],
                    lambda: dscgen.open_result(ours).network.s[:, :, 0],
                    arguments.repeats,
                )
                for n, finer in OURS
            )
        other = min(
            timed(
                f"openEMS, {n} across and {finer} times finer at edges, for {span} ns",
                [*peer, f"--cells={n}", f"--finer={finer}", f"--line={line}", f"--span={span}"],
                lambda: (
                    np.reshape(json.loads((theirs / "s.json").read_text()), (5, 2, 2)) @ [1, 1j]
                ),
                arguments.repeats,
            )
            for n, finer, line, span in THEIRS
        )
    print()
    for drawing, seconds in own.items():
        print(f"openEMS takes {other / seconds:.2f} times as long as dscgen {drawing} its picture.")


if __name__ == "__main__":
    main()
