"""Fisher's equation, against its closed-form solutions."""

import numpy as np
from physics.wave_tools import orders, warped

from dscgen.problem import Problem
from dscgen.runtime.simulation import Simulation


def test_a_uniform_population_grows_logistically():
    problem = Problem("reaction_diffusion", warped([4, 4], [1.0, 1.0])).with_initial(u=0.1)
    simulation = Simulation(
        problem.with_material(diffusivity=1, rate=2), 2e-3, backend="interpreter"
    )
    simulation.advance(500)
    assert np.abs(simulation.field("u") - 1 / (1 + 9 * np.exp(-2))).max() < 1e-3


def test_the_exact_front_is_followed_at_second_order():
    """With unit properties, (1 + exp(x / √6 - 5 t / 6))^-2 is a solution. It moves at 5 / √6."""
    front = "(1 + exp((x - 8)/sqrt(6) - 5*t/6))^-2"
    errors = []
    for count in (64, 128):
        mesh = warped([count, count // 2], [24.0, 12.0], 0.03)
        problem = (
            Problem("reaction_diffusion", mesh)
            .with_material(diffusivity=1, rate=1)
            .with_initial(u=front)
            .with_boundary("fixed", region=["xmin", "xmax"], value=front)
        )
        steps = count**2 // 8
        simulation = Simulation(problem, 4 / steps, threads=1)
        simulation.advance(steps)
        exact = (1 + np.exp((mesh.centres()[:, 0] - 8) / np.sqrt(6) - 5 * 4 / 6)) ** -2
        errors.append(np.abs(simulation.field("u") - exact).max())
    assert errors[1] < 1e-3
    assert orders(errors) > 1.8
