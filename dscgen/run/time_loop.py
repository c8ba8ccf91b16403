"""The time loop: stretches of steps, with output, checkpoints and signals between them."""

import signal
import time
from contextlib import suppress
from typing import Protocol

from dscgen.run.progress import Watch
from dscgen.run.recorder import Recorder
from dscgen.run.signals import Interrupted, StopRequest
from dscgen.run.stepper import Restorable
from dscgen.support.errors import Diverged, RunError

CHECKPOINT_SECONDS = 300  # what a crash may cost at most


class Integrator(Protocol):
    """Takes a run to its end, by explicit or by implicit steps."""

    @property
    def stepper(self) -> Restorable:
        """What is stepped."""

    @property
    def is_finished(self) -> bool:
        """Whether the end is reached."""

    @property
    def position(self) -> str:
        """How far it is, in words."""

    @property
    def fields_due(self) -> bool:
        """Whether the fields are to be saved now."""

    @property
    def checkpoint_due(self) -> bool:
        """Whether a checkpoint is to be written now."""

    def watch(self) -> Watch:
        """Returns the progress bar, which `advance` is to move."""

    def advance(self, watch: Watch) -> None:
        """Steps for a moment, at most to the next output, and records the probes' rows."""


def time_loop(integrator: Integrator, recorder: Recorder) -> None:
    """Steps to the end of the run. However that ends, the summary says so if it can."""
    try:
        with StopRequest() as stop:
            _loop(integrator, recorder, stop)
            recorder.report("finished" if integrator.is_finished else "interrupted")
    except Diverged:
        recorder.report("diverged")
        recorder.draw()
        raise
    except (Exception, KeyboardInterrupt) as error:
        with suppress(RunError):  # the disk may be full
            recorder.report("failed" if isinstance(error, Exception) else "interrupted")
        raise
    if stop.received:
        raise Interrupted(
            f"stopped by {signal.Signals(stop.received).name} at {integrator.position}, with a "
            f"checkpoint in {recorder.folder.path}. Go on with --resume.",
            stop.received,
        )


def _loop(integrator: Integrator, recorder: Recorder, stop: StopRequest) -> None:
    stepper, communicator = integrator.stepper, recorder.communicator
    if stepper.steps == 0 and integrator.fields_due:
        recorder.save_fields(stepper)
    saved_at = time.monotonic()
    with integrator.watch() as watch:
        while not integrator.is_finished:
            integrator.advance(watch)
            if integrator.fields_due:
                recorder.save_fields(stepper)
            if stopping := communicator.any(stop.received):
                stop.received = communicator.first(stop.received)
            overdue = communicator.any(time.monotonic() - saved_at > CHECKPOINT_SECONDS)
            if stopping or overdue or integrator.checkpoint_due:
                with stop.shielded():
                    recorder.save_checkpoint(stepper)
                saved_at = time.monotonic()
            if stopping:
                return
