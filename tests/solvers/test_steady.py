from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.meshes import shuffled_box
from dscgen.mesh import box_mesh, mesh_from_arrays, read_mesh
from dscgen.problem import Problem
from dscgen.run.driver import run_case
from dscgen.solvers import linear
from dscgen.solvers.steady import solve_steady
from dscgen.support.errors import InputError, RunError
from dscgen.support.resources import shipped

STEFAN_BOLTZMANN = 5.670374419e-8


def warped(*point):
    bump = 0.06 * np.prod([np.sin(2 * np.pi * x) for x in point], axis=0)
    return [x + bump for x in point]


def square(n=10):
    return box_mesh((n, n), (1, 1), warped)


def heat(mesh, **values):
    return Problem("heat", mesh).with_material(**{"conductivity": 1, "heat_capacity": 1} | values)


def spec(tmp_path, body):
    """A scheme with a field u, its inflow J(u, face), and closed and fixed walls."""
    path = tmp_path / "own.py"
    path.write_text(f"""
from dscgen.spec import Eq, new, old, scheme

@scheme
def own(s):
    cell, fields = s.cell, []
    def field(name):
        u = s.field(name)
        J = s.per_face(lambda f: 2 * cell.volume / cell.B[f.axis, :].norm() ** 2
                                 * (u.p(f)[new] - u.n[old]))
        s.port(lambda a, b: [Eq(u.p(a)[new], u.p(b)[new]), Eq(J(a) + J(b), 0)])
        fields.append((u, J))
        return u.n, sum(map(J, cell.faces)) / cell.volume
    {body}

    @s.boundary
    def closed(f):
        return [Eq(J(f), 0) for _, J in fields]

    @s.boundary
    def fixed(f, value):
        return [Eq(u.p(f)[new], value) for u, _ in fields]
""")
    return path


@pytest.fixture(params=["direct", "multigrid"])
def either_solver(request, monkeypatch):
    if request.param == "multigrid":
        monkeypatch.setattr(linear, "_DIRECT", {2: 0, 3: 0})
        monkeypatch.setattr(linear, "_LAST_RESORT", {2: 0, 3: 0})
        monkeypatch.setattr("dscgen.solvers.coarsening._COARSEST", 10)


@pytest.mark.parametrize(
    ("name", "probe", "expected", "within"),
    [("t2", "tip", 927.0, 0.1), ("t4", "edge", 18.254, 0.05)],
)
def test_nafems(tmp_path, name, probe, expected, within):
    result = run_case(shipped("examples") / f"nafems-{name}.toml", tmp_path)
    assert result.probes[probe] == pytest.approx([expected], abs=within)
    assert result.summary["residual"] < 1e-8


@pytest.mark.parametrize("mesh", [box_mesh((7, 6, 5), (1, 1, 1), warped), shuffled_box(200)])
def test_a_linear_field_is_exact(mesh, either_solver):
    tensor = [[2, 0.3, 0], [0.3, 1, 0.2], [0, 0.2, 3]]
    problem = heat(mesh, conductivity=tensor).with_boundary(
        "temperature", value="1 + x - 2*y + 3*z"
    )
    exact = 1 + mesh.centres() @ [1, -2, 3]
    assert solve_steady(problem).field("T") == pytest.approx(exact, abs=1e-8)


def test_a_source_converges_at_second_order():
    def error(n):
        problem = heat(square(n), power="2*pi^2*sin(pi*x)*sin(pi*y)")
        T = solve_steady(problem.with_boundary("temperature", value=0)).field("T")
        return abs(T - np.sin(np.pi * problem.mesh.centres()).prod(axis=1)).max()

    assert 3.5 < error(20) / error(40) < 4.5


def test_a_periodic_pair_wraps_round():
    mesh = box_mesh((12, 1), (1, 1)).with_periodic("xmin", "xmax")
    problem = heat(mesh, power="sin(2*pi*x)").with_initial(T=2)
    wave = np.sin(2 * np.pi * mesh.centres()[:, 0]) / (24 * np.sin(np.pi / 12)) ** 2
    assert solve_steady(problem).field("T") == pytest.approx(2 + wave, abs=1e-9)


def test_a_weak_outlet_is_not_taken_for_none(either_solver):
    problem = heat(square(), power=1).with_boundary("convection", coefficient=1e-7, ambient=0)
    assert solve_steady(problem).field("T") == pytest.approx(1 / 4e-7, rel=1e-5)


def test_a_part_behind_a_strong_insulator_is_found(either_solver):
    layers = "where(abs(x - 0.5) < 0.25, 1e-6, 1e2)"
    problem = heat(box_mesh((12, 12, 12), (1, 1, 1)), conductivity=layers)
    problem = problem.with_boundary("temperature", region="xmin", value=300)
    T = solve_steady(problem.with_boundary("flux", region="xmax", value=1e-4)).field("T")
    assert T.max() == pytest.approx(350, abs=0.01)


@pytest.mark.parametrize("start", [0, 300, 5000])
def test_radiation_alone_from_any_start(start):
    problem = (
        heat(box_mesh((10, 1), (0.1, 0.01)), conductivity=0.5, heat_capacity=3e6)
        .with_initial(T=start)
        .with_boundary("flux", region="xmin", value=1e4)
        .with_boundary("radiation", region="xmax", emissivity=0.8, ambient=300)
        .with_probe("tip", "T", region="xmax")
    )
    exact = (1e4 / (0.8 * STEFAN_BOLTZMANN) + 300**4) ** 0.25
    assert solve_steady(problem).probes["tip"] == pytest.approx(exact, rel=1e-9)


def test_conductivity_against_temperature(either_solver):
    problem = (
        heat(square(16), conductivity="exp(T/50)")
        .with_boundary("temperature", region="xmin", value=0)
        .with_boundary("temperature", region="xmax", value=100)
        .with_probe("flux", "heat_flux", region="xmax")
    )
    assert solve_steady(problem).probes["flux"] == pytest.approx(50 * (np.e**2 - 1), rel=0.01)


@pytest.mark.parametrize("start", ["0.1", "1e-6 * (1 + x)", "3"])
def test_a_reaction_reaches_its_stable_state(start):
    problem = Problem("reaction_diffusion", square(6)).with_material(diffusivity=1, rate=2)
    assert solve_steady(problem.with_initial(u=start)).field("u") == pytest.approx(1, abs=1e-8)


@pytest.mark.slow
def test_self_heating_settles_on_the_cool_branch_or_runs_away():
    """Bratu's problem has no solution above 3.5138."""
    bar = heat(box_mesh((100, 1), (1, 1))).with_probe("peak", "T", at=(0.5, 0.5))
    bar = bar.with_boundary("temperature", region=["xmin", "xmax"], value=0)
    theta = brentq(lambda theta: theta - np.sqrt(6) * np.cosh(theta / 4), 0, 4)
    peak = solve_steady(bar.with_material(power="3*exp(T)")).probes["peak"]
    assert peak == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=1e-3)
    with pytest.raises(RunError, match=r"no (stable )?steady state"):
        solve_steady(bar.with_material(power="4*exp(T)"))


@pytest.mark.parametrize("conductivity", ["1", "1 + T/10"])
def test_an_insulated_body_keeps_its_heat(conductivity, either_solver):
    mesh = square()
    problem = heat(mesh, heat_capacity="1 + 3*x", conductivity=conductivity).with_initial(T="10*x")
    x = mesh.centres()[:, 0]
    mean = np.average(10 * x, weights=(1 + 3 * x) * mesh.volumes())
    assert solve_steady(problem).field("T") == pytest.approx(mean, rel=1e-7)


def test_a_state_that_depends_on_the_way_is_refused():
    with pytest.raises(RunError, match="not unique"):
        solve_steady(heat(square(), heat_capacity="1 + T^2").with_initial(T="10*x"))


@pytest.mark.parametrize("conductivity", ["1", "2 + tanh(T)"])
def test_net_heat_into_an_insulated_body(conductivity, either_solver):
    problem = heat(square(), conductivity=conductivity, power="x - 0.499").with_initial(T=300)
    with pytest.raises(RunError, match="no steady state: T rises"):
        solve_steady(problem)


def test_two_species_keep_their_sum(tmp_path, either_solver):
    body = """(a, into_a), (b, into_b) = field("a"), field("b")
    s.node(Eq((a[new] - a[old]) / s.tau, into_a - 3 * a[old] + b[old]))
    s.node(Eq((b[new] - b[old]) / s.tau, into_b + 3 * a[old] - b[old]))"""
    problem = Problem(spec(tmp_path, body), box_mesh((8, 8), (1, 1))).with_initial(a="8*x")
    solution = solve_steady(problem, step=1e-3)
    assert solution.field("a") == pytest.approx(1, rel=1e-7)
    assert solution.field("b") == pytest.approx(3, rel=1e-7)


def test_a_wave_with_deep_history_settles_only_if_damped(tmp_path):
    body = """u, into_u = field("u")
    damping = s.parameter("damping") * (u[new] - u[old]) / s.tau
    s.node(Eq((u[new] - 2 * u[old] + u[old - 1]) / s.tau**2 + damping, into_u))"""
    string = Problem(spec(tmp_path, body), box_mesh((10, 1), (1, 1)))
    string = string.with_boundary("fixed", region=["xmin", "xmax"], value="x")
    u = solve_steady(string.with_material(damping=0.1), step=0.02).field("u")
    assert u == pytest.approx(string.mesh.centres()[:, 0], abs=1e-8)
    with pytest.raises(RunError, match=r"oscillation at 0\.498 Hz"):
        solve_steady(string.with_material(damping=0), step=0.02)


def test_an_unstable_balance_is_refused():
    problem = heat(square(), power="1 + 30*T").with_boundary("temperature", value=0)
    with pytest.raises(RunError, match="no stable steady state"):
        solve_steady(problem)


@pytest.mark.slow
def test_link_lines_settle_only_if_damped():
    duct = Problem("acoustics", box_mesh((12, 1), (1, 0.1))).with_material(density=1, sound_speed=2)
    duct = duct.with_boundary("soft", region="xmin", pressure=6)
    solution = solve_steady(duct.with_boundary("surface_impedance", region="xmax", impedance=3))
    assert solution.field("p") == pytest.approx(6, rel=1e-7)
    assert solution.field("v")[:, 0] == pytest.approx(2, rel=1e-7)
    with pytest.raises(RunError, match="still oscillates"):
        solve_steady(duct)
    with pytest.raises(RunError, match="no steady state"):
        solve_steady(duct.with_boundary("soft", region="xmax"))


def test_values_that_vary_in_time_are_refused():
    with pytest.raises(InputError, match="power depends on t"):
        solve_steady(heat(square(), power="t"))


def test_natural_convection_from_the_ambient_temperature(either_solver):
    problem = heat(box_mesh((10, 1), (1, 1)), conductivity=2, power=100).with_initial(T=20)
    problem = problem.with_boundary(
        "convection", region="xmax", ambient=20, coefficient="1.5*abs(T - 20)^0.25"
    )
    skin = solve_steady(problem.with_probe("skin", "T", region="xmax")).probes["skin"]
    assert skin == pytest.approx(20 + (100 / 1.5) ** 0.8, rel=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*tetrahedra were split")
@pytest.mark.parametrize("contrast", [1, 1e6])
def test_multigrid_needs_few_iterations_on_split_tetrahedra(contrast):
    mesh = read_mesh(shipped("examples") / "bracket.msh")
    problem = heat(mesh, conductivity=1).with_boundary("temperature", region="hole", value=1)
    problem = problem.with_material(
        where="sin(x/2) * sin(y/2) * sin(z/2) > 0", conductivity=contrast
    )
    solution = solve_steady(problem.with_boundary("temperature", region="wall", value=0))
    flows = solution.wall_field("heat_flux") * np.linalg.norm(
        mesh.face_vectors(mesh.boundary_faces), axis=1
    )
    assert abs(flows.sum()) < 1e-5 * abs(flows).sum()
    assert solution.iterations < 30


@pytest.mark.parametrize("thickness", [1e-2, 2e-4])
def test_a_sheet_of_flat_tetrahedra_is_a_fin(thickness, monkeypatch):
    monkeypatch.setattr(linear, "_DIRECT", {2: 0, 3: 0})
    points, bricks = box_mesh((10, 5, 1), (1, 0.5, 1)).points_and_cells()
    is_inner = (abs(points[:, :2] - [0.5, 0.25]) < [0.49, 0.24]).all(axis=1)
    points[is_inner, :2] += np.random.default_rng(1).uniform(-0.01, 0.01, (is_inner.sum(), 2))
    around = [1, 2, 3, 7, 4, 5, 1]
    corners = bricks[:, [[0, a, b, 6] for a, b in pairwise(around)]].reshape(-1, 4)
    mesh = mesh_from_arrays(points * [1, 1, thickness], corners)
    problem = heat(mesh, power="-4 * T").with_boundary("temperature", where="x < 1e-9", value=1)
    solution = solve_steady(problem)
    exact = np.cosh(2 * (1 - mesh.centres()[:, 0])) / np.cosh(2)
    assert solution.field("T") == pytest.approx(exact, abs=5e-3)
    assert solution.iterations < 10
