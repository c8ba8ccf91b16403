"""A steel bracket of gmsh's tetrahedra, as whole commands of dscgen and of CalculiX.

    python benchmarks/bracket.py [--rows transient steady best] [--threads 2] [--scale 1]

It needs gmsh's Python package and `ccx` (Debian: calculix-ccx). CalculiX takes the same tetrahedra
with mid-side nodes, and backward Euler steps. dscgen is timed in its second run, with a warm cache;
reading the mesh, its imports and its pictures all count.

transient  examples/bracket.toml, against 100 steps
steady     the same with edges of 1.5 mm
best       the quickest setting of each that is within 0.25 K of the converged corner temperature
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np

CASE = (Path(__file__).parents[1] / "examples" / "bracket.toml").read_text()
CONVERGED, WITHIN = 69.35, 0.25
FACES = ([0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0])  # of a C3D10, in the order of their numbers


class Run(NamedTuple):
    seconds: float
    corner: float
    setting: str

    def __str__(self) -> str:
        return f"{self.seconds:6.2f} s, corner {self.corner:.2f} ({self.setting})"


def mesh_bracket(size: float, order: int, around: int = 0) -> dict[str, int]:
    """Leaves the mesh in gmsh, and returns the numbers of its named surfaces.

    `around` is the number of edges around the bore, by default 72 over the size.
    """
    gmsh.clear()
    model, shapes = gmsh.model, gmsh.model.occ
    plates = [(3, shapes.addBox(0, 0, 0, *sides)) for sides in ((60, 30, 5), (5, 30, 40))]
    body, _ = shapes.fuse(plates[:1], plates[1:])
    shapes.cut(body, [(3, shapes.addCylinder(40, 15, -1, 0, 0, 7, 5))])
    shapes.synchronize()
    model.addPhysicalGroup(3, [tag for _, tag in model.getEntities(3)], name="steel")
    surfaces: dict[str, list[int]] = {"hole": [], "wall": [], "air": []}
    for _, tag in model.getEntities(2):
        flat = "wall" if shapes.getCenterOfMass(2, tag)[0] < 1e-6 else "air"
        surfaces["hole" if model.getType(2, tag) == "Cylinder" else flat].append(tag)
    groups = {name: model.addPhysicalGroup(2, tags, name=name) for name, tags in surfaces.items()}
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", around or round(72 / size))
    model.mesh.generate(3)
    model.mesh.setOrder(order)
    return groups


def calculix_deck(size: float, steps: int, around: int = 0) -> str:
    """Returns the input of a transient run, or without steps of a steady one."""
    groups, mesh = mesh_bracket(size, 2, around), gmsh.model.mesh
    tags, points, _ = mesh.getNodes()
    points = points.reshape(-1, 3) * 1e-3
    cells = mesh.getElementsByType(11)[1].reshape(-1, 10)[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
    in_air = {
        frozenset(triangle[:3])
        for surface in gmsh.model.getEntitiesForPhysicalGroup(2, groups["air"])
        for triangle in mesh.getElementsByType(9, surface)[1].reshape(-1, 6)
    }
    lines = ["*NODE,NSET=ALL"]
    lines += [f"{n},{x:.9e},{y:.9e},{z:.9e}" for n, (x, y, z) in zip(tags, points, strict=True)]
    lines += ["*ELEMENT,TYPE=C3D10,ELSET=E"]
    lines += [",".join(map(str, [number, *cell])) for number, cell in enumerate(cells, 1)]
    lines += ["*NSET,NSET=P", str(tags[np.abs(points - [0.06, 0, 0]).sum(axis=1).argmin()])]
    lines += ["*MATERIAL,NAME=M", "*CONDUCTIVITY", "50.", "*DENSITY", "1."]
    lines += ["*SPECIFIC HEAT", "3.7e6", "*SOLID SECTION,ELSET=E,MATERIAL=M"]
    lines += ["*INITIAL CONDITIONS,TYPE=TEMPERATURE", "ALL,20.", "*STEP,INC=99999"]
    lines += [
        f"*HEAT TRANSFER,DIRECT\n{15 / steps},15."
        if steps
        else "*HEAT TRANSFER,STEADY STATE\n1.,1."
    ]
    lines += ["*BOUNDARY"]
    for name, value in (("hole", 100.0), ("wall", 20.0)):
        lines += [f"{n},11,11,{value}" for n in mesh.getNodesForPhysicalGroup(2, groups[name])[0]]
    lines += ["*FILM"]
    for side, corners in enumerate(FACES, 1):
        cooled = (n for n, cell in enumerate(cells, 1) if frozenset(cell[corners]) in in_air)
        lines += [f"{number},F{side},20.,10." for number in cooled]
    return "\n".join([*lines, "*NODE PRINT,NSET=P", "NT", "*END STEP", ""])


def timed(command: list[str], folder: Path) -> float:
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def calculix(folder: Path, size: float, steps: int, around: int = 0) -> Run:
    (folder / "job.inp").write_text(calculix_deck(size, steps, around))
    seconds = timed(["ccx", "job"], folder)
    corner = float((folder / "job.dat").read_text().split()[-1])
    return Run(seconds, corner, f"size {size:g}, {steps} steps")


def dscgen(folder: Path, size: float, goal: str, order: int = 1, around: int = 0) -> Run:
    mesh_bracket(size, order, around)
    gmsh.write(str(folder / "bracket.msh"))
    (folder / "case.toml").write_text(CASE.replace("end = 15.0", goal))
    command = [sys.executable, "-m", "dscgen", "run", "case.toml", "-o", "out", "--overwrite"]
    seconds = [timed(command, folder) for _ in range(2)][-1]
    summary = json.loads((folder / "out" / "summary.json").read_text())
    corner = float((folder / "out" / "probes.csv").read_text().split(",")[-1])
    return Run(
        seconds, corner, f"size {size:g}, {summary['cells']} cells, {summary['steps']} steps"
    )


def first_accurate(runs: Iterable[Run]) -> Run:
    """Of runs in the order of their cost."""
    for run in runs:
        print(f"    tried {run}", flush=True)
        if abs(run.corner - CONVERGED) <= WITHIN:
            return run
    raise SystemExit("no setting was accurate enough")


def compare(row: str, folder: Path, scale: float) -> tuple[Run, Run]:
    if row == "transient":
        return dscgen(folder, 3 * scale, "end = 15.0"), calculix(folder, 3 * scale, 100)
    if row == "steady":
        return dscgen(folder, 1.5 * scale, "steady = true"), calculix(folder, 1.5 * scale, 0)
    # Three steps would pass on coarser meshes, but only because their error cancels the mesh's.
    goal = 'end = 15.0, method = "implicit", step = 1.5, tolerance = 1e-3'
    meshes = [(12, 12), (6, 20), (5, 24), (4, 18), (4, 20), (3, 24), (2.5, 30)]
    ours = (dscgen(folder, size, goal, 2, around) for size, around in meshes)
    # Its coarsest mesh will do, since nearly all its error is that of its steps.
    settings = [(30, steps, 6) for steps in (50, 75, 90, 100, 120)] + [(6, 120, 12), (6, 200, 12)]
    return first_accurate(ours), first_accurate(calculix(folder, *each) for each in settings)


def main() -> None:
    rows = ["transient", "steady", "best"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--rows", nargs="+", choices=rows, default=rows)
    parser.add_argument("--threads", default="2")
    parser.add_argument("--scale", type=float, default=1, help="of the edges, for a quick trial")
    arguments = parser.parse_args()
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, whatever this shell says.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ.update(OMP_NUM_THREADS=arguments.threads, PYTHONPYCACHEPREFIX=folder)
        for row in arguments.rows:
            ours, theirs = compare(row, Path(folder), arguments.scale)
            ratio = theirs.seconds / ours.seconds
            print(
                f"{row}: {ratio:.1f} times as quick\n  dscgen   {ours}\n  CalculiX {theirs}",
                flush=True,
            )


if __name__ == "__main__":
    main()
