"""Under MPI: interfaces, extremes, thermostats and parts on regions give the serial results."""

import sys

import numpy as np
from mpi4py import MPI

from dscgen import Coupled, Problem, Simulation, box_mesh, distribute
from dscgen.mesh import shuffled

OPTIONS = {"backend": sys.argv[1], "threads": 1}


def warped(x, y):
    return x, y + 0.1 * np.sin(np.pi * y) * (1 + x)


def body(mesh):
    return Problem("heat", mesh).with_material(conductivity=2, heat_capacity=1)


def contact(mesh):
    """It starts in its steady state, where 80 W/m^2 jump by 60 K."""
    problem = (
        body(mesh)
        .with_initial(T="100 - 40*x")
        .with_initial(where="x > 0.5", T="40 - 40*x")
        .with_boundary("temperature", region=["xmin", "xmax"], value="100*(1 - x)")
        .with_interface("contact", between=["x < 0.5", "x > 0.5"], resistance=0.75)
        .with_probe("flux", "heat_flux", between=["x > 0.5", "x < 0.5"], reduce="integral")
        .with_probe("coldest", "T", on="interface", reduce="min")
        .with_probe("corner", "T", at=[0.5, 0], side="x < 0.5")
        .with_probe("hottest", "T", where="x < 0.1 and y < 0.1", reduce="max")
    )
    row = Simulation(problem, 2e-5, **OPTIONS).advance(20)[-1, 1:]
    np.testing.assert_allclose(row, [80, 20, 80, 100 - 40 / 48], rtol=1e-10)


def halves(mesh):
    """Stripes, so that each rank has cells of both parts."""
    is_first = mesh.centres()[:, 0] % 0.25 < 0.125
    first = body(mesh.subset(is_first)).with_probe("mean", "T", where=True)
    first = first.with_material(power="1e3 * y * (mean < 0.03)")
    first = first.with_boundary("temperature", region="removed", value="second.T")
    second = body(mesh.subset(~is_first)).with_material(conductivity=4, heat_capacity=4)
    second = second.with_boundary("flux", region="removed", value="-first.heat_flux")
    coupled = Coupled({"first": first, "second": second}, step=2e-5, **OPTIONS)
    coupled.advance(6)
    return mesh.gather(np.fmax(coupled.field("first.T"), coupled.field("second.T")))


whole = shuffled(box_mesh([24, 16], [1, 1], map=warped), 0)
part = distribute(whole, MPI.COMM_WORLD)
contact(whole)
contact(part)
np.testing.assert_allclose(halves(part), halves(whole), rtol=1e-10, atol=1e-15)
