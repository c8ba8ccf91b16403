"""The course of a run that steps through the cycle."""

import time
from typing import Any

import numpy as np

from dscgen.run.progress import Watch
from dscgen.run.recorder import Recorder
from dscgen.run.schedule import OutputSchedule, Pace
from dscgen.run.step_control import StepWatch
from dscgen.run.stepper import Stepper
from dscgen.solvers.balance import Balances
from dscgen.support.errors import Diverged


class ExplicitCourse:
    """Takes chunks of steps that are short enough to answer Ctrl-C, and long enough to tile."""

    def __init__(
        self,
        stepper: Stepper,
        recorder: Recorder,
        schedule: OutputSchedule,
        step_watch: StepWatch | None = None,
        balances: Balances | None = None,
    ) -> None:
        self.stepper, self._recorder, self._step_watch = stepper, recorder, step_watch
        self._schedule = schedule.with_checks() if step_watch else schedule
        self._pace = Pace(len(recorder.columns))
        self._balances = balances if balances and balances.laws else None

    @property
    def is_finished(self) -> bool:
        return self.stepper.steps >= self._schedule.steps

    @property
    def position(self) -> str:
        return f"step {self.stepper.steps:,} of {self._schedule.steps:,}"

    @property
    def fields_due(self) -> bool:
        return self._schedule.fields_due(self.stepper.steps)

    @property
    def checkpoint_due(self) -> bool:
        return self._schedule.checkpoint_due(self.stepper.steps)

    def watch(self) -> Watch:
        stepper, recorder = self.stepper, self._recorder
        steps = stepper.steps, self._schedule.steps
        cell = recorder.summary["limiting_cell"]
        return Watch(recorder.subject.mesh, *steps, stepper.time_step, cell)

    def advance(self, watch: Watch) -> None:
        stepper, recorder, schedule = self.stepper, self._recorder, self._schedule
        first, subject = stepper.steps, recorder.subject
        target = min(first + self._pace.steps, schedule.next_stop(first))
        checker = self._step_watch if schedule.check_due(target) else None
        outputs = (
            *((*subject.fields, *subject.wall_fields) if schedule.fields_due(target) else ()),
            *(checker.fields if checker else ()),
            *(self._balances.fields if self._balances and target == schedule.steps else ()),
        )
        started = time.perf_counter()
        try:
            rows = stepper.advance(target - first, outputs=outputs)
        except Diverged as error:
            if error.rows is not None and len(error.rows):
                self._record(error.rows)
            raise
        finally:
            seconds = time.perf_counter() - started
            recorder.summary["stepping_seconds"] += seconds
        self._pace.observe(target - first, recorder.communicator.max(seconds))
        self._record(rows)
        recorder.reached(target)
        recorder.summary.pop("balance", None)
        if self._balances and self.is_finished:
            recorder.summary["balance"] = self._balances.accounts(stepper, recorder.summary["time"])
        if checker:
            checker.check(stepper)
        watch.reached(target)

    def _record(self, rows: Any) -> None:
        steps = np.rint(rows[:, 0].real / self.stepper.time_step).astype(int)
        self._recorder.append(rows[self._schedule.probes_due(steps)])
        if len(steps):
            self._recorder.reached(int(steps[-1]))
