"""The patch antenna of examples/patch_antenna.toml with openEMS. Prints one line of JSON.

Run it with the Python that has openEMS, such as Debian's with python3-openems. Lines lie a third
of a cell inside each edge of the patch and two thirds outside, as openEMS's manual advises.
"""

import argparse
import json
import tempfile

import numpy as np

vars(np).setdefault("float", float)  # openEMS 0.0.35 uses these names, which NumPy has dropped
vars(np).setdefault("int", int)

from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402
from openEMS.physical_constants import EPS0  # noqa: E402

HEIGHT, EPS_R, TAN_DELTA = 1.524, 3.38, 1e-3


def resonance(edge: float, threads: int) -> dict[str, float]:
    """Return the frequency and the depth of the best match, with cells of `edge` mm at edges."""
    solver, structure = openEMS(EndCriteria=1e-5), ContinuousStructure()
    solver.SetGaussExcite(2.5e9, 1e9)
    solver.SetBoundaryCond(["MUR"] * 6)
    solver.SetCSX(structure)
    grid = structure.GetGrid()
    grid.SetDeltaUnit(1e-3)

    def thirds(half: float) -> list[float]:
        return [side * (half + part * edge) for side in (-1, 1) for part in (-1 / 3, 2 / 3)]

    inner = {"x": [-30, 30, -6, *thirds(16)], "y": [-30, 30, -0.5, 0.5, *thirds(20)]}
    for axis, lines in inner.items():
        grid.AddLine(axis, lines)
        grid.SmoothMeshLines(axis, 2.5, 1.5)
        grid.AddLine(axis, [-80, 80])
    grid.AddLine("z", [-50, 80, *np.linspace(0, HEIGHT, 5)])
    grid.SmoothMeshLines("all", 7, 1.5)
    kappa = 2 * np.pi * 2.45e9 * EPS0 * EPS_R * TAN_DELTA
    substrate = structure.AddMaterial("substrate", epsilon=EPS_R, kappa=kappa)
    substrate.AddBox([-30, -30, 0], [30, 30, HEIGHT], priority=0)
    metal = structure.AddMetal("metal")
    metal.AddBox([-30, -30, 0], [30, 30, 0], priority=10)
    metal.AddBox([-16, -20, HEIGHT], [16, 20, HEIGHT], priority=10)
    port = solver.AddLumpedPort(1, 50, [-6, -0.5, 0], [-6, 0.5, HEIGHT], "z", 1.0, priority=5)
    frequencies = np.linspace(2e9, 3e9, 1001)
    with tempfile.TemporaryDirectory() as folder:
        solver.Run(folder, verbose=0, numThreads=threads)
        port.CalcPort(folder, frequencies)
    reflection = abs(port.uf_ref / port.uf_inc)
    return {
        "resonance": frequencies[reflection.argmin()],
        "S11_dB": 20 * np.log10(reflection.min()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edge", type=float, default=0.8, help="the cells at edges, in mm")
    parser.add_argument("--threads", type=int, default=2)
    print(json.dumps(resonance(**vars(parser.parse_args()))))


if __name__ == "__main__":
    main()
