"""The small meshes of verification reach what a run keeps for large ones."""

import pytest

from dscgen import load_scheme
from dscgen.runtime.cpu import engine, fitting
from dscgen.spec import scheme
from dscgen.verify.checks import verify_trials
from dscgen.verify.trials import Values, covering_trials


@scheme(extends="heat", dimensions=2)
def flat_heat(s):
    """It compiles far more quickly than in three dimensions."""


def noting(monkeypatch, module, name):
    make, results = getattr(module, name), []

    def noted(*args, **options):
        results.append(made := make(*args, **options))
        return made

    monkeypatch.setattr(module, name, noted)
    return results


@pytest.mark.slow
def test_threads_pencils_and_dropped_safeguards_are_tried(monkeypatch):
    machines = noting(monkeypatch, engine, "KernelState")
    settled = noting(monkeypatch, fitting, "settled_branches")
    names = ("turned cells", "warped periodic box, um", "cubes, um")
    trials = [x for x in covering_trials([2], 0) if x.mesh_name in names]
    trials = [x for x in trials if x.values in (Values.RANDOM, Values.UNIFORM)]
    assert (result := verify_trials(flat_heat, trials)), result
    assert any(settled)
    assert any(len(m.layout.order.seams().orientations) for m in machines)
    assert any(len(groups) for m in machines for groups in m._faces.addresses[1::2])

    def kind(kernel_state):
        is_loose = not kernel_state.layout.segments["is_row"].any()
        return "pencils" if is_loose else "stencil" if kernel_state.plan.is_stencil else "rows"

    on_two = [kernel_state for kernel_state in machines if kernel_state._run.threads == 2]
    shared = [m for m in on_two if 0 < m._schedule.parts[1] < m._schedule.parts[2]]
    assert {kind(kernel_state) for kernel_state in shared} == {"pencils", "stencil", "rows"}


@pytest.mark.slow
def test_patterns_of_coefficients_are_tried(monkeypatch):
    machines = noting(monkeypatch, engine, "KernelState")
    trials = [x for x in covering_trials([2], 0) if x.mesh_name == "graded box"]
    assert (result := verify_trials(load_scheme("advection_diffusion"), trials)), result
    assert any(m.plan.is_factored for m in machines)
