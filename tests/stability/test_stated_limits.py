"""Limits on the step that a spec states, proofs from numbers in batches, and layers."""

import numpy as np
import pytest
from stability import user_schemes
from stability.meshes import conducting, cubes, jittered

from dscgen import DscgenWarning, InputError, Problem, check_stability, choose_step
from dscgen.stability.certificates import proof
from dscgen.stability.certificates.gain import StateSpace, activity, surely_passive

LIGHT = 299792458


def test_the_default_step_keeps_to_what_the_spec_states():
    problem = conducting(cubes(4, dimension=2), user_schemes.cautious, limit=0.1, most=1)
    assert choose_step(problem).time_step == pytest.approx(0.06)  # as it follows the fields
    with pytest.warns(DscgenWarning, match="own limit of 0.1 s"):
        assert choose_step(problem, step=0.2).time_step == 0.2
    hot = problem.with_initial(T=99)
    assert 0.005 < choose_step(hot).time_step < 0.01
    with pytest.raises(InputError, match="the step is too long"):
        choose_step(hot, step=0.02)


@pytest.mark.parametrize("loss", [0, 0.3, -1e-6])
@pytest.mark.parametrize("stub", [2.0, 1e-3, -0.1])
def test_the_quick_proof_agrees_with_the_exact_one_for_a_loaded_junction(stub, loss):
    share = 2 / (3 + stub + loss)
    matrices = (
        [[share * stub - 1]],
        [[1e9 * share] * 3],
        [[1e-9 * share * stub]] * 3,
        share - np.eye(3),
    )
    system = StateSpace(*map(np.array, matrices))
    is_passive = stub > 0 and loss >= 0
    assert (activity(system) is None) == is_passive
    assert surely_passive(system.at(None))[0] == is_passive


@pytest.mark.slow
def test_the_mimetic_node_is_proven_near_its_bound_cell_by_cell(monkeypatch):
    vacuum = check_stability(Problem("maxwell_mimetic", cubes(3)))
    assert (vacuum.verdict, vacuum.time_step * LIGHT) == ("proven", pytest.approx(0.5, rel=1e-12))
    monkeypatch.setattr(proof, "_MOST_DECIDED", 0)
    rough = Problem("maxwell_mimetic", jittered(4, 0.2, 0)).with_material(eps_r="1 + x", sigma=0.01)
    result = check_stability(rough)
    assert (result.verdict, result.time_step) == ("proven", pytest.approx(0.99 * result.step_bound))
    assert check_stability(rough, step=1.01 * result.step_bound).verdict != "proven"


@pytest.mark.slow
def test_an_absorbing_layer_leaves_the_step_as_it_was():
    problem = Problem("maxwell", cubes(6)).with_boundary("pml", region="xmax", layers=3)
    assert choose_step(problem).time_step * LIGHT == pytest.approx(0.5, rel=1e-12)


@pytest.mark.slow
def test_a_stub_that_vanishes_but_for_round_off_is_passive():
    steel = {"density": 7800, "youngs_modulus": 2e11, "poisson_ratio": 0.25}
    result = check_stability(Problem("elastic", cubes(2)).with_material(**steel))
    assert (result.verdict, result.time_step) == ("proven", result.step_bound)
