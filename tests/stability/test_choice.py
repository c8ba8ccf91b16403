import numpy as np
import pytest
from stability import user_schemes
from stability.meshes import conducting, cubes, jittered, sheared

from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.runtime.simulation import Simulation
from dscgen.stability.choice import choose_step
from dscgen.stability.step import limits
from dscgen.support.errors import DscgenWarning, InputError, RunError

pytestmark = pytest.mark.filterwarnings("error::dscgen.DscgenWarning")

LIGHT = 299792458
SQUARES = cubes(8, dimension=2)


@pytest.mark.parametrize("end", [None, 2.45, 3.0, 1000.1])
def test_the_default_step_is_near_the_bound_and_lands_on_the_end(end):
    step = choose_step(conducting(SQUARES), end=end).time_step
    assert 0.9 * 0.25 <= step < 0.999 * 0.25
    assert end is None or end / step == pytest.approx(round(end / step), abs=1e-9)


def test_vacuum_cubes_take_the_bound_itself_and_warped_cells_do_not():
    step = choose_step(Problem("maxwell", cubes(4, 0.003)), end=1e-9).time_step
    assert 1 - 1e-13 < step / (0.003 / (2 * LIGHT)) <= 1
    step = choose_step(Problem("maxwell", jittered(3, 0.1, 0)), end=1e-7).time_step
    assert 1e-7 / step == pytest.approx(round(1e-7 / step), abs=1e-9)


def test_a_step_known_to_be_unstable_is_refused_unless_forced():
    with pytest.raises(RunError, match=r"smaller step helps.*--force"):
        choose_step(conducting(SQUARES), step=0.3)
    assert choose_step(conducting(SQUARES), step=0.3, force=True).time_step == 0.3
    with pytest.warns(DscgenWarning, match="no time step is stable"):
        choose_step(conducting(sheared(114, 3), "heat_hein"), force=True)


def test_a_doubt_only_warns():
    with pytest.warns(DscgenWarning, match="longer than the 0.25 s"):
        assert choose_step(conducting(SQUARES), step=0.252).time_step == 0.252
    with pytest.warns(DscgenWarning, match="equations themselves grow"):
        choose_step(conducting(SQUARES, power="T / 2"))


def test_a_fixed_step_must_agree_everywhere():
    problem = Problem("tlm_shunt", SQUARES).with_material(speed=2)
    assert choose_step(problem, end=1).time_step == pytest.approx(8**-0.5, rel=1e-14)
    with pytest.raises(InputError, match=r"fixes the step at 0\.35355"):
        choose_step(problem, step=0.3, force=True)
    with pytest.raises(InputError, match=r"same positive number.*cell 4 "):
        choose_step(problem.with_material(where="x > 4", speed=1))


def test_requirements_are_enforced():
    with pytest.raises(InputError, match=r"cell 0 .* needs cubes"):
        choose_step(Problem("tlm_scn", box_mesh([2, 2, 2], [1, 1, 2])), force=True)


@pytest.mark.parametrize("wrong", [0, -1.0, np.nan, np.inf, "1"])
def test_times_must_be_positive(wrong):
    with pytest.raises(InputError, match="step must be a positive number"):
        choose_step(conducting(SQUARES), step=wrong)


@pytest.mark.parametrize(
    ("law", "kind", "arguments"),
    [
        ("1 + T", "temperature", {"value": "9 * sin(t)"}),
        ("1 + T", "convection", {"coefficient": 1, "ambient": 9}),
        ("1 + T", "radiation", {"emissivity": 1, "ambient": 9}),
        ("1 + 0.9 * t", "adiabatic", {}),
    ],
)
def test_a_law_is_followed_over_the_run(law, kind, arguments):
    problem = conducting(SQUARES, conductivity=law).with_boundary(kind, **arguments)
    assert 0.5 < choose_step(problem, end=10).time_step / (0.25 / 10) < 0.8


def test_a_fast_reaction_is_resolved():
    problem = Problem("reaction_diffusion", SQUARES).with_material(diffusivity=1, rate=1000)
    problem = problem.with_initial(u="0.01 * x / 8")
    simulation = Simulation(problem, choose_step(problem).time_step, backend="interpreter")
    simulation.advance(60)
    assert simulation.field("u") == pytest.approx(1)


@pytest.mark.parametrize(
    ("scheme", "values", "bound"),
    [
        (user_schemes.leapfrog, {"speed": 2}, 0.5 / np.sqrt(2)),
        (user_schemes.drift, {"D": 0.1, "velocity": [1, 0]}, 2 * 0.1 / 1**2),
        (user_schemes.leapfrog, {"speed": 1 + 3 * (np.arange(64) == 41)}, 0.25 / np.sqrt(2)),
    ],
)
def test_schemes_with_no_certificate_get_von_neumanns_step(scheme, values, bound):
    step = choose_step(Problem(scheme, SQUARES).with_material(**values)).time_step
    assert 0.8 * bound < step < bound


def test_compiled_screening_finds_the_same_cell(monkeypatch):
    problem = conducting(jittered(70, 0.2, 0, dimension=2))
    expected = choose_step(problem)
    monkeypatch.setattr(limits, "_COMPILED_ABOVE", 0)
    monkeypatch.setattr(limits.LimitTest, "batch", 4)
    assert choose_step(problem) == pytest.approx(expected, rel=1e-12)


def test_a_requirement_is_enforced_in_the_search_for_the_bound_too():
    capacity = np.where(np.arange(70 * 70) == 4001, 2, 1)
    problem = conducting(cubes(70, dimension=2), user_schemes.fussy, heat_capacity=capacity)
    with pytest.raises(InputError, match=r"cell 4001 .* too heavy"):
        choose_step(problem)


@pytest.mark.slow
def test_the_imaginary_part_of_a_coefficient_limits_the_step():
    problem = Problem(user_schemes.dispersive, SQUARES).with_material(D=1)
    bound = 1 / 40  # where |1 - 8 (1 + 3i) tau| = 1
    assert 0.85 * bound < choose_step(problem).time_step < bound
    with pytest.raises(RunError, match="A smaller step helps"):
        choose_step(problem, step=1.5 * bound)


def test_a_source_that_tightens_the_bound_is_not_jumped_over():
    problem = Problem(user_schemes.seepage, SQUARES).with_material(D=1, rain=1)
    step = choose_step(problem, end=10).time_step
    runs = [Simulation(problem, tau, backend="interpreter") for tau in (step, 0.005)]
    for run in runs:
        run.advance(round(10 / run.time_step))
    assert runs[0].field("u") == pytest.approx(runs[1].field("u"), rel=0.01)
