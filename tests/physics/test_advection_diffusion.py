"""Transport: its order, and what it keeps exactly."""

import numpy as np
import pytest
from physics.wave_tools import orders, skewed, warped

from dscgen import Problem, Simulation, box_mesh
from dscgen.mesh import shuffled

VORTEX = ["-sin(pi*x)^2*sin(2*pi*y)", "sin(2*pi*x)*sin(pi*y)^2"]


def run_until(problem, end, step):
    steps = int(np.ceil(end / step))
    run = Simulation(problem, end / steps, threads=1)
    run.advance(steps)
    return run


@pytest.mark.slow
@pytest.mark.parametrize("diffusivity", [0, 0.01])
def test_a_drifting_wave_converges_at_second_order(diffusivity):
    errors = []
    for count in (64, 128):
        mesh = warped([count] * 2, [1, 1], 0.04)
        mesh = mesh.with_periodic("xmin", "xmax").with_periodic("ymin", "ymax")
        problem = Problem("advection_diffusion", mesh).with_initial(c="sin(2*pi*(x + y))")
        problem = problem.with_material(velocity=[1, 0.5], diffusivity=diffusivity)
        run = run_until(problem, 0.1, 0.4 / count**2 if diffusivity else 0.2 / count)
        phase = 2 * np.pi * (mesh.centres().sum(axis=1) - 1.5 * 0.1)
        exact = np.sin(phase) * np.exp(-8 * np.pi**2 * diffusivity * 0.1)
        errors.append(np.mean(abs(run.field("c") - exact)))
    assert np.all(orders(errors) > 1.85)


@pytest.mark.slow
@pytest.mark.parametrize("diffusivity", [0, 1e-3])
def test_a_vortex_keeps_a_constant_the_amount_and_the_range(diffusivity):
    mesh = shuffled(skewed([24, 24], [1, 1]), 0)
    problem = Problem("advection_diffusion", mesh).with_material(
        velocity=VORTEX, diffusivity=diffusivity
    )
    disc = problem.with_initial(c="1 + (hypot(x - 0.5, y - 0.7) < 0.2)")
    step = 0.007  # just within the scheme's limit
    assert run_until(problem.with_initial(c=3), 1, step).field("c") == pytest.approx(3, rel=1e-7)
    run = Simulation(disc, step, threads=1)
    amount = run.field("c") @ mesh.volumes()
    for _ in range(100):
        run.advance(1)
        assert 1 - 1e-7 < run.field("c").min() < run.field("c").max() < 2 + 1e-7
    assert run.field("c") @ mesh.volumes() == pytest.approx(amount, rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("outlet", ["open", "fixed"])
def test_a_channel_fills_from_its_inlet(outlet):
    mesh = box_mesh([40, 1], [1, 1])
    problem = Problem("advection_diffusion", mesh).with_material(velocity=[1, 0], diffusivity=0.2)
    problem = problem.with_boundary("fixed", region="xmin", value=1)
    problem = problem.with_boundary(
        outlet, region="xmax", **({"value": 0} if outlet == "fixed" else {})
    )
    x = mesh.centres()[:, 0]
    exact = 1 - (outlet == "fixed") * np.expm1(5 * x) / np.expm1(5)
    assert run_until(problem, 6, 5e-4).field("c") == pytest.approx(exact, abs=3e-3)
