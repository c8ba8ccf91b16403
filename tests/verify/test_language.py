"""Whatever the language can say goes through every command, or is refused in clear words."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from verify.rich_schemes import rich_scheme

import dscgen
from dscgen.derivation.model.lower import lower
from dscgen.mesh import shuffled
from dscgen.solvers.implicit import ImplicitSimulation
from dscgen.verify.checks import verify_trials
from dscgen.verify.consistency.subject import Subject
from dscgen.verify.consistency.verdict import Examination
from dscgen.verify.samples import Sample
from dscgen.verify.trials import Trial, Values


def stages(seed, folder, backend):
    """The random schemes model nothing, so they need not be stable or have a steady state."""
    scheme = rich_scheme(seed)
    (dimension,) = scheme.dimensions
    model, counts = lower(scheme, dimension), [3, *[2] * (dimension - 1)]

    def moved(*point):
        return [x + 0.02 * (seed % 4 > 0) * np.sin(37 * x + 91 * sum(point)) for x in point]

    mesh = shuffled(dscgen.box_mesh(counts, [n / 8 for n in counts], moved), seed)
    values = [Values.STEADY, Values.LAWS, Values.LOCAL][seed % 3]
    trial = Trial("cells", mesh, values, layers=tuple(scheme.declarations(dimension).layers))
    sample = Sample(scheme, model, trial, [wall.kind for wall in model.walls], seed)
    problem, step = sample.started(0, seed % 7 > 0), sample.time_step / 100

    def verified():
        legs = ("kernel", *["generated"] * (trial.values == Values.STEADY and backend == "c"))
        result = verify_trials(scheme, [replace(trial, legs=legs)], backend, seed)
        assert result, result

    def resumed():
        first, second = (dscgen.Simulation(problem, step, backend=backend) for _ in range(2))
        first.advance(2)
        second.set_state(first.steps, {name: first.get_state(name) for name in first.state_names})
        np.testing.assert_array_equal(first.advance(2), second.advance(2))

    def judged():
        assert dscgen.check_stability(problem).verdict in ("proven", "estimated", "unstable")

    def chosen():
        assert 0 < dscgen.choose_step(problem, end=100 * step, force=True).time_step < np.inf

    def generated():
        assert all(path.stat().st_size for path in dscgen.generate(scheme, folder))

    certain = [
        verified,
        resumed,
        judged,
        generated,
        lambda: Examination(Subject(scheme, dimension)),
    ]
    refusable = [
        chosen,
        lambda: dscgen.solve_steady(problem, step=step, backend=backend),
        lambda: dscgen.solve_frequency(
            problem, 0.01 / step, step=step, backend=backend, force=True
        ),
        lambda: ImplicitSimulation(problem, end=4 * step, step=step).advance_to(4 * step),
    ]
    return certain, refusable


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 4, 5])
def test_random_schemes_go_through_everything(seed, tmp_path):
    certain, refusable = stages(seed, tmp_path, "c" if seed == 3 else "interpreter")
    with warnings.catch_warnings(action="ignore", category=dscgen.DscgenWarning):
        for stage in certain:
            stage()
        for stage in refusable:
            with suppress(dscgen.InputError, dscgen.RunError):
                stage()
