"""The thick iris in WR-90 to an error of 0.02 in S, beside openEMS, as whole commands.

Each program tries some meshes, and its quickest that is accurate enough counts. Every command runs
once to fill the caches before it is timed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dscgen import open_result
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
constants = { a = 0.02286, n = 48 }
time = { frequencies = [8.2e9, 9e9, 10e9, 11e9, 12.4e9], tolerance = 1e-3 }
port = [{ region = "xmin", shift = "a/2" }, { region = "xmax", shift = "a/2" }]

[mesh]
cells = ["13*n/12", "n", 1]
size = ["13*a/12", "a", "a/n"]
remove = "abs(x - 13*a/24) < a/24 and abs(y - a/2) > a/4"
"""
OURS = (36, 48)
THEIRS = ((16, 6), (20, 8), (24, 4), (24, 8), (32, 6))


def timed(label: str, command: list[object], read: Callable[[], Array], repeats: int) -> float:
    """Print a row, and return the least time if the result is accurate enough."""
    seconds = []
    for _ in range(1 + repeats):
        started = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        seconds.append(time.perf_counter() - started)
    error, best = abs(read() - EXACT).max(), min(seconds)
    print(f"| {label} | {error:.4f} | {best:.2f} |", flush=True)
    return best if error <= ERROR else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default="/usr/bin/python3", help="one that has openEMS")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| program and mesh | error | seconds |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        case, ours, theirs = (Path(name, each) for each in ("iris.toml", "ours", "theirs"))
        case.write_text(CASE)
        run = [sys.executable, "-m", "dscgen", "run", case, "-o", ours, "--overwrite"]
        peer = [arguments.python, Path(__file__).parent / "peers" / "iris_openems.py", theirs]
        own = min(
            timed(
                f"dscgen, {n} across",
                [*run, "--threads=1", f"--set=n={n}"],
                lambda: open_result(ours).network.s[:, :, 0],
                arguments.repeats,
            )
            for n in OURS
        )
        other = min(
            timed(
                f"openEMS, {n} across and {finer} times finer at edges",
                [*peer, f"--cells={n}", f"--finer={finer}"],
                lambda: (
                    np.reshape(json.loads((theirs / "s.json").read_text()), (5, 2, 2)) @ [1, 1j]
                ),
                arguments.repeats,
            )
            for n, finer in THEIRS
        )
    print(f"\nopenEMS takes {other / own:.2f} times as long as dscgen.")


if __name__ == "__main__":
    main()
