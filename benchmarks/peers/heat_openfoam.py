"""The lowest mode of heat in a warped cube, with OpenFOAM's laplacianFoam on one core.

Prints one line of JSON. Meshing is not timed. The error is the largest in any cell, relative to
the mode's amplitude at the end.
"""

import argparse
import json
import os
import re
import subprocess
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

FILES = {
    "system/blockMeshDict": """
        vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1));
        blocks (hex (0 1 2 3 4 5 6 7) (%(edge)d %(edge)d %(edge)d) simpleGrading (1 1 1));
        edges (); boundary (); defaultPatch { name walls; type wall; }""",
    "system/controlDict": """
        startFrom startTime; startTime 0; stopAt endTime; endTime %(end)r; deltaT %(step)r;
        writeControl timeStep; writeInterval %(steps)d; writeFormat ascii; writePrecision 10;
        runTimeModifiable false;""",
    "system/fvSchemes": """
        ddtSchemes { default %(method)s; }
        gradSchemes { default Gauss linear; }
        divSchemes { default none; }
        laplacianSchemes { default Gauss linear corrected; }
        interpolationSchemes { default linear; }
        snGradSchemes { default corrected; }""",
    "system/fvSolution": """
        solvers { T { solver PCG; preconditioner DIC; tolerance 1e-6; relTol 0; } }
        SIMPLE { nNonOrthogonalCorrectors %(correctors)d; }""",
    "constant/transportProperties": "DT DT [0 2 -1 0 0 0 0] 1;",
}
FIELD = """dimensions [0 0 0 1 0 0 0]; internalField nonuniform List<scalar> %s;
    boundaryField { walls { type fixedValue; value uniform 0; } }"""
METHODS = {"euler": "Euler", "backward": "backward", "crank-nicolson": "CrankNicolson 1"}


def mode(points: Any) -> Any:
    return np.sin(np.pi * points).prod(axis=-1)


def warped_points(edge: int, warp: float) -> Any:
    """`[z, y, x, coordinate]`, which is blockMesh's order."""
    points = np.stack(np.indices((edge + 1,) * 3)[::-1], axis=-1) / edge
    return points + warp * mode(2 * points)[..., None]


def centroids(points: Any) -> Any:
    """Of the trilinear cells, where OpenFOAM's values stand, by Gauss's rule."""

    def blended(weights: Any) -> Any:
        values = points
        for axis, (low, high) in enumerate(weights):
            values = low * np.delete(values, -1, axis) + high * np.delete(values, 0, axis)
        return values

    moment = volume = 0
    for nodes in product(0.5 + np.array([-1, 1]) / np.sqrt(12), repeat=3):
        weights = [(1 - node, node) for node in nodes]
        edges = [blended([*weights[:axis], (-1, 1), *weights[axis + 1 :]]) for axis in range(3)]
        jacobian = np.linalg.det(np.stack(edges, axis=-1))[..., None]
        moment, volume = moment + jacobian * blended(weights), volume + jacobian
    return (moment / volume).reshape(-1, 3)


def write(path: Path, kind: str, body: str) -> None:
    path.parent.mkdir(exist_ok=True)
    header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}"
    path.write_text(f"{header}\n{body}\n")


def listed(items: list[str]) -> str:
    return f"{len(items)} (\n" + "\n".join(items) + "\n)"


def run(tool: str, case: Path) -> list[tuple[float, str]]:
    """Each line that the tool prints, with its seconds since the start."""
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": str(case)}
    started = time.perf_counter()
    with subprocess.Popen(
        [tool], cwd=case, env=environment, text=True, stdout=subprocess.PIPE
    ) as job:
        lines = [(time.perf_counter() - started, line) for line in job.stdout or ()]
    if job.returncode:
        raise SystemExit("".join(line for _, line in lines))
    return lines


def measure(
    edge: int, steps: int, end: float, warp: float, method: str, correctors: int
) -> dict[str, Any]:
    settings = {"edge": edge, "steps": steps, "end": end, "step": end / steps}
    settings |= {"method": METHODS[method], "correctors": correctors}
    points = warped_points(edge, warp)
    start = mode(centroids(points))
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder)
        for name, text in FILES.items():
            write(case / name, "dictionary", text % settings)
        run("blockMesh", case)
        vectors = [f"({x!r} {y!r} {z!r})" for x, y, z in points.reshape(-1, 3).tolist()]
        write(case / "constant/polyMesh/points", "vectorField", listed(vectors))
        write(case / "0/T", "volScalarField", FIELD % listed([*map(repr, start.tolist())]))
        log = run("laplacianFoam", case)
        text = next(case.glob("0.*/T")).read_text()
    found = np.array(re.findall(r"List<scalar>\s*\d+\s*\(([^)]*)\)", text)[0].split(), dtype=float)
    # The last solve, not the last line: writing the fields is no part of stepping.
    first = next(at for at, line in log if line.startswith("Time = "))
    last = max(at for at, line in log if "Solving for T" in line)
    error = abs(found / np.exp(-3 * np.pi**2 * end) - start).max()
    return {"updates": edge**3 * steps, "stepping": last - first, "set_up": first, "error": error}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edge", type=int, default=32, help="cells along each edge")
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--end", type=float, default=0.05)
    parser.add_argument("--warp", type=float, default=0.03)
    parser.add_argument("--method", choices=METHODS, default="backward")
    parser.add_argument("--correctors", type=int, default=0, help="extra solves in each step")
    print(json.dumps(measure(**vars(parser.parse_args()))))


if __name__ == "__main__":
    main()
