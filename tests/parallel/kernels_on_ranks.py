"""Under MPI: interfaces, regions, monitors and inputs give the serial interpreter's numbers."""

import numpy as np
from mpi4py import MPI

from dscgen import Problem, Simulation, Transform, box_mesh, distribute
from dscgen.mesh import shuffled
from dscgen.runtime.cpu.thresholds import lowered_thresholds


def joint(mesh):
    problem = Problem("heat", mesh).with_material(conductivity="1 + x", heat_capacity=1, power=0)
    where = "abs(x - 0.5) < 1e-6 or abs(y - 0.5) < 1e-6"
    problem = problem.with_interface("contact", where=where, resistance="0.1 + x*y")
    problem = problem.with_probe("top", "T", where=True, reduce="max").with_initial(T="x*x + y")
    flux = problem.with_probe("flux", "heat_flux", where=True, on="interface", reduce="max")
    return flux, 1e-4, "T", "heat_flux", {"power": 30}


def loaded(mesh):
    problem = Problem("maxwell", mesh).with_material(where="x + y > 1.9", eps_r=3)
    problem = problem.with_initial(E=["y", "z", "x"]).with_probe("E", "E", where=True)
    return problem, 0.1 / (2 * 299792458), "E", "outflow", {}


def results(mesh, case, **options):
    problem, step, field, wall_field, changes = case(mesh)
    on_walls = Transform((wall_field,), problem.mesh.boundary_faces, [0.01 / step], True)
    options |= {"transforms": {"walls": on_walls}, "inputs": changes}
    first, second = (Simulation(problem, step, **options) for _ in "12")
    early = first.advance(19)
    second.set_state(19, {name: first.get_state(name) for name in first.state_names})
    second.set_inputs(problem.with_material(**changes))
    rows = np.vstack([early, second.advance(21, every=4)])[:, 1:]
    flux = problem.mesh.gather(second.wall_field(wall_field), on_boundary=True)
    return rows, mesh.gather(second.field(field)), flux, second.get_state("transform.walls")


def warp(x, y):
    return x + 0.02 * np.sin(2 * np.pi * x) * np.sin(3 * y), y + 0.02 * np.sin(2 * np.pi * y) * x


for case, whole in (
    (joint, box_mesh([24, 20], [1, 1])),
    (joint, shuffled(box_mesh([24, 20], [1, 1], warp), 0)),
    (loaded, box_mesh([24, 4, 2], [2.4, 0.4, 0.2])),
):
    with lowered_thresholds():
        found = results(distribute(whole, MPI.COMM_WORLD), case, threads=1)
    for ours, expected in zip(found, results(whole, case, backend="interpreter"), strict=True):
        assert abs(ours - expected).max() <= 1e-11 * abs(expected).max() + 1e-18, case.__name__
