from pathlib import Path

import numpy as np
import pytest
from stability import user_schemes
from stability.meshes import conducting, cubes, jittered

from dscgen.problem import Problem
from dscgen.stability.process import Alpha, Process, find_counterexample
from dscgen.stability.verdict import check_stability
from dscgen.support.errors import InputError

SQUARES = cubes(4, dimension=2)


def passive_problem(name, seed):
    values = np.random.default_rng(seed).uniform(1, 3, (2, 27))
    if name == "heat_hein":
        problem = conducting(cubes(3), name, conductivity=values[0], heat_capacity=values[1])
        return problem.with_boundary("temperature", region="xmin", value=0)
    names = {"maxwell": ("eps_r", "mu_r"), "acoustics": ("density", "sound_speed")}[name]
    problem = Problem(name, jittered(3, 0.25, seed))
    return problem.with_material(**dict(zip(names, values, strict=True)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["heat_hein", "maxwell", "acoustics"])
def test_the_bound_holds_at_a_passive_step_and_fails_past_it(name, seed):
    problem = passive_problem(name, seed)
    bound = check_stability(problem).step_bound
    process = Process(problem, bound)
    excitation = np.random.default_rng(seed).normal(size=(1 + 4 * seed, *process.shape))
    response = process.excite(excitation, 80)
    assert response.is_within_bound
    assert 0 < response.alpha[len(excitation) :].max() <= response.supplied * (1 + 1e-12)
    assert not Process(problem, 4 * bound).excite(excitation, 80).is_within_bound


@pytest.mark.slow
@pytest.mark.parametrize("name", ["acoustics", "maxwell_mimetic"])
def test_a_node_that_inverts_its_stubs_is_proven_at_the_bound_itself(name):
    problem = Problem(name, jittered(3, 0.25, 0))
    if name == "acoustics":
        problem = problem.with_material(density=1, sound_speed=1)
    assert check_stability(problem, step=check_stability(problem).step_bound).verdict == "proven"


def test_a_lossless_mesh_without_memory_attains_the_bound():
    problem = Problem("tlm_shunt", SQUARES).with_material(speed=1)
    process = Process(problem, 0.5**0.5, Alpha(lambda z: z**2 / 9, b=3, c=0.5))
    response = process.excite(np.random.default_rng(0).normal(size=(3, *process.shape)), 50)
    assert response.norm[3:] == pytest.approx(response.bound, rel=1e-12)
    assert response.alpha[0] == 0


def test_the_search_refutes_only_past_the_bound():
    problem = conducting(SQUARES, "heat_hein", heat_capacity=1 + (np.arange(16) != 9))
    assert find_counterexample(Process(problem, 0.25), trials=12) is None
    found = find_counterexample(Process(problem, 0.251))
    assert (found.map, found.cell) == ("R", 9)
    a = found.incident[:, :, 0, 9]
    b = 0.251 * 2 * a.sum(axis=1, keepdims=True) - a
    assert found.gain == pytest.approx((b**2).sum() / (a**2).sum())


def test_the_search_finds_a_nonlinear_gain_at_large_amplitudes_only():
    process = Process(Problem(user_schemes.saturating, SQUARES).with_material(onset=1), 1.0)
    assert find_counterexample(process, amplitude=0.01, trials=12) is None
    first, again = (find_counterexample(process, amplitude=10, seed=5) for _ in range(2))
    assert first.gain == again.gain > 1


def test_the_search_takes_another_alpha_and_finds_an_active_wall():
    medium = Problem(user_schemes.lorentz, SQUARES).with_material(strength=0, friction=0)
    assert find_counterexample(Process(medium, 1.0), trials=12) is None
    assert find_counterexample(Process(medium, 1.0, Alpha(abs, c=1))).map == "R"
    found = find_counterexample(Process(medium.with_boundary("capacitive", region="ymax", C=-3), 1))
    assert (found.map, found.face, found.cell // 4) == ("C", 3, 3)


def test_a_process_needs_rest_and_a_fitting_excitation():
    with pytest.raises(InputError, match="sources and boundary values"):
        Process(conducting(SQUARES, "heat_hein", power=1), 0.1)
    with pytest.raises(InputError, match=r"shape \(N, 4, 1, 16\)"):
        Process(conducting(SQUARES, "heat_hein"), 0.1).excite(np.ones((2, 16)), 9)


def test_the_example_in_the_manual_runs():
    page = (Path(__file__).parents[2] / "docs/stability.md").read_text()
    names = {}
    exec(page.partition("```python")[2].partition("```")[0], names)
    assert names["response"].norm.max() > 0
