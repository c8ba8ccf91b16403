"""The Python interface, checked on each rank against the whole mesh."""

import numpy as np
from mpi4py import MPI

import dscgen
from benchmarks.meshes import unstructured_mesh
from dscgen.derivation.maps.derive import cycle_of
from dscgen.mesh import shuffled
from dscgen.pipeline import model_of
from dscgen.runtime.exchange import crossing
from dscgen.solvers.steady import solve_steady

comm = MPI.COMM_WORLD


def error_of(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except dscgen.DscgenError as error:
        return str(error)
    raise AssertionError("no error")


def heat(mesh, start):
    problem = dscgen.Problem("heat", mesh).with_material(conductivity=1, heat_capacity=1)
    return problem.with_initial(T=start).with_probe("mean", "T", where=True)


def check_stepping(whole):
    """Arrays may be given for the whole mesh, and come back right in the halo too."""
    part = dscgen.distribute(whole, comm)
    assert np.array_equal(part.gather(part.centres()), whole.centres())
    start = np.random.default_rng(0).random(whole.n_cells)
    ours, serial = (
        dscgen.Simulation(heat(mesh, start), 1e-5, backend="interpreter") for mesh in (part, whole)
    )
    assert np.allclose(np.vstack([ours.advance(2), ours.advance(9)]), serial.advance(11), 1e-12, 0)
    assert np.allclose(ours.field("T"), serial.field("T")[part.ownership().numbers()], 1e-12, 0)


def check_a_part_of_a_box():
    part = dscgen.distribute(dscgen.box_mesh([40, 40, 300], [1, 1, 1]), comm)
    assert part.n_cells < 1.35 * 40 * 40 * 300 / comm.size
    cycle = cycle_of(model_of(heat(part, 0)))
    counts = sum(crossing(cycle, cycle.reflection, part, part.division.depth).values())
    is_outermost = part.division.layers == part.division.depth
    assert (counts[~is_outermost] == len(cycle.reflection)).all()
    assert 0 < counts[is_outermost].max() <= cycle.message_count


def check_an_insulated_body():
    """Its equations are singular, and the heat in it decides."""
    part = dscgen.distribute(dscgen.box_mesh([30, 30], [1, 1]), comm)
    assert np.allclose(solve_steady(heat(part, "x + 3*y")).field("T"), 2, 0, 1e-8)
    heated = heat(part, 0).with_material(where="x > 0.9", power=1)
    assert "no steady state" in error_of(solve_steady, heated)


def check_a_weakly_attached_body():
    """The middle third conducts so well that it is level, halfway between the ends."""
    part = dscgen.distribute(dscgen.box_mesh([30, 40], [3, 1]), comm)
    problem = heat(part, 0).with_material(where="abs(x - 1.5) < 0.5", conductivity=1e8)
    problem = problem.with_boundary("temperature", where="x == 0 or x == 3", value="x / 1.5")
    x = part.centres()[:, 0]
    assert np.allclose(
        solve_steady(problem).field("T"), np.interp(x, range(4), [0, 1, 1, 2]), 0, 1e-5
    )


def check_an_error_on_one_rank_is_raised_on_all():
    part = dscgen.distribute(dscgen.box_mesh([4, 40], [1, 1]), comm)
    wrong = heat(part, 0).with_material(conductivity="0.98 - y")
    assert "conductivity must be" in error_of(dscgen.Simulation, wrong, 1e-5)
    assert "too few" in error_of(dscgen.distribute, dscgen.box_mesh([1, 2], [1, 1]), comm)


if __name__ == "__main__":
    box = dscgen.box_mesh([9, 5, 7], [1, 1, 1])
    ring = box.with_periodic("xmin", "xmax").with_periodic("zmin", "zmax")
    for mesh in (ring, shuffled(ring, 0), unstructured_mesh(24), dscgen.box_mesh([3, 1], [1, 1])):
        check_stepping(mesh)
    check_a_part_of_a_box()
    check_an_insulated_body()
    check_a_weakly_attached_body()
    check_an_error_on_one_rank_is_raised_on_all()
