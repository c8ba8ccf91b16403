"""The time loop: chunks of steps, with output, checkpoints and signals between them."""

import signal
import time
from contextlib import suppress

from dscgen.run.progress import Watch
from dscgen.run.recorder import Recorder
from dscgen.run.schedule import OutputSchedule, Pace
from dscgen.run.signals import Interrupted, StopRequest
from dscgen.run.step_control import StepWatch
from dscgen.run.stepper import Stepper
from dscgen.support.errors import Diverged, RunError

CHECKPOINT_SECONDS = 300


def time_loop(
    stepper: Stepper,
    recorder: Recorder,
    schedule: OutputSchedule,
    step_watch: StepWatch | None = None,
) -> None:
    """Step to the end of the schedule. However that ends, the summary says so if it can."""
    try:
        with StopRequest() as stop:
            _loop(
                stepper,
                recorder,
                schedule.with_checks() if step_watch else schedule,
                stop,
                step_watch,
            )
            recorder.report("finished" if stepper.steps == schedule.steps else "interrupted")
    except Diverged as error:
        if error.rows is not None and len(error.rows):
            recorder.append(error.rows)
            recorder.reached(recorder.summary["steps"] + len(error.rows))
        recorder.report("diverged")
        recorder.draw()
        raise
    except (Exception, KeyboardInterrupt) as error:
        with suppress(RunError):  # the disk may be full
            recorder.report("failed" if isinstance(error, Exception) else "interrupted")
        raise
    if stop.received:
        raise Interrupted(
            f"stopped by {signal.Signals(stop.received).name} at step {stepper.steps:,} of "
            f"{schedule.steps:,}, with a checkpoint in {recorder.folder.path}. "
            "Go on with --resume.",
            stop.received,
        )


def _loop(
    stepper: Stepper,
    recorder: Recorder,
    schedule: OutputSchedule,
    stop: StopRequest,
    step_watch: StepWatch | None,
) -> None:
    subject, summary, pace = recorder.subject, recorder.summary, Pace(len(recorder.columns))
    saved = (*subject.fields, *subject.wall_fields)
    if stepper.steps == 0 and schedule.fields_due(0):
        recorder.save_fields(stepper)
    saved_at, cell = time.monotonic(), summary["limiting_cell"]
    with Watch(subject.mesh, stepper.steps, schedule.steps, stepper.time_step, cell) as watch:
        while stepper.steps < schedule.steps:
            target = min(stepper.steps + pace.steps, schedule.next_stop(stepper.steps))
            outputs = saved if schedule.fields_due(target) else ()
            checker = step_watch if schedule.check_due(target) else None
            count, started = target - stepper.steps, time.perf_counter()
            try:
                rows = stepper.advance(
                    count, outputs=(*outputs, *(checker.fields if checker else ()))
                )
            finally:
                seconds = time.perf_counter() - started
                summary["stepping_seconds"] += seconds
            pace.observe(count, recorder.communicator.max(seconds))
            recorder.append(rows)
            recorder.reached(target)
            if checker:
                checker.check(stepper)
            if outputs:
                recorder.save_fields(stepper)
            watch.reached(target)
            if stopping := recorder.communicator.any(stop.received):
                stop.received = recorder.communicator.first(stop.received)
            overdue = recorder.communicator.any(time.monotonic() - saved_at > CHECKPOINT_SECONDS)
            if stopping or overdue or schedule.checkpoint_due(target):
                with stop.shielded():
                    recorder.save_checkpoint(stepper)
                saved_at = time.monotonic()
            if stopping:
                return
