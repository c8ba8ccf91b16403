"""Elastic waves, against plane P and S waves and the reflection at a free end."""

import numpy as np
import pytest
from physics.wave_tools import warped

from dscgen import Problem, Simulation, box_mesh, choose_step
from dscgen.mesh import shuffled

DENSITY, LAMBDA, MU = 2.0, 3.0, 2.0
SPEEDS = {"P": np.sqrt((LAMBDA + 2 * MU) / DENSITY), "S": np.sqrt(MU / DENSITY)}


def solid(mesh):
    return Problem("elastic", mesh).with_material(
        density=DENSITY, youngs_modulus=5.2, poisson_ratio=0.3
    )


def run_until(problem, end):
    steps = int(np.ceil(end / choose_step(problem).time_step))
    run = Simulation(problem, end / steps, threads=1)
    run.advance(steps)
    return run


def plane_wave_error(wave, dimension, count):
    """Of a wave along the diagonal of a periodic box of warped cells, after half a period."""
    mesh = warped([count] * dimension, [1.0] * dimension, 0.04)
    for axis in "xyz"[:dimension]:
        mesh = mesh.with_periodic(f"{axis}min", f"{axis}max")
    along = np.ones(dimension) / np.sqrt(dimension)
    motion = along if wave == "P" else np.array([1.0, -1.0, 0.0][:dimension])
    strain = -(np.outer(motion, along) + np.outer(along, motion)) / (2 * SPEEDS[wave])
    stress = LAMBDA * np.trace(strain) * np.eye(dimension) + 2 * MU * strain
    phase = np.sin(2 * np.pi * mesh.centres().sum(axis=1))
    problem = solid(mesh).with_initial(
        v=np.outer(phase, motion), stress=np.multiply.outer(phase, stress)
    )
    run = run_until(problem, 0.5 / (np.sqrt(dimension) * SPEEDS[wave]))
    return np.sqrt(np.mean((run.field("v") + np.outer(phase, motion)) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("wave", SPEEDS)
@pytest.mark.parametrize(("dimension", "counts"), [(2, (16, 64)), (3, (12, 24))])
def test_plane_waves_converge_at_second_order(wave, dimension, counts):
    errors = [plane_wave_error(wave, dimension, count) for count in counts]
    assert np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0]) > 1.9


@pytest.mark.slow
@pytest.mark.parametrize(("end", "factor"), [("free", 2), ("fixed", 0), ("matched", 1)])
def test_a_pulse_at_the_end_of_a_bar_between_sliding_walls(end, factor):
    problem = solid(shuffled(box_mesh([100, 2], [1, 0.02]), 0)).with_boundary("sliding", where=True)
    problem = problem.with_boundary("matched", region="xmin", incident=["exp(-(t/0.1 - 4)^2)", 0])
    problem = problem.with_boundary(end, region="xmax")
    run = run_until(problem, 0.4 + 1 / SPEEDS["P"])
    at_end = problem.mesh.face_centres(problem.mesh.boundary_faces)[:, 0] > 0.999
    assert run.wall_field("v")[at_end, 0] == pytest.approx(factor, abs=0.01)
