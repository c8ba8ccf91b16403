"""Runs that step through time."""

import warnings
from functools import partial

from dscgen.problem.unset_fields import warn_of_unset_fields
from dscgen.run.explicit import BalanceRecorder, ExplicitIntegrator
from dscgen.run.identity import identify, identify_equations, state_key
from dscgen.run.job import Job
from dscgen.run.network import far_fields_in_time, write_far_fields
from dscgen.run.output.checkpoint import Checkpoint
from dscgen.run.recorder import Recorder
from dscgen.run.schedule import OutputSchedule, steps_within
from dscgen.run.step_control import StepControl, StepWatch, warn_of_accuracy, warn_of_step
from dscgen.run.stepper import Stepper
from dscgen.run.time_loop import time_loop
from dscgen.runtime.simulation import Simulation
from dscgen.solvers.balance import Balances
from dscgen.support.errors import DscgenWarning, InputError

# Cell updates. A sum over the walls can double the cost of a step, which a longer run would feel.
# Runs to an `end` have it for as long as "auto" leaves them explicit because they are small.
_MOST_ACCOUNTED = {"end": 5e8, "steps": 1e7}


def run_transient(job: Job, checkpoint: Checkpoint | None) -> Recorder:
    """Steps a case to its end, by the method that it names or began with, or by the cheaper."""
    case, time = job.case, job.case.time
    method = checkpoint.method if checkpoint else time.method
    if time.method not in ("auto", method):
        raise InputError(
            f"{job.folder.checkpoint}: the run began with {method} steps, and keeps them. Leave "
            "method out, or start again with --overwrite."
        )
    if checkpoint is None:
        warn_of_unset_fields(case.problem)
    costs = None
    if method == "auto" and time.end and not (time.step or case.form or case.far_fields):
        from dscgen.solvers.implicit.choice import costs_of

        costs = costs_of(case.problem, time.end)
    if method == "implicit" or costs:
        from dscgen.run.implicit import NotQuicker, run_implicit

        try:
            return run_implicit(job, checkpoint, costs)
        except NotQuicker as stop:
            if str(stop):
                message = f"{stop}. The run starts again with explicit steps."
                warnings.warn(message, DscgenWarning, stacklevel=2)
    control = StepControl(case.problem, time.step, time.end, job.force or time.force, checkpoint)
    return control.run(partial(_attempt, job))


def _attempt(
    job: Job,
    time_step: float,
    limiting_cell: int | None,
    checkpoint: Checkpoint | None,
    watch: StepWatch | None,
) -> Recorder:
    case, time_step = job.case, float(time_step)
    balances, steps = Balances(case.problem), case.time.steps or (case.time.end or 0) / time_step
    is_small = (
        steps * case.mesh.ownership().total < _MOST_ACCOUNTED["end" if case.time.end else "steps"]
    )
    far_fields = far_fields_in_time(case, steps * time_step)
    simulation = Simulation(
        case.problem,
        time_step,
        precision=case.precision,
        form=case.form,
        backend=job.backend,
        threads=job.threads,
        sums=balances.sums() if is_small or case.output.balance else None,
        transforms=far_fields and far_fields.transforms,
    )

    def identity(names: tuple[str, ...]) -> dict[str, str]:
        if checkpoint and checkpoint.release == 1:
            return identify(case, state_key(case, simulation.form, names))
        return identify_equations(case, simulation.form)

    recorder = job.recorder(
        identity,
        simulation.ownership_of,
        analysis="transient",
        method="explicit",
        time_step=time_step,
        limiting_cell=limiting_cell,
        precision=case.precision,
        form=simulation.form,
        backend=job.backend,
    )
    if checkpoint is None:
        count = schedule_of(job, time_step, 0).steps
        warn_of_step(case.problem, case.precision, time_step, count)
        if case.time.end and not case.time.step:
            warn_of_accuracy(case.problem, count, case.time.tolerance)
    if checkpoint is None and case.precision == "float32" and balances.is_nonlinear:
        warnings.warn(
            "float32 holds a field too coarsely for a peak of the capacity, such as latent heat, "
            "and may lose what is stored there. Use float64 if there is one.",
            DscgenWarning,
            stacklevel=2,
        )
    balance = BalanceRecorder(balances, simulation) if balances.laws else None
    step_to_end(job, simulation, recorder, checkpoint, watch, balance)
    if far_fields:
        write_far_fields(recorder, far_fields.found(simulation))
        recorder.report("finished")
    return recorder


def step_to_end(
    job: Job,
    stepper: Stepper,
    recorder: Recorder,
    checkpoint: Checkpoint | None,
    watch: StepWatch | None = None,
    balance: BalanceRecorder | None = None,
) -> Recorder:
    """Begin the results, or take them back to the checkpoint, and step to the case's end."""
    if checkpoint is None:
        schedule = schedule_of(job, stepper.time_step, 0)
        recorder.begin(stepper.probe_row())
    else:
        recorder.require_own(checkpoint)
        schedule = schedule_of(job, checkpoint.time_step, checkpoint.steps)
        recorder.resume(stepper, checkpoint)
    time_loop(ExplicitIntegrator(stepper, recorder, schedule, watch, balance), recorder)
    return recorder


def schedule_of(job: Job, time_step: float, done: int) -> OutputSchedule:
    """Returns the case's end and intervals in steps, of which `done` are taken already."""
    time, output = job.case.time, job.case.output
    steps = time.steps if time.end is None else steps_within(time.end, time_step)
    if not steps:
        raise InputError(
            f"{job.case.path}: [time] end is shorter than one step of {time_step:g} s. "
            "Give a later end or a shorter step."
        )
    if steps < done:
        raise InputError(
            f"{job.case.path}: the case ends at step {steps:,}, but the checkpoint is at step "
            f"{done:,}. Give a later end, or start again with --overwrite."
        )

    def in_steps(period: float | None) -> int | None:
        return max(1, round(period / time_step)) if isinstance(period, float) else period

    fields, checkpoints = in_steps(output.every), in_steps(output.checkpoint_every)
    return OutputSchedule(
        steps, fields, checkpoints, probes_every=in_steps(output.probes_every) or 1
    )
