"""Run by test_implicit.py: cases on all ranks, against the same on one."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

from dscgen import run_case
from dscgen.solvers import linear

CASE = """
scheme = "heat"
time = {{ {time} }}
material = [
  {{ conductivity = 2, heat_capacity = 1 }},
  {{ where = "x > 0.5", conductivity = 5 }},
  {more}
]
interface = [{{ where = "x == 0.5", kind = "contact", resistance = 0.3 }}]
boundary = [
  {{ where = "x < 1e-9", kind = "temperature", value = 1 }},
  {{ where = "x > 1 - 1e-9", kind = "temperature", value = 0 }},
]
probe = [{{ name = "in", field = "heat_flux", where = "x < 1e-9", reduce = "integral" }}]

[mesh]
cells = [12, 8]
size = [1, 1]
map = ["x + 0.06*sin(2*pi*x)*sin(3*y + 1)", "y + 0.2*sin(pi*y)*cos(3*x)"]
"""
PULSE = '{ where = "x > 0.9 and y > 0.85", power = "1e4 * (abs(t - 0.1) < 1e-3)" }'
MELTING = '{ where = "x < 0.1", latent_heat = 1, solidus = 0.3, liquidus = 0.5 }'

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])
linear._DIRECT = {2: 0}


def run(name, time, more="", **options):
    path = folder / f"{name}.toml"
    if comm.rank == 0:
        path.write_text(CASE.format(time=time, more=more))
    comm.barrier()
    return path, run_case(path, folder / name, comm=comm, **options)


_, steady = run("steady", "steady = true")
x, flux = steady.mesh.centres()[:, 0], 1 / (0.25 + 0.3 + 0.1)
exact = np.where(x < 0.5, 1 - flux * x / 2, flux * (1 - x) / 5)
assert abs(steady.field("T") - exact).max() < 1e-10, abs(steady.field("T") - exact).max()
assert abs(steady.summary["balance"]["heat"]["rate"]["out"] - flux) < 1e-8

for name, more in (("pulse", PULSE), ("melting", MELTING)):
    time = 'method = "implicit", tolerance = 3e-3, end = '
    run(name, time + "0.05", more)
    path, shared = run(name, time + "0.2", more, resume=True)
    if comm.rank == 0:
        alone = run_case(path, folder / f"{name}-alone")
        assert abs(shared.field("T") - alone.field("T")).max() < 3e-3
        ours, theirs = (result.summary["balance"]["heat"]["total"] for result in (shared, alone))
        assert all(abs(ours[key] - theirs[key]) < 3e-3 for key in theirs), (ours, theirs)
