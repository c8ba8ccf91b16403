"""Explicit heat conduction in a cube with Devito, in float64. Prints one line of JSON.

It runs in Devito's own environment, and so imports nothing of dscgen. Compiled kernels are kept
under TMPDIR.
"""

import argparse
import json
import os
import time
from collections.abc import Callable
from itertools import combinations_with_replacement, permutations, product
from typing import Any

import numpy as np

UNIT = np.eye(3, dtype=int)
HERE = np.zeros(3, dtype=int)

Reader = Callable[[str, Any], Any]
"""The values of a named array, at an offset from each point."""


def constant(at: Reader) -> Any:
    """Seven points, with a Fourier number of 0.1."""
    return 0.4 * at("T", HERE) + 0.1 * sum(at("T", step) for step in (*UNIT, *-UNIT))


def variable(at: Reader) -> Any:
    """div(k grad T) on 7 points. Each has a conductivity, and w = step / (capacity h^2)."""
    flows = ((at("k", HERE) + at("k", s)) * (at("T", s) - at("T", HERE)) for s in (*UNIT, *-UNIT))
    return at("T", HERE) + at("w", HERE) * 0.5 * sum(flows)


def tensor(at: Reader) -> Any:
    """div(K grad T) on 19 points. Each has six conductivities, and w = step / (capacity h^2)."""
    along = across = 0
    for i, sign in product(range(3), (1, -1)):
        step, k = sign * UNIT[i], f"k{i}{i}"
        along += (at(k, HERE) + at(k, step)) * (at("T", step) - at("T", HERE))
    for (i, j), sign in product(permutations(range(3), 2), (1, -1)):
        step, k = sign * UNIT[i], f"k{min(i, j)}{max(i, j)}"
        across += sign * at(k, step) * (at("T", step + UNIT[j]) - at("T", step - UNIT[j]))
    return at("T", HERE) + at("w", HERE) * (0.5 * along + 0.25 * across)


STENCILS = {"constant": constant, "variable": variable, "tensor": tensor}


def random_arrays(grid: Any, case: str) -> dict[str, Any]:
    import devito

    random = np.random.default_rng(0)
    arrays = {"T": devito.TimeFunction(name="T", grid=grid, time_order=1, space_order=2)}
    fillings = [(np.asarray(arrays["T"].data)[0], 1.0, 2.0)]
    ranges = {"w": (0.04, 0.08)} | ({"k": (0.8, 1.2)} if case == "variable" else {})
    for i, j in combinations_with_replacement(range(3), 2) if case == "tensor" else ():
        ranges[f"k{i}{j}"] = (0.8, 1.2) if i == j else (0.05, 0.2)
    for name, (low, high) in ranges.items() if case != "constant" else ():
        arrays[name] = devito.Function(name=name, grid=grid, space_order=1)
        fillings.append((np.asarray(arrays[name].data_with_halo), low, high))
    for values, low, high in fillings:
        for plane in values:
            plane[:] = random.uniform(low, high, plane.shape)
    return arrays


def measure(case: str, edge: int, steps: int, threads: int, tune: bool) -> dict[str, Any]:
    import devito

    grid = devito.Grid(shape=(edge,) * 3, dtype=np.float64)
    arrays = random_arrays(grid, case)

    def symbolic(name: str, offset: Any) -> Any:
        place = [axis + int(by) for axis, by in zip(grid.dimensions, offset, strict=True)]
        return arrays[name][(grid.stepping_dim, *place) if name == "T" else tuple(place)]

    operator = devito.Operator(devito.Eq(arrays["T"].forward, STENCILS[case](symbolic)))
    options = {"nthreads": threads}
    operator.apply(time_m=0, time_M=0, **options)
    first_step_at = time.time()

    def numeric(name: str, offset: Any) -> Any:
        values = np.asarray(arrays[name].data_with_halo)
        values = values[0] if name == "T" else values
        return values[tuple(len(values) // 2 + offset)]

    middle = np.asarray(arrays["T"].data)[(1, *[edge // 2] * 3)]
    if not abs(middle - STENCILS[case](numeric)) < 1e-12:
        raise SystemExit("Devito's first step is not that of the stencil.")
    if tune:
        tuning = {"time_m": 1, "time_M": 1000, "autotune": ("aggressive", "destructive")}
        found = operator.arguments(**tuning, **options)
        options |= {key: int(found[key]) for key in found if key.endswith("_blk0_size")}
    sections = operator.apply(time_m=1, time_M=steps, **options).values()
    seconds = sum(section.time for section in sections)
    return {"updates": edge**3 * steps, "stepping": seconds, "first_step_at": first_step_at}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=STENCILS)
    parser.add_argument("--edge", type=int, default=160, help="cells along each edge")
    parser.add_argument("--steps", type=int, default=60)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--tune", action="store_true", help="search for the best block sizes")
    options = parser.parse_args()
    os.environ.update(
        DEVITO_LANGUAGE="openmp",
        DEVITO_ARCH="gcc",
        DEVITO_LOGGING="ERROR",
        OMP_NUM_THREADS=str(options.threads),
        OMP_PROC_BIND="true",
    )
    print(json.dumps(measure(**vars(options))))


if __name__ == "__main__":
    main()
