import numpy as np
import pytest
from stability import user_schemes
from stability.meshes import conducting, cubes, jittered, kershaw, sheared

from dscgen.derivation.maps.derive import cycle_of
from dscgen.mesh import shuffled
from dscgen.pipeline import model_of
from dscgen.problem import Problem
from dscgen.problem.lookups import START
from dscgen.runtime.interpreter import Interpreter
from dscgen.stability.analysis import Analysis
from dscgen.stability.choice import choose_step
from dscgen.stability.spectral.spectrum import growing_mode
from dscgen.stability.spectral.stepping import Step, linear_cycle
from dscgen.stability.verdict import check_stability
from dscgen.support.errors import RunError


def operator(problem, time_step):
    cycle = linear_cycle(Analysis(model_of(problem)).linear.model)
    return Step(cycle, problem, np.arange(problem.mesh.n_cells), time_step, START)


def test_the_operator_has_the_spectrum_of_the_interpreter():
    mesh = shuffled(jittered(2, 0.3, 0), 1)
    problem = Problem("maxwell", mesh).with_material(sigma="0.01 * (1 + x)")
    problem = problem.with_boundary("matched", where="x < 0.4")
    assert_spectrum_is_the_interpreters(problem, 3e-10)


def assert_spectrum_is_the_interpreters(problem, time_step):
    cycle = cycle_of(model_of(problem))
    interpreter = Interpreter(cycle, problem, time_step, False)

    def interpreted(vector):
        for var, values in zip(cycle.reflection, vector.reshape(-1, 8), strict=True):
            interpreter.set(var, values)
        interpreter.connect()
        interpreter.reflect()
        return np.concatenate([interpreter.get(var) for var in cycle.reflection])

    step = operator(problem, time_step)
    ours, theirs = (np.array(list(map(f, np.eye(step.size)))) for f in (step, interpreted))
    for power in range(1, 9):
        traces = [np.linalg.matrix_power(matrix, power).trace() for matrix in (ours, theirs)]
        assert traces[0] == pytest.approx(traces[1], abs=1e-9)


@pytest.mark.parametrize(
    ("cosine", "share", "growth"),
    [(-0.3, 1, None), (-0.35, 1, 1.06), (-0.35, 0.01, 1.07), (-0.4, 1, 1.32), (-0.4, 0.01, 1.32)],
)
def test_the_papers_scheme_on_cells_sheared_by_107_110_and_114_degrees(cosine, share, growth):
    problem = conducting(sheared(np.degrees(np.arccos(cosine))), "heat_hein")
    problem = problem.with_boundary("temperature", where="z < 1e-9", value=0)
    bound = 0.2**2 / 6 * (1 - cosine) * (1 + 2 * cosine) / (1 + cosine)
    result = check_stability(problem, step=share * bound)
    if growth is None:
        assert result.verdict == "proven"
    else:
        assert (result.verdict, result.smaller_step_helps) == ("unstable", False)
        assert result.growth == pytest.approx(growth, abs=0.005)


@pytest.mark.slow
def test_slow_growth_is_refused_too():
    with pytest.raises(RunError, match=r"factor of 1\.0[01]"):
        choose_step(conducting(sheared(109.7, 12), "heat_hein"))


@pytest.mark.parametrize("count", [6, 30])
def test_kershaw_meshes_of_any_size_are_refused(count):
    with pytest.raises(RunError, match=r"grows by a factor.*no time step is stable"):
        choose_step(conducting(kershaw(count), "heat_hein"))


def test_a_step_past_the_bound_grows_at_the_checkerboards_rate():
    mesh = cubes(8, dimension=2).with_periodic("xmin", "xmax").with_periodic("ymin", "ymax")
    result = check_stability(conducting(mesh), step=0.25 * 1.001)
    assert (result.verdict, result.smaller_step_helps) == ("unstable", True)
    assert result.growth == pytest.approx(1.002, abs=1e-5)


@pytest.mark.slow
def test_marginal_modes_are_not_growth():
    lossless = Problem("maxwell", jittered(3, 0.2, 0))
    drifting = Problem(user_schemes.leapfrog, cubes(6, dimension=2)).with_material(speed=1)
    for problem in (lossless, drifting, conducting(jittered(3, 0.2, 0))):
        step = operator(problem, choose_step(problem).time_step)
        assert growing_mode(step, 900, thorough=True) is None


def test_growth_of_a_reaction_is_not_instability():
    problem = Problem("reaction_diffusion", cubes(6, dimension=2))
    problem = problem.with_material(diffusivity=1, rate=0.5)
    result = check_stability(problem, step=0.01)
    assert result.verdict == "estimated"
    assert result.growth == pytest.approx(1.005, abs=1e-5)
    assert check_stability(problem, step=0.5).verdict == "unstable"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "values"),
    [
        (user_schemes.dispersive, {"D": 0}),
        (user_schemes.lagging_wave, {"conductivity": 1, "heat_capacity": 1}),
    ],
)
def test_growth_that_only_fades_with_the_step_is_instability(scheme, values):
    problem = Problem(scheme, jittered(6, 0.25, 0, dimension=2)).with_material(**values)
    result = check_stability(problem)
    assert (result.verdict, result.smaller_step_helps) == ("unstable", False)
    with pytest.raises(RunError, match="none was found to end it"):
        choose_step(problem)
