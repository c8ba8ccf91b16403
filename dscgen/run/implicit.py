"""Runs by implicit steps."""

import math
import time

from dscgen.run.identity import identify, state_key
from dscgen.run.job import Job
from dscgen.run.output.checkpoint import Checkpoint
from dscgen.run.progress import Watch
from dscgen.run.recorder import Recorder
from dscgen.run.time_loop import time_loop
from dscgen.solvers.balance import Balances
from dscgen.solvers.implicit import ImplicitSimulation
from dscgen.solvers.implicit.choice import Costs
from dscgen.solvers.implicit.signals import NUDGE
from dscgen.support.errors import InputError

_PARTS = 1000  # of the progress bar
_HEAD_START = 1.0  # times the affordable steps, since a sudden start takes most of a run's


class NotQuicker(Exception):
    """Implicit steps were chosen for their cost, and the run is to start again without them."""


def run_implicit(job: Job, checkpoint: Checkpoint | None, costs: Costs | None = None) -> Recorder:
    """Runs a case by implicit steps.

    Raises:
        NotQuicker: If `costs` are given, and the steps turn out to cost more.
    """
    case, settings = job.case, job.case.time
    end = settings.end or (settings.steps or 0) * (settings.step or 0)
    balances = Balances(case.problem)
    try:
        simulation = ImplicitSimulation(
            case.problem,
            end=end,
            tolerance=settings.tolerance,
            step=settings.step,
            integrand=lambda state: balances.flow(state, state.time).ravel(),
        )
    except InputError as error:
        raise (NotQuicker("") if costs else error) from None
    if costs and not simulation.is_free_of_step:
        raise NotQuicker("")
    recorder = job.recorder(
        lambda names: (
            identify(case, state_key(case, "implicit", names))
            | {"tolerance": repr(simulation.tolerance)}
        ),
        ownership_of=simulation.ownership_of,
        analysis="transient",
        method="implicit",
        **({"explicit_steps": costs.explicit_steps} if costs else {}),
        tolerance=None if settings.step else simulation.tolerance,
        time_step=0.0,
        precision="float64",
        form=None,
        backend=None,
    )
    integrator = _ImplicitIntegrator(job, simulation, recorder, end, balances, costs)
    if checkpoint is None:
        recorder.begin(simulation.probe_row())
    else:
        recorder.require_own(checkpoint)
        if end < checkpoint.time * (1 - NUDGE):
            raise InputError(
                f"{case.path}: the case ends at t = {end:g} s, but the checkpoint is at "
                f"{checkpoint.time:g} s. Give a later end, or start again with --overwrite."
            )
        recorder.resume(simulation, checkpoint)
        integrator.summarise()
    time_loop(integrator, recorder)
    return recorder


class _ImplicitIntegrator:
    """Takes a step at a time. The steps land on the multiples of intervals given in seconds."""

    def __init__(
        self,
        job: Job,
        stepper: ImplicitSimulation,
        recorder: Recorder,
        end: float,
        balances: Balances,
        costs: Costs | None,
    ) -> None:
        self.stepper, self._recorder, self._end = stepper, recorder, end
        self._balances, self._costs = balances, costs
        output, step = job.case.output, job.case.time.step
        self._fields, self._checkpoints, self._probes = self._intervals = [
            max(1, round(interval / step)) if step and isinstance(interval, float) else interval
            for interval in (output.every, output.checkpoint_every, output.probes_every or 1)
        ]

    @property
    def is_finished(self) -> bool:
        return self.stepper.time >= self._end * (1 - NUDGE)

    @property
    def position(self) -> str:
        return f"t = {self.stepper.time:g} s of {self._end:g} s"

    @property
    def fields_due(self) -> bool:
        return self._is_due(self._fields)

    @property
    def checkpoint_due(self) -> bool:
        return self._is_due(self._checkpoints)

    def _is_due(self, interval: float | None) -> bool:
        if interval is None or self.is_finished:
            return self.is_finished
        if isinstance(interval, int):
            return self.stepper.steps % interval == 0
        return math.isclose(count := self.stepper.time / interval, round(count), rel_tol=4 * NUDGE)

    def watch(self) -> Watch:
        return Watch(self._recorder.subject.mesh, 0, _PARTS, self._end / _PARTS, None, False)

    def advance(self, watch: Watch) -> None:
        stepper, recorder, later = self.stepper, self._recorder, self.stepper.time * (1 + 4 * NUDGE)
        stops = [(later // each + 1) * each for each in self._intervals if isinstance(each, float)]
        stop = min(stops, default=self._end)
        stop = float(f"{stop:.15g}") if stop < self._end * (1 - 4 * NUDGE) else self._end
        started = time.perf_counter()
        try:
            rows = stepper.advance_to(stop, most_steps=1)
        finally:
            recorder.summary["stepping_seconds"] += time.perf_counter() - started
        if self._is_due(self._probes):
            recorder.append(rows)
        self.summarise()
        watch.reached(int(_PARTS * stepper.time / self._end))
        if self._costs and not self.is_finished:
            allowed = self._costs.implicit_steps * (_HEAD_START + stepper.time / self._end)
            if stepper.steps + stepper.rejected > allowed:
                raise NotQuicker(f"{stepper.steps:,} implicit steps reached only {self.position}")

    def summarise(self) -> None:
        stepper, summary = self.stepper, self._recorder.summary
        summary.update(steps=stepper.steps, time=stepper.time, time_step=stepper.time_step)
        summary.update(rejected_steps=stepper.rejected)
        if self.is_finished and self._balances.laws:
            total = stepper.integral.reshape(-1, 3)
            summary["balance"] = self._balances.accounts(stepper, stepper.time, total)
