"""The time integrator that steps through the cycle."""

import time
from typing import Any

import numpy as np

from dscgen.run.progress import Watch
from dscgen.run.recorder import Recorder
from dscgen.run.schedule import OutputSchedule, Pace
from dscgen.run.step_control import StepWatch
from dscgen.run.stepper import Stepper
from dscgen.runtime.simulation import Simulation
from dscgen.solvers.balance import Balances, in_and_out
from dscgen.support.errors import Diverged


class ExplicitIntegrator:
    """Takes chunks of steps that are short enough to answer Ctrl-C, and long enough to tile."""

    def __init__(
        self,
        stepper: Stepper,
        recorder: Recorder,
        schedule: OutputSchedule,
        step_watch: StepWatch | None = None,
        balance: "BalanceRecorder | None" = None,
    ) -> None:
        self.stepper, self._recorder, self._step_watch = stepper, recorder, step_watch
        self._schedule = schedule.with_checks() if step_watch else schedule
        self._pace = Pace(len(recorder.columns))
        self._balance = balance
        # Only a simulation can skip the probes, and not while every step's flows are wanted.
        is_thinned = isinstance(stepper, Simulation) and not stepper.sums
        self._options = {"every": schedule.probes_every} if is_thinned else {}

    @property
    def is_finished(self) -> bool:
        """Whether the end is reached."""
        return self.stepper.steps >= self._schedule.steps

    @property
    def position(self) -> str:
        """How far it is, in words."""
        return f"step {self.stepper.steps:,} of {self._schedule.steps:,}"

    @property
    def fields_due(self) -> bool:
        """Whether the fields are to be saved now."""
        return self._schedule.fields_due(self.stepper.steps)

    @property
    def checkpoint_due(self) -> bool:
        """Whether a checkpoint is to be written now."""
        return self._schedule.checkpoint_due(self.stepper.steps)

    def watch(self) -> Watch:
        """Returns the progress bar."""
        stepper, recorder = self.stepper, self._recorder
        steps = stepper.steps, self._schedule.steps
        cell = recorder.summary["limiting_cell"]
        return Watch(recorder.subject.mesh, *steps, stepper.time_step, cell)

    def advance(self, watch: Watch) -> None:
        """Takes one chunk of steps, and records its rows."""
        stepper, recorder, schedule = self.stepper, self._recorder, self._schedule
        first, subject = stepper.steps, recorder.subject
        target = min(first + self._pace.steps, schedule.next_stop(first))
        checker = self._step_watch if schedule.check_due(target) else None
        outputs = (
            *((*subject.fields, *subject.wall_fields) if schedule.fields_due(target) else ()),
            *(checker.fields if checker else ()),
            *(self._balance.fields if self._balance and target == schedule.steps else ()),
        )
        if self._balance:
            self._balance.open(recorder)
        started = time.perf_counter()
        try:
            rows = stepper.advance(target - first, outputs=outputs, **self._options)
        except Diverged as error:
            if error.rows is not None and len(error.rows):
                self._record(error.rows)
            raise
        finally:
            seconds = time.perf_counter() - started
            recorder.summary["stepping_seconds"] += seconds
        self._pace.observe(target - first, recorder.communicator.max(seconds))
        self._record(rows)
        if self._options and self.is_finished and target % schedule.probes_every:
            recorder.append(stepper.probe_row()[None])
        recorder.reached(target)
        if self._balance:
            self._balance.close(recorder, self.is_finished)
        if checker:
            checker.check(stepper)
        watch.reached(target)

    def _record(self, rows: Any) -> None:
        steps = np.rint(rows[:, 0].real / self.stepper.time_step).astype(int)
        self._recorder.append(rows[self._schedule.probes_due(steps)])
        if len(steps):
            self._recorder.reached(int(steps[-1]))


class BalanceRecorder:
    """Keeps the accounts of a simulation in its summary.

    What has passed the walls is known if the simulation has recorded `Balances.sums` all along.
    """

    def __init__(self, balances: Balances, simulation: Simulation) -> None:
        self._balances, self._simulation, self.fields = balances, simulation, balances.fields
        self._next: Any = None  # the walls' flows in the step to come

    def open(self, recorder: Recorder) -> None:
        """Is called before some steps."""
        simulation = self._simulation
        if simulation.sums and self._next is None:
            self._next = self._balances.wall_flows(simulation)
        if not simulation.sums or not simulation.steps:
            recorder.passed = [[0.0, 0.0]] * len(self._balances.laws) if simulation.sums else None

    def close(self, recorder: Recorder, is_finished: bool) -> None:
        """Is called after them."""
        simulation, total = self._simulation, None
        if recorder.passed is not None:
            later = np.reshape(list(simulation.sums.values()), (*self._next.shape, -1))
            flows = np.concatenate([self._next[..., None], later[..., :-1]], axis=-1)
            passed = recorder.passed + np.transpose(in_and_out(flows)) * simulation.time_step
            recorder.passed, self._next = passed.tolist(), later[..., -1]
            total = np.column_stack([passed, np.full(len(passed), np.nan)])
        recorder.summary.pop("balance", None)
        if is_finished:
            recorder.summary["balance"] = self._balances.accounts(
                simulation, simulation.time, total
            )
