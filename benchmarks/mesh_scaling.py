"""Time and peak memory of reading a shuffled mesh and finding its blocks, at two sizes.

    python benchmarks/mesh_scaling.py [--cells N ...] [--formats msh41 ...] [--unstructured]

Each file is read by a new process. Memory is the growth of its resident set. Needs Linux.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

import meshio
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
MOST_BYTES_PER_CELL = 800


def write_exodus(path: Path, mesh: meshio.Mesh) -> None:
    import netCDF4

    cells = mesh.cells[0].data
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        for name, size in {"n": len(mesh.points), "d": 3, "e": len(cells), "c": 8, "b": 1}.items():
            file.createDimension(name, size)
        file.createVariable("eb_prop1", "i4", ("b",))[:] = 1
        file.createVariable("coord", "f8", ("d", "n"))[:] = mesh.points.T
        file.createVariable("connect1", "i4", ("e", "c"))[:] = cells + 1
        file["connect1"].elem_type = "HEX8"


def write_nastran(path: Path, mesh: meshio.Mesh) -> None:
    with path.open("w") as file:
        for form, rows in {
            "GRID*   %16d" + 16 * " " + "%16.9e%16.9e\n*       %16.9e": mesh.points,
            "CHEXA   %8d       1" + 6 * "%8d" + "\n+       %8d%8d": mesh.cells[0].data + 1,
        }.items():
            np.savetxt(file, np.column_stack([np.arange(len(rows)) + 1, rows]), form)
        file.write("ENDDATA\n")


WRITERS: dict[str, tuple[str, Callable[..., None]]] = {
    "msh41": (".msh", partial(meshio.gmsh.write, fmt_version="4.1", binary=False)),
    "msh41-binary": (".msh", partial(meshio.gmsh.write, fmt_version="4.1", binary=True)),
    "msh22": (".msh", partial(meshio.gmsh.write, fmt_version="2.2", binary=False)),
    "msh22-binary": (".msh", partial(meshio.gmsh.write, fmt_version="2.2", binary=True)),
    "vtk": (".vtk", partial(meshio.vtk.write, binary=False)),
    "vtu": (".vtu", meshio.vtu.write),
    "abaqus": (".inp", meshio.abaqus.write),
    "exodus": (".exo", write_exodus),
    "medit": (".mesh", meshio.medit.write),
    "med": (".med", meshio.med.write),
    "nastran": (".bdf", write_nastran),
}


def resident(key: str) -> int:
    words = Path("/proc/self/status").read_text().split()
    return 1024 * int(words[words.index(key) + 1])


def measure(path: str) -> dict[str, float]:
    from dscgen.mesh import read_mesh
    from dscgen.mesh.blocks import find_blocks

    for library in ("scipy.spatial", "h5py", "netCDF4"):  # their size does not grow with the mesh
        import_module(library)
    before, start = resident("VmRSS:"), time.process_time()
    mesh = read_mesh(path)
    read = time.process_time()
    _partition = find_blocks(mesh, may_rotate=True)  # held, so that it counts as kept
    return {
        "cells": mesh.n_cells,
        "read": read - start,
        "blocks": time.process_time() - read,
        "peak": (resident("VmHWM:") - before) / mesh.n_cells,
        "kept": (resident("VmRSS:") - before) / mesh.n_cells,
    }


def main() -> int:
    from benchmarks.meshes import shuffled_box, unstructured_mesh

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--unstructured", action="store_true", help="a mesh without blocks")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(options.measure)))
        return 0
    print("format            cells  read s  blocks s  us/cell  peak B/cell  kept B/cell")
    worst = 0.0
    for cells in options.cells:
        mesh = (unstructured_mesh if options.unstructured else shuffled_box)(cells)
        points, corners = mesh.points_and_cells()
        for name in options.formats:
            suffix, write = WRITERS[name]
            tags = {
                key: [np.ones(len(corners), int)] for key in ("gmsh:physical", "gmsh:geometrical")
            }
            data = meshio.Mesh(
                points, [("hexahedron", corners)], cell_data=tags if "22" in name else {}
            )
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder, "mesh" + suffix), data)
                command = [sys.executable, __file__, "--measure", str(path)]
                found = json.loads(subprocess.check_output(command))
            rate = 1e6 * (found["read"] + found["blocks"]) / found["cells"]
            print(
                f"{name:<13}{found['cells']:>10,}{found['read']:>8.2f}{found['blocks']:>10.2f}"
                f"{rate:>9.1f}{found['peak']:>13.0f}{found['kept']:>13.0f}",
                flush=True,
            )
            worst = max(worst, found["peak"])
    return int(worst > MOST_BYTES_PER_CELL)


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    sys.exit(main())
