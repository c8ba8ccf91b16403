"""The checks of a verification, trial by trial."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from os import PathLike

import numpy as np

from dscgen.codegen.standalone.files import kernel_of
from dscgen.derivation.maps.cycle import Form
from dscgen.derivation.maps.derive import cycle_of, default_form
from dscgen.derivation.model.lower import lower
from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.linearity import is_linear
from dscgen.ir.variables import history_label
from dscgen.mesh import Mesh, read_mesh
from dscgen.pipeline import model_of
from dscgen.problem.preconditions import check_requirements, fixed_step
from dscgen.runtime.simulation import BACKENDS
from dscgen.runtime.single_precision import out_of_range
from dscgen.spec.language import Spec
from dscgen.spec.loading import load_scheme
from dscgen.spec.schemes import Scheme, definition_of, with_layers
from dscgen.support.errors import InputError, RunError, unknown_name
from dscgen.verify.consistency.subject import Subject
from dscgen.verify.consistency.verdict import Examination
from dscgen.verify.generated import compiled, generated_findings
from dscgen.verify.growth_limit import bounded_run, within_limits
from dscgen.verify.kernel import KernelComparison
from dscgen.verify.record import Record, field_of, record
from dscgen.verify.report import Check, Finding, Verification, checked, located, relative
from dscgen.verify.residual import TOLERANCE, Residuals
from dscgen.verify.samples import Sample
from dscgen.verify.solvers import (
    IMPLICIT_TOLERANCE,
    SOLVER_TOLERANCE,
    build_for_solvers,
    implicit_findings,
    solver_findings,
)
from dscgen.verify.timelines import history_depth
from dscgen.verify.trials import Trial, Values, covering_trials, periodic_cells, trials_on

_STEPS = 9  # besides twice the depth of history
_PLACES = 100  # whose residuals are checked in a trial that is there for its kernel
_COMPILERS = 4  # more would wait for the one thread that prepares the trials
_AS_USERS_RUN_THEM = {"generated", "solvers", "implicit"}  # these legs heed a scheme's conditions


def verify(
    scheme: Scheme | str | PathLike[str],
    mesh: Mesh | str | PathLike[str] | None = None,
    *,
    backend: str = "c",
    seed: int = 0,
    thorough: bool = False,
) -> Verification:
    """Check a scheme's maps, kernels and solvers on random values, and its consistency.

    Args:
        scheme: A scheme, a shipped one's name, or a spec file.
        mesh: A mesh or a mesh file to use in place of the small ones that take every path.
        backend: With `"interpreter"` nothing is compiled, and only the derivation is checked.
        seed: Of the random values.
        thorough: Whether to add the variations that take long to compile.

    Returns:
        The result, which is true if all passed, and prints as a table.

    Raises:
        InputError: If the scheme, the mesh or an option is unknown.
        SpecError: If the spec has a fault.
        RunError: If no short run on random values stays finite.

    Examples:
        >>> result = verify("tlm_shunt", backend="interpreter")
        >>> result.passed, result.consistent, result.order
        (True, True, 2)
    """
    if backend not in BACKENDS:
        raise InputError(unknown_name("backend", str(backend), BACKENDS))
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0, not {seed!r}.")
    scheme = load_scheme(scheme)
    if mesh is None:
        layers = list(scheme.declarations(min(scheme.dimensions)).layers)
        trials = covering_trials(scheme.dimensions, seed, layers, thorough)
    else:
        trials = trials_on(mesh if isinstance(mesh, Mesh) else read_mesh(mesh))
    return verify_trials(scheme, trials, backend, seed, consistency=True, optimised=thorough)


def verify_trials(
    scheme: Scheme,
    trials: Iterable[Trial],
    backend: str = "c",
    seed: int = 0,
    consistency: bool = False,
    optimised: bool = False,
) -> Verification:
    """Run these trials. `optimised` is for the C that `generate` writes."""
    trials = list(trials)
    models = {d: lower(scheme, d) for d in sorted({trial.mesh.dimension for trial in trials})}
    prepared, notes = list[_Checks](), list[str]()
    with ThreadPoolExecutor(min(_COMPILERS, os.cpu_count() or 1)) as pool:
        for trial in trials:
            if backend != "c":
                if "generated" in trial.legs:
                    continue
                trial = replace(trial, legs=tuple({"forms", "implicit"} & {*trial.legs}))
            if _kinds(model := models[trial.mesh.dimension], trial.values):
                try:  # compiles into the cache while the next trial is prepared
                    longest = max(prepared[0].shrinking, 1 / 3) if prepared else 1
                    prepared.append(_Checks(scheme, model, trial, seed, pool, optimised, longest))
                except _NeedsFloat64 as reason:
                    notes.append(str(reason))
                except RunError:
                    if trial.values not in (Values.ZERO, Values.LOCAL):
                        raise
                    notes.append(_NOT_FINITE.format(trial.values))
        subjects = (Subject(scheme, d, model) for d, model in models.items() if consistency)
        limits = tuple(Examination(subject, seed).result for subject in subjects)
        checks = tuple(check for legs in prepared for check in legs.checks())
    return Verification(scheme.name, checks, limits, tuple(dict.fromkeys(notes)))


_NOT_FINITE = (
    "WARNING: with {} its first steps are not finite. If the equations have no solution there, "
    "narrow the parameters' bounds, as with above=0."
)


class _NeedsFloat64(Exception):
    """A trial's numbers are such that a run in float32 would be warned of."""


def _kinds(model: Model, values: Values) -> list[str]:
    """The kinds of wall in a trial. It has none if it does not apply to the scheme."""
    linear = [wall.kind for wall in model.walls if _are_linear(wall.equations)]
    has_linear_boundary = any(wall.kind in linear and not wall.two_sided for wall in model.walls)
    if values == Values.COMPLEX:
        return linear if has_linear_boundary and _are_linear([*model.node, *model.port]) else []
    if has_linear_boundary and values in (Values.UNIFORM, Values.STEADY):
        return linear
    return [wall.kind for wall in model.walls]


class _Checks:
    """One trial. It starts its compilers in the pool at once."""

    def __init__(
        self,
        scheme: Scheme,
        general: Model,
        trial: Trial,
        seed: int,
        pool: Executor,
        optimised: bool,
        longest: float,
    ) -> None:
        kinds, changing = _kinds(general, trial.values), None
        forms = sorted(Form, key=lambda form: form != default_form(general))
        self._form, self._other_form = forms if trial.in_default_form else forms[::-1]
        if is_heeded := bool(_AS_USERS_RUN_THEM.intersection(trial.legs)):
            scheme, trial = _suited(scheme, general, trial, seed)
        if "generated" in trial.legs:
            self._c = kernel_of(
                with_layers(scheme, trial.layers), general.dimension, self._form, trial.precision
            )
            self._library = pool.submit(compiled, self._c, optimised)
            names, listed = self._c.names, [*self._c.names.kinds.values(), None]
            inputs = (*names.parameters, *names.arguments)
            changing = {(listed[member.kind], member.name) for member in inputs if member.changes}
        self._trial, sample = trial, Sample(scheme, general, trial, kinds, seed, changing)
        self._model = model = model_of(sample.problem)
        depth = history_depth(definition_of(sample.problem.scheme, model.dimension))
        self._run = run = bounded_run(
            sample,
            cycle := cycle_of(model, self._form),
            _STEPS + 2 * depth,
            _are_linear(model.relations),
            fixed_step(sample.problem, model, None) if is_heeded else None,
            min(longest, within_limits(sample, model)),
        )
        self.shrinking = run.shrinking
        step = run.record.time_step
        if trial.precision == "float32" and (why := out_of_range(cycle, run.problem, step)):
            raise _NeedsFloat64(f"WARNING: a trial in float32 is left out, since {why}.")
        self._residuals = Residuals(
            run.problem, run.record, None if trial.compares_forms else _PLACES
        )
        sizes, has_inputs = self._residuals.sizes, trial.values == Values.STEADY
        self._kernel = KernelComparison(run, self._form, trial.precision, sizes, has_inputs)
        self._builds = (
            [pool.submit(self._kernel.build, trial.is_full)] if "kernel" in trial.legs else []
        )
        if "solvers" in trial.legs:
            self._builds.append(pool.submit(build_for_solvers, run.problem, run.record.time_step))

    def checks(self) -> Iterator[Check]:
        trial, problem, step = self._trial, self._run.problem, self._run.record.time_step
        found = [("residual", self._residuals.findings, "float64", TOLERANCE)]
        if trial.compares_forms:
            found.append(("forms", self._in_other_form(), "float64", TOLERANCE))
        for build in self._builds:
            build.result()
        if "kernel" in trial.legs:
            errors, bits = self._kernel.findings(trial.is_full)
            found.append(("kernel", errors, trial.precision, self._kernel.tolerance))
            found.append(("threads", bits, trial.precision, 0.0))
        if "generated" in trial.legs:
            errors = generated_findings(self._kernel, self._c, self._library.result())
            found.append(("generated", errors, trial.precision, self._kernel.tolerance))
        if "solvers" in trial.legs:
            errors = [*solver_findings(problem, step, "steady" in trial.legs)]
            found.append(("solvers", errors, "float64", SOLVER_TOLERANCE))
        if "implicit" in trial.legs:
            errors = [*implicit_findings(problem, step)]
            found.append(("implicit", errors, "float64", IMPLICIT_TOLERANCE))
        for leg, findings, precision, tolerance in found:
            if findings:
                title = trial.title(self._form)
                yield checked(findings, trial.mesh, title, leg, precision, tolerance)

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


def _suited(scheme: Scheme, model: Model, trial: Trial, seed: int) -> tuple[Scheme, Trial]:
    """The trial on cells that the scheme accepts, or else the scheme without its conditions."""
    if not model.requirements and model.time_step is None:
        return scheme, trial
    cubes = replace(trial, mesh_name="turned cubes", mesh=periodic_cells(model.dimension, seed, 0))
    for tried in (trial, cubes):
        sample = Sample(scheme, model, tried, _kinds(model, trial.values), seed, ())
        try:
            step = fixed_step(sample.problem, model, None)
            for size in [step] if step else [sample.time_step, sample.time_step / 1e6]:
                check_requirements(sample.problem, model, size)
        except InputError:
            continue
        return scheme, tried
    return _unconditional(scheme), trial


@cache
def _unconditional(scheme: Scheme) -> Scheme:
    def write(s: Spec) -> None:
        s._definition.requirements.clear()
        s._definition.time_step = None

    write.__name__ = scheme.name
    return Scheme(write, scheme.dimensions, scheme)


def _differences(first: Record, second: Record) -> Iterator[Finding]:
    sizes = first.sizes()
    for var, values in first.totals.items():
        errors = relative(values - second.totals[var], sizes[field_of(var)].max())
        error, step, cell = located(errors, TOLERANCE)
        yield Finding(error, f"{history_label(var)} in the two forms", None, step, cell)


def _are_linear(relations: Iterable[Relation]) -> bool:
    return all(is_linear(relation.term) for relation in relations)
