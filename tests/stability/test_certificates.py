import numpy as np
import pytest
import sympy
from stability import user_schemes
from stability.meshes import conducting, cubes, jittered, sheared

from dscgen.ir.evaluate import evaluate
from dscgen.ir.terms import leaf
from dscgen.ir.variables import Role, Var
from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.spec import load_scheme
from dscgen.stability.certificates.certificate import TOLERANCE, conditions, holds
from dscgen.stability.closed_form import step_formula
from dscgen.stability.verdict import check_stability

LIGHT = 299792458
SQUARES = cubes(8, dimension=2)


@pytest.mark.parametrize(
    ("scheme", "dimension", "expected"),
    [
        ("heat_hein", 3, "heat_capacity * h**2 / (6 * conductivity)"),
        ("heat_hein", 2, "heat_capacity * h**2 / (4 * conductivity)"),
        ("heat", 3, "heat_capacity * h**2 / (6 * conductivity)"),
        ("maxwell", 3, f"h * Min(eps_r, mu_r) / (2 * {LIGHT})"),
        ("acoustics", 3, "h / (sqrt(3) * sound_speed)"),
        ("tlm_shunt", 2, "h / (sqrt(2) * speed)"),
        (user_schemes.decay, 2, "2 / (loss + 8 * D / h**2)"),
    ],
)
def test_closed_forms(scheme, dimension, expected):
    formula = step_formula(load_scheme(scheme) if isinstance(scheme, str) else scheme, dimension)
    symbols = {symbol.name: symbol for symbol in formula.free_symbols}
    assert sympy.simplify(formula - sympy.sympify(expected, symbols)) == 0


def test_a_condition_holds_exactly_for_semi_definite_matrices():
    names = [[Var(Role.PARAMETER, at=(i, j)) for j in range(4)] for i in range(4)]
    test = holds(conditions("", [[leaf(name) for name in row] for row in names]))
    random = np.random.default_rng(0)
    factors = random.normal(size=(300, 4, 3))
    singular = factors @ factors.transpose(0, 2, 1)
    for shift, expected in ((0, 1), (-1e-6, 0), (np.nan, 0)):
        matrices = singular + shift * np.eye(4)
        values = {name: matrices[(slice(None), *name.at)] for row in names for name in row}
        assert np.all(evaluate([test], values | {TOLERANCE: 1e-10})[0] == expected)


@pytest.mark.parametrize("dimension", [2, 3])
def test_heat_is_proven_up_to_the_bound_and_no_further(dimension):
    problem = conducting(cubes(3, 0.1, dimension), conductivity=2, heat_capacity=5)
    problem = problem.with_boundary("temperature", region="xmin", value="sin(t)")
    problem = problem.with_boundary("convection", region="xmax", coefficient=1e6, ambient=1)
    bound = 5 * 0.1**2 / (2 * dimension * 2)
    result = check_stability(problem, step=bound)
    assert (result.verdict, result.step_bound) == ("proven", pytest.approx(bound, rel=1e-12))
    assert check_stability(problem, step=bound * (1 + 1e-6)).verdict != "proven"


def test_heat_is_proven_on_parallelepipeds_with_tensors():
    tensor = [[3, 1, 0], [1, 2, 0.5], [0, 0.5, 1]]
    assert check_stability(conducting(sheared(114, 3), conductivity=tensor)).verdict == "proven"


def test_warped_cells_and_laws_are_never_proven():
    for problem, cause in [
        (conducting(jittered(3, 0.01, 0, dimension=2)), "not symmetric"),
        (conducting(SQUARES, conductivity="1 + T"), "nonlinear"),
        (conducting(SQUARES, conductivity="1 + t"), "vary in time"),
        (conducting(SQUARES).with_boundary("radiation", emissivity=1, ambient=0), "nonlinear"),
    ]:
        result = check_stability(problem)
        assert result.verdict == "estimated"
        assert cause in result.reason


def test_one_active_cell_in_many_spoils_the_proof():
    loss = np.ones(40_000)
    loss[33_333] = -1e-3
    problem = Problem(user_schemes.decay, cubes(200, dimension=2)).with_material(D=1, loss=loss)
    result = check_stability(problem)
    assert result.verdict == "estimated"
    assert "cell 33333" in result.reason


def test_maxwell_is_proven_on_warped_cells_with_tensors_and_losses():
    mesh = jittered(3, 0.3, 1)
    eps_r = np.array([[3, 1, 0], [1, 2, 0.5], [0, 0.5, 1]])
    problem = Problem("maxwell", mesh).with_material(
        eps_r=eps_r.tolist(), mu_r=9, sigma=["x + 1", 0, 2], sigma_m=100
    )
    result = check_stability(problem.with_boundary("matched", where="x < 0.5"))
    B = mesh.frames()[3:12].T.reshape(-1, 3, 3)
    G = np.linalg.det(B)[:, None, None] * np.linalg.inv(B).mT @ eps_r @ np.linalg.inv(B)
    bounds = np.linalg.eigvalsh(G)[:, 0] / (2 * LIGHT)
    assert result.verdict == "proven"
    assert result.limiting_cell == bounds.argmin()
    assert result.step_bound == pytest.approx(bounds.min(), rel=1e-12)
    assert result.typical_bound == pytest.approx(np.median(bounds), rel=1e-12)


@pytest.mark.parametrize(
    ("scheme", "mesh", "values"),
    [
        ("acoustics", jittered(3, 0.3, 2), {"density": "2 + x", "sound_speed": "2 + y"}),
        ("debye", jittered(3, 0.3, 3), {"delta_eps": "9 * (x > 0.5)", "relaxation_time": 1e-9}),
        ("tlm_stub", SQUARES, {"eps_r": "1 + x", "damping": 1e7}),
        ("tlm_scn", cubes(2), {}),
        (user_schemes.exchange, SQUARES, {"Du": 1, "Dv": "1 + x", "rate": 3}),
        (user_schemes.plasma, SQUARES, {"strength": 2}),
        (user_schemes.lorentz, SQUARES, {"strength": 1, "friction": 0.1}),
    ],
)
def test_passive_media_are_proven(scheme, mesh, values):
    problem = Problem(scheme, mesh)
    problem = problem.with_material(**values) if values else problem
    assert check_stability(problem).verdict == "proven"


@pytest.mark.parametrize(
    ("scheme", "values"),
    [
        (user_schemes.decay, {"D": 1, "loss": -0.01}),
        (user_schemes.plasma, {"strength": -1}),
        (user_schemes.lorentz, {"strength": 1, "friction": -0.1}),
        (user_schemes.lorentz, {"strength": -1, "friction": 0.1}),
    ],
)
def test_active_media_are_unstable_at_any_step(scheme, values):
    result = check_stability(Problem(scheme, SQUARES).with_material(**values))
    assert (result.verdict, result.smaller_step_helps) == ("unstable", False)


def test_walls_count():
    medium = Problem(user_schemes.lorentz, SQUARES).with_material(strength=0, friction=0)
    assert check_stability(medium.with_boundary("capacitive", C=3)).verdict == "proven"
    assert check_stability(medium.with_boundary("capacitive", C=-3)).verdict == "unstable"
    diffusing = Problem(user_schemes.decay, SQUARES).with_material(D=1, loss=0)
    lagging = check_stability(diffusing.with_boundary("lagging", region="xmax", h=5))
    assert lagging.verdict == "unstable"
    assert lagging.growing_cell % 8 == 7
    assert "lagging wall" in lagging.reason


def test_the_one_limiting_cell_is_found_among_many():
    capacity = np.ones(300 * 300)
    capacity[77_777] = 0.25
    result = check_stability(conducting(box_mesh([300, 300], [300, 300]), heat_capacity=capacity))
    assert (result.verdict, result.limiting_cell) == ("proven", 77_777)
    assert (result.step_bound, result.typical_bound) == pytest.approx((1 / 16, 1 / 4))
    assert "4 times as long" in str(result)
