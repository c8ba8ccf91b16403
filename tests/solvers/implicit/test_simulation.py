"""Implicit steps against closed forms, and against the explicit cycle."""

from itertools import pairwise

import numpy as np
import pytest

from dscgen import Problem, Simulation, box_mesh, mesh_from_arrays
from dscgen.solvers import linear
from dscgen.solvers.balance import Balances
from dscgen.solvers.implicit import ImplicitSimulation, stages
from dscgen.spec import Eq, new, old, running_sum, scheme
from dscgen.support.errors import Diverged, DscgenWarning, InputError


def warped(x, y):
    return x + 0.1 * np.sin(np.pi * x) * np.sin(2 * np.pi * y), y + 0.3 * x


def plate(cells=(8, 6), map=warped, **material):
    problem = Problem("heat", box_mesh(cells, (1, 1), map)).with_probe("mean", "T", where=True)
    return problem.with_material(**{"conductivity": 1, "heat_capacity": 1, **material})


def final(problem, end, name="T", **options):
    simulation = ImplicitSimulation(problem, end=end, **options)
    simulation.advance_to(end)
    return simulation.field(name)


def extended(write):
    """A scheme with one more variable in cells that do not exchange heat."""
    return Problem(scheme(extends="heat_hein")(write), box_mesh((2, 1), (1, 1))).with_material(
        conductivity=1, heat_capacity=1
    )


@pytest.fixture
def multigrid(monkeypatch):
    monkeypatch.setattr(stages, "_EXACT", 0)
    monkeypatch.setattr(linear, "_DIRECT", {2: 0, 3: 0})
    monkeypatch.setattr(linear, "_LAST_RESORT", {2: 0, 3: 0})
    monkeypatch.setattr("dscgen.solvers.coarsening._COARSEST", 10)


@pytest.mark.slow
@pytest.mark.parametrize("laws", [{}, {"conductivity": "1 + T*T/2", "heat_capacity": "2 + T + t"}])
def test_lagging_terms_and_laws_leave_the_second_order(laws):
    problem = plate(**laws).with_boundary("temperature", region="xmin", value="sin(5*t)")
    coarse, middle, fine = (final(problem, 0.5, step=0.5 / n) for n in (8, 16, 32))
    assert abs(coarse - middle).max() / abs(middle - fine).max() == pytest.approx(4, rel=0.15)


@pytest.mark.slow
def test_the_cycle_approaches_it_as_its_step_shrinks():
    problem = plate(conductivity="1 + T").with_boundary("temperature", region="xmin", value="9*t")
    limit, gaps = final(problem, 0.1, tolerance=1e-5), []
    for steps in (200, 400):
        cycle = Simulation(problem, 0.1 / steps, backend="interpreter")
        cycle.advance(steps)
        gaps.append(abs(cycle.field("T") - limit).max())
    assert gaps[0] / gaps[1] == pytest.approx(2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("is_iterative", [False, True])
def test_the_error_follows_the_tolerance(tolerance, is_iterative, request):
    if is_iterative:
        request.getfixturevalue("multigrid")
    cells = 40
    problem = plate((cells, 2), None).with_boundary("temperature", region="xmin", value=1)
    rows = ImplicitSimulation(problem, end=2.0, tolerance=tolerance).advance_to(2.0)
    # The modes of the same cells, continuous in time.
    angles = (np.arange(cells) + 0.5) * np.pi / cells
    shapes = np.sin(np.outer(np.arange(cells) + 0.5, angles))
    weights = shapes.mean(axis=0) ** 2 / (shapes**2).mean(axis=0)
    exact = 1 - np.exp(-np.outer(rows[:, 0], (2 * cells * np.sin(angles / 2)) ** 2)) @ weights
    assert tolerance / 100 < abs(rows[:, 1] - exact).max() < tolerance


def test_one_huge_step_lands_on_the_steady_state():
    problem = plate().with_boundary("temperature", region="xmin", value=1)
    assert final(problem, 1e8, step=1e8) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("power", "heat", "corners"),
    [
        ("1e6 * (t > 0.2 and t < 0.200001)", 1, [0.2, 0.200001]),
        ("1e6 * (abs(t - 0.7) < 1e-6)", 2, [0.699999, 0.700001]),
        ("100 * (t % 0.25 < 0.001)", 0.4, [0.001, 0.25, 0.751]),
        ({"table": [[0.1, 0], [0.1001, 1e4], [0.1002, 0]], "of": "t"}, 1, [0.1, 0.1001, 0.1002]),
        ("1e6 * exp(-((t - 0.3) / 1e-6)^2)", np.sqrt(np.pi), []),
        ("exp(-((t - 0.5) / 0.02)^2)", 0.02 * np.sqrt(np.pi), []),
    ],
)
def test_steps_land_on_corners_and_miss_no_pulse(power, heat, corners):
    problem = plate((4, 4), None).with_material(where="x < 0.25 and y < 0.25", power=power)
    rows = ImplicitSimulation(problem, end=1.0).advance_to(1.0)
    assert 16 * rows[-1, 1] == pytest.approx(heat, rel=1e-5 if corners else 3e-3)
    assert set(corners) <= set(rows[:, 0].tolist())
    assert len(rows) < 250


def test_a_given_step_gives_its_own_rows_and_still_meets_a_pulse():
    problem = plate(power="1e3 * (t > 0.31 and t < 0.311)")
    rows = ImplicitSimulation(problem, step=0.25).advance_to(1.0)
    assert rows == pytest.approx(np.array([[0.25, 0], [0.5, 1], [0.75, 1], [1, 1]]), abs=1e-6)


def test_a_short_pulse_at_a_wall_is_followed():
    problem = plate().with_boundary("flux", region="xmin", value="1e4 * (t >= 5 and t < 5.0001)")
    assert ImplicitSimulation(problem).advance_to(100.0)[-1, 1] == pytest.approx(1, rel=1e-5)


def test_a_variable_may_follow_a_running_sum_and_outputs_may_be_rates():
    def write(s):
        u = s.variable("u")
        s.node(Eq(u[new] - u[old], -s.tau * (running_sum(s.tau * u[old]) + u[old])))
        s.output("rate", (u[new] - u[old]) / s.tau)

    simulation = ImplicitSimulation(extended(write).with_initial(u=1), tolerance=1e-4)
    simulation.advance_to(2.0)
    roots = np.roots([1, 1, 1])
    amplitudes = roots / (roots - roots[::-1]) * np.exp(2 * roots)
    assert simulation.field("u") == pytest.approx(amplitudes.sum().real, abs=5e-4)
    assert simulation.field("rate") == pytest.approx((roots @ amplitudes).real, abs=5e-3)


def test_an_exponential_update_has_its_limit():
    from sympy import exp

    def write(s):
        u, decay = s.variable("u"), exp(-s.tau / 2)
        s.node(Eq(u[new], decay * u[old] + (1 - decay) * 3))

    assert final(extended(write), 2.0, "u", tolerance=1e-4) == pytest.approx(3 - 3 / np.e, abs=5e-4)


def test_a_deeper_past_keeps_the_accuracy_of_the_cycle():
    def write(s):
        u = s.variable("u")
        speed = (u[new] - u[old - 1]) / (2 * s.tau)
        s.node(Eq((u[new] - 2 * u[old] + u[old - 1]) / s.tau**2 + 3 * speed + 2 * u[old], 0))

    problem = extended(write).with_material(conductivity=100).with_initial(u=1)
    assert final(problem, 1.0, "u", tolerance=1e-4) == pytest.approx(2 / np.e - np.e**-2, abs=2e-3)


def pipe(cells):
    problem = Problem("acoustics", box_mesh((cells, 1), (1, 1 / cells)))
    return problem.with_material(density=1, sound_speed=1).with_initial(p="sin(pi*x)^4")


@pytest.mark.slow
def test_waves_are_stepped_only_if_they_have_losses():
    with pytest.raises(InputError, match="waves without losses"):
        ImplicitSimulation(pipe(24))
    errors = []
    for cells in (24, 48):
        problem = pipe(cells).with_boundary("matched", region="xmax")
        both_ways = problem.mesh.centres()[:, :1] + [-0.8, 0.8]
        exact = (np.sin(np.pi * both_ways) ** 4 * (both_ways < 1)).mean(axis=1)
        errors.append(abs(final(problem, 0.8, "p", tolerance=1e-4) - exact).max())
    assert errors[1] < errors[0] / 3 < 0.01


def test_a_square_of_a_rate_is_refused():
    def write(s):
        u, T = s.variable("u"), s["T"]
        s.node(Eq((u[new] - u[old]) / s.tau, ((T.n[new] - T.n[old]) / s.tau) ** 2))

    with pytest.raises(InputError, match="not linear in the fields' rates"):
        ImplicitSimulation(extended(write))


def test_a_blow_up_is_found_at_its_time():
    with pytest.raises(Diverged, match="the run stops at t = ") as caught:
        ImplicitSimulation(plate((2, 1), power="T^2").with_initial(T=1), end=2.0).advance_to(2.0)
    assert caught.value.rows[-1, 0] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("wall", ["1.5 * abs(T - 20)^0.25", "1.5 * sqrt(sqrt((T - 20)^2)^0.5)"])
def test_an_infinite_slope_at_the_start_is_survived(wall):
    problem = plate((10, 1), None, conductivity=2, power=100).with_initial(T=20)
    problem = problem.with_boundary("convection", region="xmax", coefficient=wall, ambient=20)
    simulation = ImplicitSimulation(problem.with_probe("skin", "T", region="xmax"), end=20.0)
    assert simulation.advance_to(20.0)[-1, 2] == pytest.approx(20 + (100 / 1.5) ** 0.8, rel=1e-4)


def test_new_values_take_effect_between_steps():
    simulation = ImplicitSimulation(plate(power=1))
    simulation.advance_to(1.0)
    simulation.set_problem(plate(power=-3))
    assert simulation.advance_to(2.0)[-1].tolist() == pytest.approx([2, -2])


@pytest.mark.slow
@pytest.mark.parametrize("laws", [{}, {"conductivity": "1 + T"}])
def test_a_state_continues_bit_for_bit_under_multigrid(laws, multigrid):
    problem = plate((12, 12), **laws).with_boundary("temperature", region="xmin", value="t < 0.5")
    whole, resumed = (ImplicitSimulation(problem, end=1.0) for _ in range(2))
    whole.advance_to(1.0, most_steps=9)
    resumed.set_state(whole.steps, {name: whole.get_state(name) for name in whole.state_names})
    assert np.array_equal(resumed.advance_to(1.0), whole.advance_to(1.0))
    assert whole.rejected < 10  # exact solves reject 5 steps


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"tolerance": 1e-12}, {"step": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ImplicitSimulation(plate(), **options)


@pytest.mark.parametrize("conductivity", [1, "1 + T/50"])
def test_rough_solves_conserve_heat_and_pass_just_what_the_walls_give(conductivity, multigrid):
    problem = plate((12, 12), conductivity=conductivity)
    problem = problem.with_boundary("flux", region="xmin", value="1e3 * (t < 1e-3)")
    balances = Balances(problem)
    simulation = ImplicitSimulation(
        problem, end=100.0, tolerance=1e-2, integrand=lambda s: balances.flow(s, s.time).ravel()
    )
    assert simulation.advance_to(100.0)[-1, 1] == pytest.approx(1, rel=1e-4)
    assert simulation.integral == pytest.approx([1, 0, 0], abs=1e-4)


def test_ice_at_zero_degrees_starts_to_melt_on_skewed_cells(multigrid):
    problem = plate(latent_heat=80, solidus=0, liquidus=0)
    problem = problem.with_boundary("temperature", region="xmin", value=20)
    simulation = ImplicitSimulation(problem, end=0.1, tolerance=1e-2)
    simulation.advance_to(0.1, most_steps=5)
    assert simulation.rejected < 3
    assert simulation.field("liquid_fraction").max() > 0


def test_rough_solves_let_no_error_grow_in_a_sliver(request):
    points, bricks = box_mesh((4, 4, 4), (4, 4, 4)).points_and_cells()
    points[(points == 2).all(axis=1), 0] += 0.998
    corners = bricks[:, [[0, a, b, 6] for a, b in pairwise([1, 2, 3, 7, 4, 5, 1])]].reshape(-1, 4)
    with pytest.warns(DscgenWarning):
        problem = Problem("heat", mesh_from_arrays(points, corners))
    problem = problem.with_material(conductivity=1, heat_capacity=1)
    problem = problem.with_boundary("temperature", where="x < 1e-9", value=1)
    exact = final(problem, 5.0, step=0.25)
    request.getfixturevalue("multigrid")
    assert final(problem, 5.0, tolerance=0.1) == pytest.approx(exact, abs=0.01)
