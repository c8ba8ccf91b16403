"""The C that `generate` writes against the fitted kernel, on a mesh without blocks.

    python benchmarks/generated.py [--cells 1000000] [--threads 2] [--rounds 3]

prints a table in Markdown. The two take turns in one process, and the ratio is that of the medians.
"""

import argparse
import ctypes
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from meshes import unstructured_mesh

import dscgen

CASES = {
    "heat": ("float64", {"conductivity": 1.0, "heat_capacity": 1.0}, "T"),
    "maxwell": ("float32", {}, "E.z"),
}
FLAGS = ["-std=c11", "-O3", "-march=native", "-fopenmp", "-fPIC", "-shared"]


def generated_kernel(
    problem: dscgen.Problem, time_step: float, start: Any, folder: Path
) -> Callable[[int], object]:
    """Compile the kernel as docs/c.md says, set it up, and return a function that steps it."""
    precision, materials, field = CASES[problem.scheme.name]
    header, source = dscgen.generate(problem.scheme, folder, 3, precision=precision)
    built = source.with_suffix(".so")
    subprocess.run([os.environ.get("CC", "cc"), *FLAGS, source, "-o", built, "-lm"], check=True)
    library, handle, whole = ctypes.CDLL(str(built)), ctypes.c_void_p(), ctypes.c_int64

    def call(name: str, *arguments: Any) -> None:
        if getattr(library, f"{source.stem}_{name}")(*arguments):
            raise RuntimeError(f"{name} failed")

    def constant(group: str, name: str) -> int:
        prefix = f"{source.stem}_{group}_".upper()
        lines = (line.strip().partition(",")[0] for line in header.read_text().splitlines())
        members = [line for line in lines if line.startswith(prefix)]
        return members.index(prefix + name.replace(".", "_").upper())

    points, cells = problem.mesh.points_and_cells()
    points, cells = np.ascontiguousarray(points), np.ascontiguousarray(cells, np.int64)
    mesh = (whole(len(points)), points.ctypes, whole(len(cells)), cells.ctypes)
    call("create", ctypes.byref(handle), *mesh)
    for name, value in materials.items():
        call(
            "set_parameter", handle, constant("parameter", name), whole(-1), ctypes.c_double(value)
        )
    number = constant("field", field)
    for cell, value in enumerate(start):
        call("set_initial", handle, number, whole(cell), ctypes.c_double(value))
    call("set_up", handle, ctypes.c_double(time_step))
    return lambda steps: call("step", handle, whole(steps))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=1_000_000)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=96)
    parser.add_argument("--schemes", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = str(options.threads)
    clock = time.process_time if options.threads == 1 else time.perf_counter
    mesh = unstructured_mesh(options.cells)
    start = np.sin(3 * mesh.centres().sum(axis=1))
    print(f"Million cell updates a second on {mesh.n_cells:,} cells, {options.threads} threads.\n")
    print("| scheme | fitted | generated | ratio |\n|---|---|---|---|")
    for name in options.schemes:
        precision, materials, field = CASES[name]
        problem = dscgen.Problem(name, mesh)
        problem = problem.with_material(**materials) if materials else problem
        problem = problem.with_initial(**{field[0]: [0, 0, start] if "." in field else start})
        time_step = dscgen.choose_step(problem).time_step
        fitted = dscgen.Simulation(problem, time_step, precision=precision, threads=options.threads)
        with tempfile.TemporaryDirectory() as folder:
            kernels: list[Callable[[int], object]] = [
                partial(fitted.advance, outputs=[]),
                generated_kernel(problem, time_step, start, Path(folder)),
            ]
        rates: list[list[float]] = [[], []]
        for _ in range(options.rounds):
            for step, found in zip(kernels, rates, strict=True):
                began = clock()
                step(options.steps)
                found.append(mesh.n_cells * options.steps / (clock() - began) / 1e6)
        ours, theirs = map(statistics.median, rates)
        print(f"| {name}, {precision} | {ours:.0f} | {theirs:.0f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
