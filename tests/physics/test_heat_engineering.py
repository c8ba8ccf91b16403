"""Enthalpy, contact, exchange, rings and the shipped thermal examples, against closed forms."""

import warnings
from math import erf, exp, log, pi, sqrt

import numpy as np
import pytest
from scipy.optimize import brentq

from dscgen import Problem, Simulation, box_mesh, run_case, solve_steady
from dscgen.mesh import shuffled
from dscgen.solvers import linear
from dscgen.solvers.implicit import ImplicitSimulation
from dscgen.support.errors import DscgenWarning, InputError
from dscgen.support.resources import shipped

SIGMA = 5.670374419e-8
PEAKS = {
    "table": {"heat_capacity": {"table": [[0, 2e6], [0.025, 1.2002e10], [0.05, 2e6]], "of": "T"}},
    "gaussian": {"heat_capacity": "2e6 + 3e8 * exp(-(T / 0.01)^2) / (0.01 * sqrt(pi))"},
    "range": {"heat_capacity": 2e6, "latent_heat": 3e8, "solidus": 0, "liquidus": 0.05},
    "pure": {"heat_capacity": 2e6, "latent_heat": 3e8, "solidus": 0, "liquidus": 0},
}


def heat(mesh, **material):
    return Problem("heat", mesh).with_material(
        **{"conductivity": 1, "heat_capacity": 1, **material}
    )


def example(name, folder, old="", new=""):
    text = (shipped("examples") / name).read_text().replace(old, new)
    path = folder / name
    path.write_text(text.replace('file = "', f'file = "{shipped("examples").as_posix()}/'))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*tetrahedra were split")
        return run_case(path, folder / "out", threads=1)


@pytest.mark.parametrize("peak", PEAKS)
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("method", ["explicit", "implicit", "one step"])
def test_no_step_passes_over_a_peak_of_the_capacity(peak, way, method):
    problem = heat(box_mesh((2, 2), (1, 1)), power=way * 1e5, **PEAKS[peak])
    problem = problem.with_initial(T=-way * 10.03).with_probe("T", "T", where=True)
    if method == "explicit":
        rows = Simulation(problem, 400.0, backend="interpreter").advance(10)
    else:
        step = 4000.0 if method == "one step" else None
        rows = ImplicitSimulation(problem, step=step).advance_to(4000.0)
    assert rows[-1, 1] == pytest.approx(way * (50 - 10.03), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_the_stefan_problem(method, tmp_path):
    result = example("stefan.toml", tmp_path, "3600.0", f'3600.0, method = "{method}"')
    root = brentq(lambda x: x * exp(x * x) * erf(x) * sqrt(pi) - 20 * 4.2e6 / 3.34e8, 0, 1)
    spread = 2 * sqrt(0.6 / 4.2e6 * 3600)
    found = result.last_row()
    assert found["melted"] == pytest.approx(root * spread / 0.05, rel=2e-3)
    assert found["water"] == pytest.approx(20 - 20 * erf(0.005 / spread) / erf(root), abs=0.1)
    total = result.summary["balance"]["heat"]["total"]
    assert total["in"] == pytest.approx(total["stored"], rel=1e-6)


@pytest.mark.parametrize(
    "values", [{"latent_heat": 1}, {"solidus": 1}, {"liquidus": 1}, {"solidus": 2, "liquidus": 1}]
)
def test_melting_needs_its_range(values):
    with pytest.raises(InputError, match="both a solidus and a liquidus"):
        ImplicitSimulation(heat(box_mesh((2, 2), (1, 1)), **values))


def warped(x, y, z):
    """The plane x = 0.5 stays."""
    bump = 0.04 * np.sin(2 * np.pi * x) * np.sin(np.pi * y + 1) * np.sin(np.pi * z + 2)
    return (
        x + bump,
        y + 0.1 * np.sin(np.pi * y) * np.cos(3 * x + z),
        z + 0.1 * np.sin(np.pi * z) * x,
    )


def joint(cells, resistance):
    problem = heat(shuffled(box_mesh(cells, (1, 1, 1), warped), 3), conductivity=2)
    problem = problem.with_material(where="x > 0.5", conductivity=5)
    problem = problem.with_interface("contact", where="x == 0.5", resistance=resistance)
    problem = problem.with_boundary("temperature", where="x < 1e-9", value=1)
    problem = problem.with_boundary("temperature", where="x > 1 - 1e-9", value=0)
    flux, x = 1 / (0.25 + resistance + 0.1), problem.mesh.centres()[:, 0]
    return problem, np.where(x < 0.5, 1 - flux * x / 2, flux * (1 - x) / 5), flux


@pytest.mark.parametrize("resistance", [0, 1e-7, 0.3, 1e5])
@pytest.mark.parametrize("coupling", [None, 0, np.inf], ids=["direct", "faces", "nodes"])
def test_a_contact_resistance_is_exact_in_the_steady_solver(resistance, coupling, monkeypatch):
    if coupling is not None:
        monkeypatch.setattr(linear, "_DIRECT", {3: 0})
        monkeypatch.setattr(linear, "_LAST_RESORT", {3: 0})
        monkeypatch.setattr("dscgen.solvers.multigrid._WEAK_COUPLING", coupling)
    problem, exact, flux = joint((8, 7, 6), resistance)
    solution = solve_steady(problem)
    within = 1e-13 if coupling is None else 1e-7
    assert solution.field("T") == pytest.approx(exact, abs=within)
    assert solution.field("q") == pytest.approx(np.outer(exact**0, [flux, 0, 0]), abs=200 * within)
    assert solution.iterations < 30


@pytest.mark.slow
def test_a_contact_resistance_is_exact_in_the_kernel():
    problem, exact, flux = joint((4, 3, 3), 0.3)
    simulation = Simulation(problem, 1e-3, threads=1)
    simulation.advance(8000)
    assert simulation.field("T") == pytest.approx(exact, abs=1e-13)
    assert simulation.field("q")[:, 0] == pytest.approx(flux, abs=1e-11)


def test_heat_released_in_a_joint_goes_half_to_each_surface():
    problem = heat(box_mesh((4, 1), (1, 1))).with_boundary("temperature", region="xmin", value=0)
    problem = problem.with_interface("contact", where="x == 0.5", resistance=3, flux=2)
    assert solve_steady(problem).field("T") == pytest.approx([0.25, 0.75, 4, 4])


def test_exchange_is_convection_radiation_and_a_flux_at_once():
    problem = heat(box_mesh((4, 1), (0.04, 0.01)), conductivity=0.04).with_initial(T=293)
    problem = problem.with_boundary("temperature", region="xmin", value=453).with_boundary(
        "exchange", region="xmax", coefficient=10, emissivity=0.6, ambient=293, flux=50
    )
    exact = brentq(lambda T: 503 - T + 10 * (293 - T) + 0.6 * SIGMA * (293**4 - T**4), 0, 1e3)
    solution = solve_steady(problem.with_probe("skin", "T", region="xmax"))
    assert solution.probes["skin"] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("start", "ambient", "emissivity", "warns"),
    [(500, 20, 1, True), (20, 800, 1, True), (300, 3, 1, False), (20, 20, 0, False)],
)
def test_radiation_warns_of_degrees_celsius(start, ambient, emissivity, warns):
    problem = heat(box_mesh((2, 1), (1, 1))).with_initial(T=start)
    problem = problem.with_boundary(
        "exchange", coefficient=1, emissivity=emissivity, ambient=ambient
    )
    with warnings.catch_warnings(record=True, action="always", category=DscgenWarning) as caught:
        solve_steady(problem)
    assert any("Celsius" in str(each.message) for each in caught) == warns


def test_the_lagged_pipe(tmp_path):
    inside = (log(30 / 25) / 45 + 2e-3 / 0.03 + log(80 / 30) / 0.08) / (2 * pi)

    def lost(T):
        return 2 * pi * 0.08 * (6 * (T - 293.15) + 0.9 * SIGMA * (T**4 - 293.15**4))

    skin = brentq(lambda T: (453.15 - T) / inside - lost(T), 293, 454)
    result = example("lagged-pipe.toml", tmp_path)
    assert result.last_row() == pytest.approx({"loss": lost(skin), "skin": skin}, rel=3e-4)
    rate = result.summary["balance"]["heat"]["rate"]
    assert (rate["in"], rate["out"]) == pytest.approx((lost(skin),) * 2, rel=3e-4)


def rings(cells):
    def bent(x, y):
        bump = 0.05 * np.sin(np.pi * x) * np.sin(2 * np.pi * y)
        return x + bump, y + 0.3 * x + bump

    return box_mesh((cells, cells), (1, 1), bent).revolved()


def test_rings_converge_at_second_order_up_to_the_axis():
    errors = []
    for cells in (10, 20, 40):
        problem = heat(rings(cells), power="-(4 + x^2) * exp(y)")
        problem = problem.with_boundary("temperature", where="x > 1e-9", value="x^2 * exp(y)")
        x, y = problem.mesh.centres().T
        errors.append(abs(solve_steady(problem).field("T") - x**2 * np.exp(y)).max())
    assert errors[0] / errors[1] > 3.3
    assert errors[1] / errors[2] > 3.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heat", "reaction_diffusion"])
def test_a_cylinder_cools_as_bessel_says_in_any_scalar_scheme(name):
    from scipy.special import j0

    root, mesh = 2.404825557695773, box_mesh((20, 2), (1, 1)).revolved()
    start = j0(root * mesh.centres()[:, 0])
    if name == "heat":
        field, problem = "T", heat(mesh).with_boundary("temperature", region="xmax", value=0)
    else:
        field, problem = "u", Problem(name, mesh).with_material(diffusivity=1, rate=0)
        problem = problem.with_boundary("fixed", region="xmax", value=0)
    simulation = Simulation(problem.with_initial(**{field: start}), 2e-4, threads=1)
    simulation.advance(500)
    assert simulation.field(field) == pytest.approx(start * exp(-0.1 * root**2), abs=1e-3)


def test_rings_are_refused_for_vectors():
    problem = Problem("acoustics", rings(3)).with_material(density=1, sound_speed=1)
    with pytest.raises(InputError, match="scalar fields"):
        solve_steady(problem)


@pytest.mark.slow
def test_the_heat_sink(tmp_path):
    result = example("heat-sink.toml", tmp_path)
    found = result.last_row()
    assert (found["junction"], found["tip"]) == pytest.approx((79.59, 69.29), abs=0.3)
    assert result.summary["method"] == "implicit"
    total = result.summary["balance"]["heat"]["total"]
    assert total["source"] == pytest.approx(1500)
    assert abs(total["imbalance"]) < 0.5


@pytest.mark.slow
def test_the_steady_heat_sink(tmp_path):
    found = example("heat-sink.toml", tmp_path, "end = 300.0", "steady = true").last_row()
    assert (found["junction"], found["tip"]) == pytest.approx((81.98, 71.69), abs=0.3)
    assert found["lost"] == pytest.approx(-5, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time", "corner", "within"), [("end = 15.0", 69.35, 0.4), ("steady = true", 95.96, 0.1)]
)
def test_the_bracket_of_tetrahedra(time, corner, within, tmp_path):
    result = example("bracket.toml", tmp_path, "end = 15.0", time)
    assert result.last_row()["corner"] == pytest.approx(corner, abs=within)
    assert max(result.summary["steps"], result.summary.get("iterations", 0)) < 60
