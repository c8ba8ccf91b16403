"""Solving for a steady state against stepping there, on a warped cube of heat.

    python benchmarks/steady.py [--cells 64] [--threads 2] [--all-the-way]

One side is held hot, the opposite one is cooled by convection, and the rest are insulated. The
solver is timed from the bare problem to its fields, assembly included. Stepping is timed without
its set-up and compilation, until it is within --error of the solver's answer. Unless told to go
all the way, it stops once the error decays at a constant rate, and the rest is extrapolated.
"""

import argparse
import math
import time

import numpy as np

from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.runtime.simulation import Simulation
from dscgen.solvers.steady import solve_steady
from dscgen.stability.choice import choose_step


def warped(x, y, z):
    bump = 0.05 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y) * np.sin(2 * np.pi * z)
    return x + bump, y + bump, z + bump


def cube(cells: int) -> Problem:
    return (
        Problem("heat", box_mesh((cells,) * 3, (1, 1, 1), warped))
        .with_material(conductivity=1, heat_capacity=1, power="y*z")
        .with_boundary("temperature", region="xmin", value=1)
        .with_boundary("convection", region="xmax", coefficient=1, ambient=0)
    )


def step_towards(problem: Problem, goal, error: float, threads: int, all_the_way: bool) -> float:
    """The seconds that stepping needs."""
    simulation = Simulation(problem, choose_step(problem).time_step, threads=threads)
    stretch = math.ceil(0.05 / simulation.time_step)
    seconds, gaps, left = 0.0, [1.0], 0.0
    while gaps[-1] > error:
        started = time.perf_counter()
        simulation.advance(stretch)
        seconds += time.perf_counter() - started
        gaps.append(abs(simulation.field("T") - goal).max() / abs(goal).max())
        decays = -np.diff(np.log(gaps[-3:]))
        if not all_the_way and len(gaps) > 3 and abs(decays[1] / decays[0] - 1) < 0.02:
            left = max(0, math.log(gaps[-1] / error) / decays[1] * stretch)
            break
    rate = simulation.steps * problem.mesh.n_cells / seconds
    print(f"stepped   {seconds:8.2f} s  {simulation.steps:,} steps to an error of {gaps[-1]:.2g}")
    print(f"{'':22}at {rate / 1e6:.0f} million cell updates a second, threads: {threads}")
    total = seconds * (1 + left / simulation.steps)
    if left:
        print(f"stepping  {total:8.2f} s  extrapolated by {left:,.0f} steps to {error:g}")
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=64, help="along each side")
    parser.add_argument("--threads", type=int, default=2, help="for stepping")
    parser.add_argument("--error", type=float, default=1e-8, help="the solver's is smaller")
    parser.add_argument("--all-the-way", action="store_true")
    options = parser.parse_args()

    solve_steady(cube(16))  # imports are not timed, for either method
    started = time.perf_counter()
    solution = solve_steady(cube(options.cells))
    solving = time.perf_counter() - started
    print(f"solving   {solving:8.2f} s  {solution}")
    goal = solution.field("T")
    stepping = step_towards(
        solution.problem, goal, options.error, options.threads, options.all_the_way
    )
    print(f"ratio     {stepping / solving:8.1f}")


if __name__ == "__main__":
    main()
