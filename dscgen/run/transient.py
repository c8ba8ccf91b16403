"""Runs that step through time."""

from dscgen.run.identity import identify, state_key
from dscgen.run.job import Job
from dscgen.run.output.checkpoint import Checkpoint
from dscgen.run.recorder import Recorder
from dscgen.run.schedule import OutputSchedule, steps_within
from dscgen.run.step_control import StepTooLong, StepWatch, warn_of_step
from dscgen.run.stepper import Stepper
from dscgen.run.time_loop import time_loop
from dscgen.support.errors import Diverged, InputError


def run_transient(job: Job, checkpoint: Checkpoint | None) -> Recorder:
    from dscgen.stability.choice import examined_choice
    from dscgen.stability.guard import Guard

    problem, time = job.case.problem, job.case.time
    force = job.force or time.force
    if checkpoint is not None:  # a later end must not change the step
        return _attempt(job, checkpoint.time_step, checkpoint.limiting_cell, checkpoint, None)
    (time_step, cell), examination = examined_choice(problem, time.step, time.end, force)
    cell = cell if time.step is None else None
    if not examination.bound_moves or (force and time.step is not None):
        return _attempt(job, time_step, cell, None, None)
    watch = StepWatch(Guard(examination), time_step, free=time.step is None)
    while True:
        try:
            return _attempt(job, time_step, cell, None, watch)
        except (StepTooLong, Diverged) as stop:
            time_step = examination.landed(watch.next_step(stop, time_step))


def _attempt(
    job: Job,
    time_step: float,
    limiting_cell: int | None,
    checkpoint: Checkpoint | None,
    watch: StepWatch | None,
) -> Recorder:
    from dscgen.runtime.simulation import Simulation

    case, time_step = job.case, float(time_step)
    simulation = Simulation(
        case.problem,
        time_step,
        precision=case.precision,
        form=case.form,
        backend=job.backend,
        threads=job.threads,
    )
    recorder = job.recorder(
        lambda names: identify(case, state_key(case, simulation.form, names)),
        analysis="transient",
        time_step=time_step,
        limiting_cell=limiting_cell,
        precision=case.precision,
        form=simulation.form,
        backend=job.backend,
    )
    if checkpoint is None:
        warn_of_step(case.problem, case.precision, time_step, schedule_of(job, time_step, 0).steps)
    return step_to_end(job, simulation, recorder, checkpoint, watch)


def step_to_end(
    job: Job,
    stepper: Stepper,
    recorder: Recorder,
    checkpoint: Checkpoint | None,
    watch: StepWatch | None = None,
) -> Recorder:
    """Begin the results, or take them back to the checkpoint, and step to the case's end."""
    if checkpoint is None:
        schedule = schedule_of(job, stepper.time_step, 0)
        recorder.begin(stepper.probe_row())
    else:
        recorder.require_own(checkpoint)
        schedule = schedule_of(job, checkpoint.time_step, checkpoint.steps)
        recorder.resume(stepper, checkpoint)
    time_loop(stepper, recorder, schedule, watch)
    return recorder


def schedule_of(job: Job, time_step: float, done: int) -> OutputSchedule:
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

    return OutputSchedule(steps, in_steps(output.every), in_steps(output.checkpoint_every))
