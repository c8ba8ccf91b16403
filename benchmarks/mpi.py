"""Two ranks against two threads, memory against ranks, and a model of many ranks.

    python benchmarks/mpi.py [--cells 160] [--cases heat_warped ...] [--repeats 15]

It starts its own ranks, with the mpiexec beside this Python or else the one on the PATH. Rates are
updates of the whole mesh's cells per second of stepping with a probe. The two runs are set up once
and then take turns, so that a drift of the machine's speed meets both alike. A ratio is the median
over pairs of turns, with its quartiles. Memory is that of the largest rank, above what it had
before the mesh was made.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dscgen import Problem, Simulation, box_mesh, distribute
from dscgen.mesh.partition.cutting import Brick, bisected, halo_depth
from dscgen.stability.choice import choose_step
from dscgen.support.launch import world

CASES = ("heat_uniform", "heat_warped", "maxwell_vacuum", "maxwell_warped")
MODELLED_RANKS = (1, 8, 64, 216, 1000)
STRETCH = 48


def warped(x, y, z):
    bump = 0.03 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y) * np.sin(2 * np.pi * z)
    return x + bump, y + bump, z + bump


def simulation_of(case: str, cells: int, threads: int, comm) -> Simulation:
    scheme, shape = case.split("_")
    mesh = box_mesh([cells] * 3, [1, 1, 1], warped if shape == "warped" else None)
    problem, mode = Problem(scheme, distribute(mesh, comm)), "sin(pi*x) * sin(pi*y)"
    if scheme == "heat":
        problem = problem.with_material(conductivity=1, heat_capacity=1).with_initial(T=mode)
    else:
        problem = problem.with_initial(E=[0, 0, mode])
    problem = problem.with_probe("probe", "T" if scheme == "heat" else "E", at=[0.4, 0.4, 0.4])
    precision = "float64" if scheme == "heat" else "float32"
    step = choose_step(problem).time_step
    return Simulation(problem, step, precision=precision, threads=threads)


def megabytes(key: str) -> float:
    words = Path("/proc/self/status").read_text().split()
    return int(words[words.index(f"{key}:") + 1]) / 1024


def measure(case: str, cells: int, threads: int) -> None:
    """On each rank. The first reads the seconds of each turn, and prints its figures."""
    comm = world()
    simulation_of(case, 12, threads, comm).advance(1)  # all that does not grow with the mesh
    before = megabytes("VmRSS")
    simulation = simulation_of(case, cells, threads, comm)
    mesh, team = simulation.problem.mesh, simulation.problem.mesh.communicator
    simulation.advance(STRETCH, outputs=())
    state = [simulation.get_state(name).itemsize for name in simulation.state_names[:1]]
    facts = {key: team.max(megabytes(key) - before) for key in ("VmRSS", "VmHWM")}
    facts["depth"] = mesh.division.depth if mesh.division else 0
    facts["state_bytes"] = state[0] * len(simulation.state_names)
    stepped_cells = team.max(mesh.n_cells - len(mesh.ownership().halo) / 2)
    while line := team.first(sys.stdin.readline().strip() if team.leads else None):
        started, steps, elapsed = time.perf_counter(), 0, 0.0
        while not steps or elapsed < float(line):
            steps += len(simulation.advance(4 * STRETCH if float(line) else 1, outputs=()))
            elapsed = team.max(time.perf_counter() - started)
        rates = {"rate": cells**3 * steps / elapsed, "core_rate": stepped_cells * steps / elapsed}
        if team.leads:
            print(json.dumps(facts | rates), flush=True)


@contextmanager
def started(case: str, cells: int, ranks: int, threads: int) -> Iterator[Callable[[float], dict]]:
    """Gives a function that has the run step for some seconds, and returns its figures."""
    command = [sys.executable, __file__, "--measure", json.dumps([case, cells, threads])]
    variables = {"OPENBLAS_NUM_THREADS": "1", "UCX_TLS": "self,sm", "FI_PROVIDER": "shm"}
    if ranks > 1:
        own = Path(sys.executable).with_name("mpiexec")
        launcher = [own, "-iface", "lo"] if own.exists() else [shutil.which("mpiexec") or own]
        command = [*launcher, "-n", str(ranks), *command]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=variables | dict(os.environ), **pipes) as run:

        def turn(seconds: float) -> dict:
            print(seconds, file=run.stdin, flush=True)
            return json.loads(run.stdout.readline() or sys.exit(f"the run of {case} failed."))

        turn(0)  # waits for the set-up
        yield turn
        run.communicate("\n")


def modelled(side: int, ranks: int, measured: dict, latency: float, bandwidth: float) -> float:
    """Seconds for a step of the slowest rank, if no exchange were hidden behind the work."""
    bricks = [brick for (brick,) in bisected([Brick(0, (0, 0, 0), (side,) * 3)], ranks)]
    shapes = np.array([brick.shape for brick in bricks])
    cuts = np.array(
        [np.add(np.greater(b.low, 0), np.less(b.high, side), dtype=int) for b in bricks]
    )
    depth = halo_depth(3, (cuts / shapes).sum(axis=1).max())
    held = (shapes + depth * cuts).prod(axis=1)
    sent = (held - shapes.prod(axis=1)) * measured["state_bytes"]
    exchange = ((1 + cuts).prod(axis=1) - 1) * latency + sent / bandwidth
    stepped = (held + shapes.prod(axis=1)) / 2
    return (stepped / measured["core_rate"] + exchange / depth).max()


def print_table(heads: list[str], rows: list[list[str]]) -> None:
    for row in (heads, ["---"] * len(heads), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def compare_speeds(options: argparse.Namespace) -> dict[str, dict]:
    rows, on_ranks = [], {}
    for case in options.cases:
        with started(case, options.cells, 1, 2) as one, started(case, options.cells, 2, 1) as two:
            pairs = [(one(options.seconds), two(options.seconds)) for _ in range(options.repeats)]
        threads, ranks = (
            {key: statistics.median(run[key] for run in runs) for key in runs[0]}
            for runs in zip(*pairs, strict=True)
        )
        rates = [f"{figures['rate'] / 1e6:.0f}" for figures in (threads, ranks)]
        low, ratio, high = statistics.quantiles([b["rate"] / a["rate"] for a, b in pairs])
        spread = f"{ratio:.2f} ({low:.2f} to {high:.2f})"
        rows.append([case, *rates, spread, f"{ranks['depth']:.0f}"])
        on_ranks[case] = ranks
    print(f"Million cell updates per second on {options.cells}^3 cells\n")
    print_table(["case", "2 threads", "2 ranks", "ratio", "halo depth"], rows)
    return on_ranks


def compare_memory(options: argparse.Namespace) -> None:
    rows = []
    for case in options.cases:
        runs = []
        for ranks in options.ranks:
            with started(case, options.cells, ranks, 1) as turn:
                runs.append(turn(0))
        rows.append([case, *(f"{run['VmRSS']:.0f} ({run['VmHWM']:.0f})" for run in runs)])
    print("Megabytes of the largest rank while stepping (and at its peak)\n")
    print_table(["case", *(f"{n} rank{'s' * (n > 1)}" for n in options.ranks)], rows)


def print_model(options: argparse.Namespace, on_ranks: dict[str, dict]) -> None:
    rows, link = [], (options.latency, options.bandwidth)
    for case, measured in on_ranks.items():
        for label, sides in (
            ("160^3 a rank", [round(160 * n ** (1 / 3)) for n in MODELLED_RANKS]),
            ("640^3 in all", [640] * len(MODELLED_RANKS)),
        ):
            shares = (
                side**3 / n / measured["core_rate"] / modelled(side, n, measured, *link)
                for side, n in zip(sides, MODELLED_RANKS, strict=True)
            )
            rows.append([case, label, *(f"{share:.2f}" for share in shares)])
    print(f"MODEL of parallel efficiency, at {link[0]:g} s a message and {link[1]:g} B/s a rank\n")
    print_table(["case", "cells", *(f"{n:,}" for n in MODELLED_RANKS)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cells", type=int, default=160, help="along each side")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--repeats", type=int, default=15, help="pairs of turns")
    parser.add_argument("--seconds", type=float, default=1.0, help="of stepping in each turn")
    parser.add_argument("--ranks", type=int, nargs="*", default=[1, 2, 4, 8], help="for memory")
    parser.add_argument("--latency", type=float, default=5e-6, help="for the model, in seconds")
    parser.add_argument("--bandwidth", type=float, default=1e9, help="likewise, in bytes a second")
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.repeats < 2:
        parser.error("quartiles need at least two --repeats")
    if options.measure:
        return measure(*options.measure)
    on_ranks = compare_speeds(options)
    if options.ranks:
        compare_memory(options)
    print_model(options, on_ranks)


if __name__ == "__main__":
    main()
