import numpy as np
import pytest
from stability import user_schemes
from stability.meshes import cubes, jittered

from dscgen.problem import Problem
from dscgen.spec import Eq, new, old, scheme
from dscgen.stability.certificates.gain import StateSpace, activity
from dscgen.stability.choice import choose_step
from dscgen.stability.process import Process, find_counterexample
from dscgen.stability.verdict import check_stability

SQUARES = cubes(5, dimension=2)
LADDER = {"coil": 0.7, "plates": 1.3, "R": 0.1, "load": 2}


def split(matrix, states):
    x, u = slice(0, states), slice(states, None)
    return StateSpace(matrix[x, x], matrix[x, u], matrix[u, x], matrix[u, u])


@pytest.mark.parametrize("seed", range(8))
def test_a_unitary_system_is_passive_in_any_units_and_no_gain_can_be_added(seed):
    random = np.random.default_rng(seed)
    size = (9, 9)
    unitary = np.linalg.qr(random.normal(size=size) + (seed % 2) * 1j * random.normal(size=size))[0]
    units = np.append(10.0 ** random.uniform(-9, 9, 6), [1, 1, 1])
    system = split(unitary * units / units[:, None], 6)
    assert activity(system) is None
    louder = system._replace(C=system.C * (1 + 1e-7), D=system.D * (1 + 1e-7))
    assert activity(louder).gain == pytest.approx(1 + 1e-7, abs=2e-8)


def test_a_narrow_band_of_gain_between_poles_is_found():
    """1 - z^-40 peaks at 2, and nowhere near its poles at zero."""
    delay = StateSpace(np.eye(40, k=-1), np.eye(40, 1), -np.eye(1, 40, 39), np.eye(1))
    for peak, is_active in ((1 - 1e-8, False), (1 + 1e-8, True)):
        found = activity(delay._replace(C=delay.C * peak / 2, D=delay.D * peak / 2))
        assert (found is not None) == is_active
    assert np.cos(40 * found.angle) == pytest.approx(-1)


def test_a_hidden_mode_may_rest_but_not_grow():
    def hiding(factor):
        return split(np.array([[0, 0, 1], [0, factor, 0], [1, 0, 0.0]]), 2)

    assert activity(hiding(1)) is None
    assert activity(hiding(-1)) is None
    assert activity(hiding(1 + 1e-8)).gain == np.inf


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ({}, "proven"),
        ({"R": 0, "load": 0}, "proven"),
        ({"plates": "1 + x", "load": "y"}, "proven"),
        ({"R": -0.5}, "unstable"),
        ({"load": -0.01, "R": 0}, "unstable"),
    ],
)
def test_memory_of_third_order_is_decided(values, verdict):
    problem = Problem(user_schemes.laddered, SQUARES).with_material(speed=1, **LADDER | values)
    assert check_stability(problem).verdict == verdict


@scheme(extends="tlm_shunt")
def relaxing(s):
    """The admittance 1 / (1 + 2 s) + second / (1 + s), in units of the step."""
    U = user_schemes.mean(s["U"].n)
    for name, time, strength in (("slow", 2, 1), ("quick", 1, s.parameter("second"))):
        x = s.variable(name)
        s.node(Eq(time * (x[new] - x[old]) + user_schemes.mean(x), U))
        s.deflect("charge", strength * user_schemes.mean(x))


@pytest.mark.parametrize(("second", "is_proven"), [(-0.2499, True), (-0.2501, False)])
def test_an_active_part_may_be_outweighed_at_every_frequency(second, is_proven):
    result = check_stability(Problem(relaxing, SQUARES).with_material(second=second))
    assert (result.verdict == "proven") == is_proven
    assert is_proven or "it amplifies by" in result.reason


@pytest.mark.parametrize(("third", "is_proven"), [(0.4, True), (-0.4, True), (0.4001, False)])
def test_a_wall_that_echoes_is_passive_while_its_echoes_add_up_to_one(third, is_proven):
    problem = Problem(user_schemes.laddered, SQUARES).with_material(speed=1, **LADDER)
    result = check_stability(problem.with_boundary("echoing", first=-0.6, third=third))
    assert (result.verdict == "proven") == is_proven
    assert is_proven or "echoing wall" in result.reason


@scheme(extends="acoustics")
def porous(s):
    s.deflect("mass", s.cell.volume * user_schemes.ladder(s, user_schemes.mean(s["p"])))


@pytest.mark.slow
def test_the_bound_of_a_scheme_with_such_memory_is_found_numerically():
    """The ladder begins with an inductance and adds no storage, so the fluid sets the bound."""
    mesh, fluid = jittered(4, 0.2, 0, dimension=2), {"density": 2, "sound_speed": "3 + x"}
    plain = check_stability(Problem("acoustics", mesh).with_material(**fluid))
    problem = Problem(porous, mesh).with_material(**fluid, **LADDER)
    result = check_stability(problem)
    assert (result.verdict, result.limiting_cell) == ("proven", plain.limiting_cell)
    assert result.step_bound == pytest.approx(plain.step_bound, rel=1e-6)
    assert 0.9 * plain.step_bound < choose_step(problem).time_step < plain.step_bound
    assert find_counterexample(Process(problem, result.time_step)) is None
    assert find_counterexample(Process(problem, 1.1 * plain.step_bound)).map == "R"
