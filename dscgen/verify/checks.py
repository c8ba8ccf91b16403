"""The legs of a verification, trial by trial."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from os import PathLike

import numpy as np

from dscgen.derivation.maps.cycle import Form
from dscgen.derivation.maps.derive import cycle_of, default_form
from dscgen.derivation.model.lower import lower
from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.linearity import is_linear
from dscgen.ir.variables import history_label
from dscgen.mesh import Mesh, read_mesh
from dscgen.pipeline import model_of
from dscgen.runtime.simulation import BACKENDS
from dscgen.spec.schemes import Scheme, definition_of, load_scheme
from dscgen.support.errors import InputError, unknown_name
from dscgen.verify.growth_limit import bounded_run
from dscgen.verify.kernel import KernelComparison
from dscgen.verify.record import Record, field_of, record
from dscgen.verify.report import Check, Finding, Verification, checked, located, relative
from dscgen.verify.residual import TOLERANCE, Residuals
from dscgen.verify.samples import Sample
from dscgen.verify.timelines import history_depth
from dscgen.verify.trials import Trial, Values, covering_trials, trials_on

_STEPS = 9  # besides twice the depth of history
_COMPILERS = 4


def verify(
    scheme: Scheme | str | PathLike[str],
    mesh: Mesh | str | PathLike[str] | None = None,
    *,
    backend: str = "c",
    seed: int = 0,
) -> Verification:
    """Checks a scheme on random values: on the mesh, or on small ones that take every path.

    With `backend="interpreter"` nothing is compiled, and only the derivation is checked.
    """
    if backend not in BACKENDS:
        raise InputError(unknown_name("backend", str(backend), BACKENDS))
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0, not {seed!r}.")
    scheme = load_scheme(scheme)
    if mesh is None:
        trials = covering_trials(scheme.dimensions, seed)
    else:
        trials = trials_on(mesh if isinstance(mesh, Mesh) else read_mesh(mesh))
    return verify_trials(scheme, trials, backend, seed)


def verify_trials(
    scheme: Scheme, trials: Iterable[Trial], backend: str = "c", seed: int = 0
) -> Verification:
    trials = list(trials)
    models = {d: lower(scheme, d) for d in sorted({trial.mesh.dimension for trial in trials})}
    prepared, builds = [], []
    with ThreadPoolExecutor(min(_COMPILERS, os.cpu_count() or 1)) as pool:
        for trial in trials:
            if _kinds(model := models[trial.mesh.dimension], trial.values):
                prepared.append(legs := _Checks(scheme, model, trial, seed))
                if backend == "c":  # compiles into the cache while the next trial is prepared
                    builds.append(pool.submit(legs.kernel.simulation))
    for build in builds:
        build.result()
    checks = (check for legs in prepared for check in legs.checks(backend == "c"))
    return Verification(scheme.name, tuple(checks))


def _kinds(model: Model, values: Values) -> list[str]:
    """The boundary kinds of a trial. It has none if it does not apply to the scheme."""
    linear = [wall.kind for wall in model.walls if _are_linear(wall.equations)]
    if values == Values.COMPLEX:
        return linear if _are_linear([*model.node, *model.port]) else []
    return linear if linear and values == Values.UNIFORM else [wall.kind for wall in model.walls]


class _Checks:
    def __init__(self, scheme: Scheme, general: Model, trial: Trial, seed: int) -> None:
        self._trial = trial
        sample = Sample(scheme, general, trial, _kinds(general, trial.values), seed)
        self._model = model = model_of(sample.problem)
        forms = sorted(Form, key=lambda form: form != default_form(model))
        self._form, self._other_form = forms if trial.in_default_form else forms[::-1]
        relations = [*model.node, *model.port, *(r for wall in model.walls for r in wall.equations)]
        steps = _STEPS + 2 * history_depth(definition_of(scheme, model.dimension))
        self._run = run = bounded_run(
            sample, cycle_of(model, self._form), steps, _are_linear(relations)
        )
        self._residuals = Residuals(run.problem, run.record)
        self.kernel = KernelComparison(run, self._form, trial.precision, self._residuals.sizes)

    def checks(self, compiled: bool) -> Iterator[Check]:
        trial = self._trial
        context = (trial.mesh, trial.title(self._form))
        yield checked(self._residuals.findings, *context, "residual", "float64", TOLERANCE)
        if trial.compares_forms:
            yield checked(self._in_other_form(), *context, "forms", "float64", TOLERANCE)
        if compiled:
            errors, bits = self.kernel.findings()
            yield checked(errors, *context, "kernel", trial.precision, self.kernel.tolerance)
            if bits:
                yield checked(bits, *context, "threads", trial.precision, 0.0)

    def _in_other_form(self) -> list[Finding]:
        problem, first = self._run.problem, self._run.record
        cycle = cycle_of(self._model, self._other_form)
        second = record(cycle, problem, first.time_step, first.steps)
        findings = list(_differences(first, second))
        if max(finding.error for finding in findings) > TOLERANCE:  # an equation says more
            findings[:0] = (
                finding._replace(subject=f"in the {self._other_form} form, {finding.subject}")
                for finding in Residuals(problem, second).findings
            )
        return findings


def _differences(first: Record, second: Record) -> Iterator[Finding]:
    sizes = first.sizes()
    for var, values in first.totals.items():
        errors = relative(values - second.totals[var], sizes[field_of(var)].max())
        error, step, cell = located(errors, TOLERANCE)
        yield Finding(error, f"{history_label(var)} in the two forms", None, step, cell)


def _are_linear(relations: Iterable[Relation]) -> bool:
    return all(is_linear(relation.term) for relation in relations)
