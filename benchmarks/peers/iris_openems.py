"""The iris of examples/waveguide_iris.toml with openEMS. Writes S11 and S21 as JSON.

Run it with the Python that has openEMS. The part is symmetric, so one run is enough. The steps are
fixed, since openEMS tests its end criterion only every four seconds.
"""

import argparse
import json
from pathlib import Path

import numpy as np

vars(np).setdefault("float", float)  # openEMS 0.0.35 uses these names, which NumPy has dropped
vars(np).setdefault("int", int)

from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402

WIDTH, LIGHT = 22.86, 299792458e3  # in millimetres
FREQUENCIES = np.array([8.2e9, 9e9, 10e9, 11e9, 12.4e9])


def scattering(
    folder: Path, cells: int, finer: float, line: float, span: float, threads: int
) -> list[list[float]]:
    """With `cells` across the guide, and cells that are `finer` times smaller at the edges.

    Each port is `line` widths from the iris, and the run lasts `span` nanoseconds.
    """
    a, size = WIDTH, WIDTH / cells
    structure = ContinuousStructure()
    grid = structure.GetGrid()
    grid.SetDeltaUnit(1e-3)
    plane = a / 24 + a * line

    def around(*edges: float) -> list[float]:
        return [edge + k * size / finer for edge in edges for k in (-1, 0, 1)]

    ends = [side * (plane + k * size) for side in (-1, 1) for k in (0, 2, 12)]
    grid.AddLine("x", [0, a, *around(a / 4, 3 * a / 4)])
    grid.AddLine("y", size * np.arange(5))  # its ports need so many
    grid.AddLine("z", ends + around(-a / 24, a / 24))
    grid.SmoothMeshLines("all", 1.001 * size, 2)
    inverse = sum(np.diff(grid.GetLines(axis)).min() ** -2 for axis in "xyz") ** 0.5
    solver = openEMS(NrTS=int(span * 1e-9 * LIGHT * inverse), EndCriteria=1e-30)
    solver.SetGaussExcite(10.3e9, 3e9)
    solver.SetBoundaryCond(["PEC"] * 4 + ["PML_8"] * 2)
    solver.SetCSX(structure)
    metal = structure.AddMetal("iris")
    for low, high in ((0, a / 4), (3 * a / 4, a)):
        metal.AddBox([low, 0, -a / 24], [high, 4 * size, a / 24])
    ports = []
    for number, side in enumerate((-1, 1)):
        corners = [0, 0, side * (plane + 2 * size)], [a, 4 * size, side * plane]
        shape = (a * 1e-3, 4e-3 * size, "TE10")
        ports.append(solver.AddRectWaveGuidePort(number, *corners, "z", *shape, int(side < 0)))
    solver.Run(str(folder), verbose=0, numThreads=threads)
    for port in ports:
        port.CalcPort(str(folder), FREQUENCIES)
    beta = np.sqrt((2 * np.pi * FREQUENCIES / LIGHT) ** 2 - (np.pi / a) ** 2)
    s = np.array([port.uf_ref for port in ports]) / ports[0].uf_inc * np.exp(2j * beta * a * line)
    return [[value.real, value.imag] for value in s.T.ravel()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=lambda text: Path(text).absolute())
    parser.add_argument("--cells", type=int, default=24)
    parser.add_argument("--finer", type=float, default=4)
    parser.add_argument("--line", type=float, default=0.5)
    parser.add_argument("--span", type=float, default=2.2)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    (arguments.folder / "s.json").write_text(json.dumps(scattering(**vars(arguments))))


if __name__ == "__main__":
    main()
