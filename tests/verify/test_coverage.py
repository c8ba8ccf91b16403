"""The small meshes of verification reach what a run keeps for large ones."""

import pytest

from dscgen.runtime.cpu import engine, fitting
from dscgen.spec import scheme
from dscgen.verify import verify


@scheme(extends="heat", dimensions=2)
def flat_heat(s):
    """It compiles far more quickly than in three dimensions."""


@pytest.mark.slow
def test_threads_pencils_and_dropped_safeguards_are_tried(monkeypatch):
    machines, settled = [], []

    def noting(module, name, results):
        make = getattr(module, name)

        def noted(*args, **options):
            results.append(made := make(*args, **options))
            return made

        monkeypatch.setattr(module, name, noted)

    noting(engine, "KernelState", machines)
    noting(fitting, "settled_branches", settled)
    assert (result := verify(flat_heat)), result
    assert any(settled)

    def kind(kernel_state):
        is_loose = not kernel_state.layout.segments["is_row"].any()
        return "pencils" if is_loose else "stencil" if kernel_state.plan.is_stencil else "rows"

    on_two = [kernel_state for kernel_state in machines if kernel_state._run.threads == 2]
    shared = [m for m in on_two if 0 < m._schedule.parts[1] < m._schedule.parts[2]]
    assert {kind(kernel_state) for kernel_state in shared} == {"pencils", "stencil", "rows"}
